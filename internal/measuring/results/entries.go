package results

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// An entry is one DXA result, as the device wrote it.
type entry struct {
	site, region string
	quantity     glossary.Quantity
	number, unit string
	// ungrouped says that the number cannot have a separator for thousands.
	ungrouped bool
}

func isVisceral(q glossary.Quantity) bool { return strings.HasPrefix(string(q.Stem), "vat_") }

var (
	withUnit = regexp.MustCompile(`^([^\p{L}%*]*\d)\s*([\p{L}%][^*]*)?\**$`)
	// eitherWay matches a number whose one separator could be for thousands.
	eitherWay = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
	// shapes has the numbers that can be read with each decimal mark.
	shapes = map[string]*regexp.Regexp{
		".": regexp.MustCompile(`^[-+]?(\d*|[1-9]\d{0,2}([, ']\d{3})+)(\.\d+)?$`),
		",": regexp.MustCompile(`^[-+]?(\d*|[1-9]\d{0,2}([. ']\d{3})+)(,\d+)?$`),
	}
	plainSigns = strings.NewReplacer("\u2212", "-", "\u00a0", " ", "\u202f", " ", "\u2019", "'")
)

func splitUnit(text string) (number, unit string) {
	if parts := withUnit.FindStringSubmatch(strings.TrimSpace(text)); parts != nil {
		return parts[1], parts[2]
	}
	return text, ""
}

func readNumber(text, mark string) (float64, bool) {
	digits := strings.Map(func(r rune) rune {
		if string(r) == mark {
			return '.'
		}
		if strings.ContainsRune("., '", r) {
			return -1
		}
		return r
	}, text)
	number, err := strconv.ParseFloat(digits, 64)
	return number, err == nil && shapes[mark].MatchString(text)
}

// decimalMarks returns the one that the entries use, or both if they do not show it.
func decimalMarks(entries []entry) (marks []string) {
	for _, e := range entries {
		_, byPoint := readNumber(e.number, ".")
		_, byComma := readNumber(e.number, ",")
		if mark := map[bool]string{true: ".", false: ","}[byPoint]; byPoint != byComma && !e.ungrouped && !slices.Contains(marks, mark) {
			marks = append(marks, mark)
		}
	}
	if len(marks) == 1 {
		return marks
	}
	return []string{".", ","}
}

// value returns the entry in its quantity's unit, or why it has none.
func (e entry) value(marks []string) (float64, rings.Code) {
	q, unit := e.quantity, e.unit
	if usual := map[glossary.Unit]string{glossary.Ratio: "1", glossary.Percent: "%", glossary.GramPerSquareCentimetre: "g/cm2"}; unit == "" || unit == "-" {
		unit = usual[q.Unit]
	}
	factor, known := q.Unit.From(1, unit)
	if !known {
		return 0, glossary.UnknownUnit
	}
	if !eitherWay.MatchString(e.number) {
		marks = []string{".", ","}
	} else if e.ungrouped {
		marks = []string{strings.Trim(e.number, "+-0123456789")}
	}
	var readings []float64
	for _, mark := range marks {
		if number, ok := readNumber(e.number, mark); ok && !slices.Contains(readings, number*factor) {
			readings = append(readings, number*factor)
		}
	}
	if len(readings) == 0 {
		return 0, glossary.NotANumber
	}
	switch readings = slices.DeleteFunc(readings, func(value float64) bool { return value < q.Low || value > q.High }); {
	case len(readings) == 0:
		return 0, glossary.Implausible
	case len(readings) > 1 && strings.Contains(e.number, ","):
		return 0, glossary.NotANumber
	}
	return readings[0], ""
}

// settle turns entries into measures.
func settle(entries []entry) (found glossary.Findings) {
	for i := range entries {
		entries[i].number = strings.TrimSpace(plainSigns.Replace(entries[i].number))
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool {
		return strings.Trim(e.number, "-–—") == "" || strings.EqualFold(e.number, "N/A") || slices.Contains(wordsOf(e.region), "diff")
	})
	type place struct {
		quantity glossary.Quantity
		region   glossary.Region
		side     rings.Code
	}
	marks, regions, values := decimalMarks(entries), regionsOf(entries), map[place][]float64{}
	var order []place
	for _, e := range entries {
		at, known := place{quantity: e.quantity}, true
		if !isVisceral(e.quantity) {
			at.region, at.side, known = regions.find(e)
		}
		// A whole body that weighs as little as a hand was in another unit.
		if isWhole := at.region.Code == "total_body" || at.region.Code == "less_head"; isWhole && (e.quantity == glossary.TotalMass || e.quantity == glossary.LeanMass) {
			e.quantity.Low = 400
		}
		switch value, note := e.value(marks); {
		case !known:
			found.Note(glossary.UnknownRegion)
		case note != "":
			found.Note(note)
		default:
			values[at], order = append(values[at], value), append(order, at)
		}
	}
	for _, at := range slices.Compact(order) {
		// A report repeats a value with fewer digits.
		const rounding = 0.01
		if low, high := slices.Min(values[at]), slices.Max(values[at]); high-low > rounding*math.Abs(high) {
			found.Note(glossary.Contradiction)
			continue
		}
		found.Put(at.quantity, at.region, at.side, values[at][0])
		if values[place{at.quantity, at.region, ""}] == nil && at.quantity.Term(at.region, "").SharesSides() {
			found.MeanOfSides(at.quantity, at.region)
		}
	}
	return found
}
