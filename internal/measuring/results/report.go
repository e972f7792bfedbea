package results

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

const maxMeasures, maxRepeats = 512, 8

// codeShapes are those of each standard scheme's values. Anything else under its name is someone's own text.
var codeShapes = map[string]*regexp.Regexp{
	"ln": regexp.MustCompile(`^\d{3,6}-\d$`), "dcm": regexp.MustCompile(`^1[0-3]\d{4}$`), "sct": regexp.MustCompile(`^[1-9]\d{2,14}[01]0\d$`),
	"srt": regexp.MustCompile(`^[A-Z]\d?[A-Z]?-[0-9A-F]{4,5}$`), "mdc": regexp.MustCompile(`^\d{1,2}:\d{1,5}$`), "ncit": regexp.MustCompile(`^C\d{3,6}$`),
}

var asName = strings.NewReplacer("-", "_", ":", "_")

// conceptOf returns "" for a code that is not standard.
func conceptOf(code *dicom.DataSet) glossary.Concept {
	scheme, value := strings.ToLower(code.Text(tag.CodingSchemeDesignator)), cmp.Or(code.Text(tag.CodeValue), code.Text(tag.LongCodeValue))
	if scheme == "snm3" || scheme == "99sdm" {
		scheme = "srt"
	}
	if shape := codeShapes[scheme]; shape == nil || !shape.MatchString(value) {
		return ""
	}
	return glossary.Concept(scheme + "_" + strings.ToLower(asName.Replace(value))) //phicheck:allow it has the shape of a standard code
}

// The roles that a coded item can have for the numbers under its parent.
const (
	asSide = iota + 1
	asSite
	asDerivation
	asPosition
	asFlow
	asPhase
	asStage
	roles
)

var (
	roleOf = map[glossary.Concept]int{
		"sct_272741003": asSide, "srt_g_c171": asSide, "sct_363698007": asSite, "srt_g_c0e3": asSite, "dcm_121401": asDerivation,
		"sct_106233006": asPosition, "srt_g_a1f8": asPosition, "sct_260674002": asFlow, "srt_g_c048": asFlow,
		"sct_272518008": asPhase, "srt_r_4089a": asPhase, "ln_18139_6": asStage,
	}
	sideOf = map[glossary.Concept]rings.Code{"sct_7771000": glossary.Left, "srt_g_a101": glossary.Left, "sct_24028007": glossary.Right, "srt_g_a100": glossary.Right}
	means  = []glossary.Concept{"sct_373098007", "srt_r_00317"}
	// withheld are ages, which can date a birth or single out the very old.
	withheld = []glossary.Concept{"dcm_121033", "ncit_c54627", "ln_30525_0", "ln_21612_7", "ln_29553_5", "sct_397669002", "sct_424144002"}
)

// A qualifier is a coded item's value.
type qualifier struct {
	concept glossary.Concept
	meaning string
}

type qualifiers [roles]qualifier

// under returns them with those that an item's own content adds.
func (all qualifiers) under(item *dicom.DataSet) qualifiers {
	for _, child := range item.Items(tag.ContentSequence) {
		value := child.Item(tag.ConceptCodeSequence)
		if role := roleOf[conceptOf(child.Item(tag.ConceptNameCodeSequence))]; role != 0 && value != nil {
			if all[role] = (qualifier{cmp.Or(conceptOf(value), "local"), value.Text(tag.CodeMeaning)}); role == asSite {
				all = all.under(child) // a site has its side under it
			}
		}
	}
	return all
}

// A reading is the values that one container gives for one measure.
type reading struct {
	quantity  glossary.Quantity
	region    glossary.Region
	side      rings.Code
	codes     []string
	term      glossary.Term
	container *dicom.DataSet
	// chosen are the values that the report has selected, or gives as the mean.
	values, chosen []float64
}

type reportReader struct {
	found    glossary.Findings
	readings map[string][]*reading
	count    int
	// identifiers are the long numbers that the header knows the patient and the study by.
	identifiers []string
}

var longNumber = regexp.MustCompile(`[1-9]\d{4,}`)

func (r *reportReader) identifies(text string) bool {
	return slices.ContainsFunc(longNumber.FindAllString(text, -1), func(number string) bool { return slices.Contains(r.identifiers, number) })
}

// ReadReport returns the numeric items that have a standard code and a known unit.
func ReadReport(data *dicom.DataSet) glossary.Findings {
	r := reportReader{readings: map[string][]*reading{}}
	for _, t := range []tag.Tag{tag.PatientID, tag.OtherPatientIDs, tag.AccessionNumber, tag.StudyID, tag.PatientBirthDate} {
		r.identifiers = append(r.identifiers, longNumber.FindAllString(data.Text(t), -1)...)
	}
	r.walk(data, qualifiers{}, 0)
	for _, key := range slices.Sorted(maps.Keys(r.readings)) {
		for place, one := range r.readings[key] {
			r.put(one, place)
		}
	}
	return r.found
}

