package results

import (
	"bytes"
	"cmp"
	"html"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// hologicText returns the script in which APEX keeps its report, or "".
func hologicText(data *dicom.DataSet) (string, rings.Code) {
	element := data.Get(tag.New(0x0019, 0x1000))
	if element.IsEmpty() {
		return "", ""
	}
	text, err := io.ReadAll(io.LimitReader(element.Data().Open(), maxTextBytes+1))
	// The labels that matter are ASCII, so this is enough for UTF-16.
	plain := bytes.ReplaceAll(text, []byte{0}, nil)
	switch {
	case err != nil:
		return "", glossary.BrokenResults
	case len(text) > maxTextBytes:
		return "", glossary.ResultsTooLong
	case !bytes.Contains(plain, []byte("ResultsTable")):
		return "", ""
	case !utf8.Valid(plain):
		plain, _ = charmap.Windows1252.NewDecoder().Bytes(plain) // every byte is a character
	}
	return string(plain), ""
}

var (
	assignment = regexp.MustCompile(`(\w+)(?:\s*\[\s*(\d{1,3})\s*\]\s*\[\s*(\d{1,3})\s*\])?\s*=\s*"((?:[^"\\\n]|\\.)*)"`)
	markup     = regexp.MustCompile(`<[^>]*>`)
	power      = regexp.MustCompile(`(?i)<sup>\s*([23])\s*</sup>`)
	bracketed  = regexp.MustCompile(`^(.*?)[(\[]([^)\]]*)[)\]]`)

	// hologicNames has the unit that APEX uses where a label gives none.
	hologicNames = map[string]struct {
		glossary.Quantity
		unit string
	}{
		"area": {glossary.BoneArea, "cm2"}, "bmc": {glossary.BMC, "g"}, "bmd": {glossary.BMD, "g/cm2"},
		"t score": {glossary.TScore, ""}, "tscore": {glossary.TScore, ""}, "z score": {glossary.ZScore, ""}, "zscore": {glossary.ZScore, ""},
		"fat": {glossary.FatMass, "g"}, "fat mass": {glossary.FatMass, "g"}, "lean": {glossary.LeanMass, "g"}, "lean mass": {glossary.LeanMass, "g"},
		"total": {glossary.TotalMass, "g"}, "total mass": {glossary.TotalMass, "g"}, "mass": {glossary.TotalMass, "g"},
		"% fat": {glossary.FatShare, "%"}, "fat %": {glossary.FatShare, "%"},
		"vat mass": {glossary.VATMass, "g"}, "vat volume": {glossary.VATVolume, "cm3"}, "vat area": {glossary.VATArea, "cm2"},
	}
)

func plainText(label string) string {
	return strings.TrimSpace(html.UnescapeString(markup.ReplaceAllString(power.ReplaceAllString(label, "$1"), " ")))
}

// entryFor reads a label such as "Est. VAT Mass (g)".
func entryFor(label string) (entry, bool) {
	var unit string
	if parts := bracketed.FindStringSubmatch(label); parts != nil {
		label, unit = parts[1], strings.TrimSpace(parts[2])
	}
	words := slices.DeleteFunc(wordsOf(label), func(word string) bool { return word == "est" })
	if unit == "%" && slices.Equal(words, []string{"fat"}) {
		words = append(words, "%")
	}
	name, known := hologicNames[strings.Join(words, " ")]
	return entry{quantity: name.Quantity, unit: cmp.Or(unit, name.unit)}, known
}

// readHologic reads the tables of a script without running it. A table's first row names its columns.
func readHologic(script, site string) (entries []entry) {
	tables, said := map[string]map[[2]int]string{}, ""
	for _, parts := range assignment.FindAllStringSubmatch(script, -1) {
		name, value := parts[1], plainText(parts[4])
		row, err := strconv.Atoi(parts[2])
		column, _ := strconv.Atoi(parts[3]) // there with the row
		switch e, known := entryFor(name); {
		case err == nil && tables[name] == nil:
			tables[name] = map[[2]int]string{{row, column}: value}
		case err == nil:
			tables[name][[2]int{row, column}] = value
		case name == "ScanMode" || name == "AnalProtocol":
			said += " " + value
		case known && isVisceral(e.quantity):
			entries = append(entries, e.holding(value))
		}
	}
	if kindOfSite(wordsOf(said)) != "" {
		site = said + " " + string(cmp.Or(sideIn(wordsOf(said)), sideIn(wordsOf(site))))
	}
	for _, name := range slices.Sorted(maps.Keys(tables)) {
		entries = append(entries, readTable(tables[name], site)...)
	}
	return entries
}

func readTable(cells map[[2]int]string, site string) (entries []entry) {
	places := slices.SortedFunc(maps.Keys(cells), func(a, b [2]int) int { return slices.Compare(a[:], b[:]) })
	top, first := places[0][0], places[0][1]
	for _, at := range places {
		first = min(first, at[1])
	}
	if strings.Contains(strings.ToLower(cells[[2]int{top, first}]), "date") {
		return nil // the history of earlier scans
	}
	for _, at := range places {
		row, column := at[0], at[1]
		// Visceral fat is a label with its number beside it, in a row or in a table of its own.
		if e, known := entryFor(cells[at]); known && isVisceral(e.quantity) {
			for next := column + 1; next <= column+8; next++ {
				if beside := cells[[2]int{row, next}]; beside != "" {
					if _, isLabel := entryFor(beside); !isLabel && (row > top || column == first) {
						entries = append(entries, e.holding(beside))
					}
					break
				}
			}
		}
		label := cells[[2]int{row, first}]
		own, ownsRow := entryFor(label)
		if e, known := entryFor(cells[[2]int{top, column}]); known && row > top && column > first && (!ownsRow || !isVisceral(own.quantity)) {
			e.site, e.region = site, label
			entries = append(entries, e.holding(cells[at]))
		}
	}
	return entries
}

// holding returns the entry with a cell's number, and with its unit if it has one.
func (e entry) holding(cell string) entry {
	number, unit := splitUnit(cell)
	e.number, e.unit = number, cmp.Or(unit, e.unit)
	return e
}
