package dimse

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A query is the identifier of a C-FIND, whose keys are well formed: PS3.4 section C.2.2.2.
type query struct{ keys *dicom.DataSet }

// parseQuery returns how to refuse an identifier that cannot be matched.
func parseQuery(identifier []byte, syntax string) (query, outcome) {
	keys, err := readDataSet(identifier, syntax)
	if err != nil {
		return query{}, outcome{statusCannotUnderstand, "the query is not a DICOM data set"}
	}
	for key := range keys.All() {
		_, _, isRange := rangeOf(key)
		switch {
		case len(key.Items) > 1:
			return query{}, outcome{statusBadIdentifier, "a sequence in the query has several items"}
		case key.VR == dicom.DA && !isRange:
			return query{}, outcome{statusBadIdentifier, "a date is not YYYYMMDD, or a range of two"}
		case key.VR == dicom.TM && !isRange:
			return query{}, outcome{statusBadIdentifier, "a time is not HHMMSS, or a range of two"}
		case key.Tag == tag.ScheduledProcedureStepSequence && key.VR != dicom.SQ:
			return query{}, outcome{statusBadIdentifier, "the scheduled step is not a sequence"}
		}
	}
	return query{keys}, outcome{}
}

var timeForm = regexp.MustCompile(`^(([01]\d|2[0-3])([0-5]\d([0-6]\d(\.\d{1,6})?)?)?)?$`)

// rangeOf reads a date, a time or a range of them. An open end is empty. The separators of the old standard are forgiven.
func rangeOf(key *dicom.Element) (from, to string, ok bool) {
	if isUniversal(key) {
		return "", "", true
	}
	separator, isValid := ":", timeForm.MatchString
	if key.VR == dicom.DA {
		separator, isValid = ".", func(date string) bool {
			_, err := time.Parse(dateLayout, date)
			return date == "" || err == nil
		}
	}
	from, to, isRange := strings.Cut(strings.NewReplacer(separator, "", " ", "").Replace(key.Text()), "-")
	if !isRange {
		to = from
	}
	return from, to, isValid(from) && isValid(to)
}

// within takes an end that is less precise than value to cover all that starts with it.
func within(value, from, to string) bool {
	return value != "" && value >= from[:min(len(from), len(value))] && value[:min(len(to), len(value))] <= to
}

func isUniversal(key *dicom.Element) bool { return strings.Trim(key.Text(), "* ") == "" }

// answer returns the keys with the values of entry, or nil if entry does not match. ignored says that a key could not be judged.
func (q query) answer(entry *dicom.DataSet) (filled *dicom.DataSet, ignored bool) {
	filled = new(dicom.DataSet)
	for i := range q.keys.Elements {
		key := &q.keys.Elements[i]
		known := entry.Get(key.Tag)
		switch {
		case key.Tag == tag.SpecificCharacterSet:
			filled.SetText(key.Tag)
		case known == nil:
			// Someone who asks for a patient by another identifier must not be given this one.
			if hasValue(key) && (key.Tag.Group() == patientGroup || key.Tag == tag.AdmissionID) {
				return nil, false
			}
			ignored = ignored || hasValue(key)
			filled.Put(dicom.Element{Tag: key.Tag, VR: key.VR})
		case known.VR == dicom.SQ && len(key.Items) == 1 && len(key.Items[0].Elements) > 0:
			item, ignoredWithin := query{key.Items[0]}.answer(known.Items[0])
			if item == nil {
				return nil, false
			}
			ignored = ignored || ignoredWithin
			filled.SetItems(key.Tag, item)
		case known.VR == dicom.SQ || isUniversal(key) || q.matches(key, known, entry):
			filled.Put(*known)
		default:
			return nil, false
		}
	}
	return filled, ignored
}

const patientGroup = 0x0010

func hasValue(key *dicom.Element) bool {
	for inner := range (&dicom.DataSet{Elements: []dicom.Element{*key}}).All() {
		if !isUniversal(inner) {
			return true
		}
	}
	return false
}

func (q query) matches(key, known *dicom.Element, entry *dicom.DataSet) bool {
	value := known.Text()
	switch known.VR {
	case dicom.DA, dicom.TM:
		from, to, ok := rangeOf(key)
		// With a range of dates, the times are those of its first and its last day: PS3.4 table K.6-1.
		if first, last, _ := rangeOf(q.keys.Get(tag.ScheduledProcedureStepStartDate)); known.VR == dicom.TM && first != last {
			day := entry.Text(tag.ScheduledProcedureStepStartDate)
			return ok && (day != first || within(value, from, "")) && (day != last || within(value, "", to))
		}
		return ok && within(value, from, to)
	case dicom.PN:
		return nameMatches(key.Text(), value)
	}
	return slices.ContainsFunc(key.Texts(), func(pattern string) bool { return dicom.WildcardMatches(pattern, value) })
}

// nameMatches ignores letter case and accents, as the standard allows. Each writing of the name that is asked for must be among the patient's.
func nameMatches(pattern, name string) bool {
	for asked := range strings.SplitSeq(foldName(pattern), "=") {
		asked = strings.TrimRight(asked, "^ ")
		if asked != "" && !slices.ContainsFunc(strings.Split(foldName(name), "="), func(writing string) bool {
			// A scanner may ask for FAMILY*^*^*, although a name leaves out its empty last parts.
			writing = strings.TrimRight(writing, "^ ")
			return dicom.WildcardMatches(asked, writing+strings.Repeat("^", max(0, strings.Count(asked, "^")-strings.Count(writing, "^"))))
		}) {
			return false
		}
	}
	return true
}

func foldName(name string) string {
	return norm.NFC.String(strings.Map(func(r rune) rune {
		if isAccent := r >= 0x300 && r <= 0x36F; isAccent {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, norm.NFD.String(name)))
}

// own returns what a scanner says of itself in the scheduled step, if that is a plain value.
func (q query) own(t tag.Tag, otherwise string) string {
	said := q.keys.Item(tag.ScheduledProcedureStepSequence).Texts(t)
	if len(said) == 0 || strings.ContainsAny(said[0], "*?") {
		return otherwise
	}
	return cmp.Or(said[0], otherwise)
}