func (r *reportReader) walk(container *dicom.DataSet, inherited qualifiers, depth int) {
	if depth > maxDepth {
		r.found.Note(glossary.ResultsTooLong)
		return
	}
	inherited = inherited.under(container)
	for _, item := range container.Items(tag.ContentSequence) {
		// What lies under a number is its normal range, its error or its inputs, and no measure of its own.
		if value := item.Item(tag.MeasuredValueSequence); value != nil {
			r.take(container, item, value, inherited.under(item))
		} else if strings.EqualFold(item.Text(tag.ValueType), "CONTAINER") {
			r.walk(item, inherited, depth+1)
		}
	}
}

func (r *reportReader) take(container, item, value *dicom.DataSet, by qualifiers) {
	concept := conceptOf(item.Item(tag.ConceptNameCodeSequence))
	spelling := value.Item(tag.MeasurementUnitsCodeSequence).Text(tag.CodeValue)
	number, isNumber := value.Float(tag.NumericValue)
	known, isKnown := glossary.Coded[concept]
	if usual, _, _ := glossary.ReadUnit(spelling); isKnown {
		by[asSite] = qualifier{} // the concept says it
	} else {
		known.Quantity = glossary.Unnamed(concept, usual)
	}
	number, inUnit := known.Unit.From(number, spelling)
	var note rings.Code
	switch {
	case slices.Contains(withheld, concept), r.identifies(fmt.Sprint(concept, " ", value.Text(tag.NumericValue), " ", by)):
		return
	case concept == "":
		note = glossary.LocalCode
	case !isNumber:
		note = glossary.NotANumber
	case !inUnit:
		note = glossary.UnknownUnit
	case !(number >= known.Low && number <= known.High):
		note = glossary.Implausible
	}
	if r.found.Note(note); note != "" {
		return
	}
	isChosen := slices.Contains(means, by[asDerivation].concept)
	if isChosen {
		by[asDerivation] = qualifier{}
	}
	for _, child := range item.Items(tag.ContentSequence) {
		isChosen = isChosen || conceptOf(child.Item(tag.ConceptNameCodeSequence)) == "dcm_121404"
	}
	one := r.readingOf(container, known, by, meaningOf(item), isKnown)
	if one.values = append(one.values, number); isChosen {
		one.chosen = append(one.chosen, number)
	}
}

func (r *reportReader) readingOf(container *dicom.DataSet, known glossary.Known, by qualifiers, meaning string, isKnown bool) *reading {
	one := &reading{quantity: known.Quantity, region: known.Region, side: sideOf[by[asSide].concept], container: container}
	if one.term = known.Term(known.Region, one.side); !isKnown {
		one.term.Label = cmp.Or(meaning, one.term.Label)
	}
	for _, q := range by[asSite:] {
		if _, code, _ := strings.Cut(string(q.concept), "_"); q.concept != "" {
			one.codes, one.term.Region = append(one.codes, cmp.Or(code, "local")), strings.TrimPrefix(one.term.Region+", "+q.meaning, ", ")
		}
	}
	key := string(one.term.Name) + " " + strings.Join(one.codes, " ")
	alike := r.readings[key]
	if i := slices.IndexFunc(alike, func(other *reading) bool { return other.container == container }); i >= 0 {
		return alike[i]
	}
	if len(alike) >= maxRepeats || r.count >= maxMeasures {
		r.found.Note(glossary.TooManyItems)
	} else {
		r.readings[key], r.count = append(alike, one), r.count+1
	}
	return one
}

// put names a reading. Another container's is another lesion, fetus or exposure, so it is numbered and never averaged in.
func (r *reportReader) put(one *reading, place int) {
	codes, values := one.codes, one.values
	if place > 0 {
		codes, one.term.Region = append(codes, "no"+strconv.Itoa(place+1)), strings.TrimPrefix(one.term.Region+", number "+strconv.Itoa(place+1), ", ")
	}
	region := one.region
	if len(codes) > 0 {
		qualified := func(by string) rings.Code {
			return rings.Code(strings.TrimPrefix(string(one.region.Code)+"_"+glossary.QualifierMark+by, "_")) //phicheck:allow standard codes, or their hash
		}
		if region.Code = qualified(strings.Join(codes, "_")); !one.quantity.Name(region, one.side).Valid() {
			sum := sha256.Sum256([]byte(strings.Join(codes, "_")))
			region.Code = qualified(hex.EncodeToString(sum[:2]))
		}
	}
	if len(one.chosen) > 0 {
		values = one.chosen
	}
	var mean float64
	for _, value := range values {
		mean += value / float64(len(values))
	}
	if one.term.Name = one.quantity.Name(region, one.side); !one.term.Name.Valid() {
		r.found.Note(glossary.TooManyItems)
		return
	}
	if r.found.Put(one.quantity, region, one.side, mean); strings.HasPrefix(string(one.quantity.Stem), "device_") {
		r.found.MeanOfSides(one.quantity, region)
	}
	if one.term != glossary.Describe(one.term.Name) {
		r.found.Add(glossary.Findings{Worded: map[rings.Code]glossary.Term{one.term.Name: one.term}})
	}
}
