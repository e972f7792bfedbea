// Package subject reads whom a DICOM header is about, and when its study began.
package subject

import (
	"cmp"
	"slices"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A Patient is what a header says of one. ID is empty where the header has a placeholder.
type Patient struct{ ID, Issuer, Name, Born, Study string }

// IsPHI implements phi.Marker.
func (Patient) IsPHI() {}

// Of returns the patient of a header.
func Of(data *dicom.DataSet) Patient {
	p := Patient{
		data.Text(tag.PatientID), data.Text(tag.IssuerOfPatientID), data.Text(tag.PatientName),
		data.Text(tag.PatientBirthDate), data.Text(tag.StudyInstanceUID),
	}
	if IsPlaceholderID(p.ID) {
		p.ID = ""
	}
	return p
}

// Identity returns what tells the patient from others: the id, or else the name and the birth date, or else the study.
// Codes are derived from it, so it must not change.
func (p Patient) Identity() []string {
	switch {
	case p.ID != "":
		return []string{p.ID, p.Issuer}
	case !IsPlaceholderName(p.Name):
		return []string{"", p.Issuer, p.Name, p.Born}
	}
	return []string{"", p.Issuer, p.Name, p.Born, p.Study}
}

// placeholders are what is typed, or filled in by a scanner, for want of an id or a name.
var placeholders = strings.Fields(`unknown unk unknownid unknownpatient unidentified anonymous anonymized anonymised anon anonym anonyme anonimo
	deidentified none null nil na nn noid nomrn noname nopatientid notavailable notknown notprovided notspecified unspecified unassigned undefined
	missing empty blank default removed redacted pending tbd tba temp temporary new newpatient patient patientid patientname id mrn name test
	emergency trauma urgent outside external extern unbekannt notfall inconnu desconocido desconhecido sconosciuto onbekend okänd ukendt ukjent
	nieznany неизвестно неизвестный 不明 未知 不详 匿名 미상`)

func squeezed(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

// IsPlaceholderID reports whether a patient id stands for nobody in particular, as UNKNOWN and 000000 do.
func IsPlaceholderID(id string) bool {
	id = squeezed(id)
	return strings.Trim(id, "0") == "" || strings.Trim(id, "x") == "" && len(id) > 1 || strings.Trim(id, "9") == "" && len(id) > 4 ||
		slices.Contains(placeholders, id)
}

// IsPlaceholderName reports whether a name stands for nobody in particular.
func IsPlaceholderName(name string) bool {
	if slices.Contains([]string{"doejohn", "doejane", "johndoe", "janedoe", "noname", "nn", "na"}, squeezed(name)) {
		return true
	}
	for word := range strings.FieldsFuncSeq(name, func(r rune) bool { return strings.ContainsRune("^=, _", r) }) {
		// Na is a family name too.
		if word = squeezed(word); word == "na" || !IsPlaceholderID(word) && word != "male" && word != "female" {
			return false
		}
	}
	return true
}

// nameKey is a name's words in order of the alphabet, or "" for a placeholder.
func (p Patient) nameKey() string {
	if IsPlaceholderName(p.Name) {
		return ""
	}
	alphabetic, _, _ := strings.Cut(strings.TrimLeft(p.Name, "="), "=")
	words := strings.FieldsFunc(strings.ToLower(alphabetic), func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) })
	slices.Sort(words)
	return strings.Join(words, " ")
}

func differ(a, b string) bool { return a != "" && b != "" && a != b }

func (p Patient) contradicts(other Patient) bool {
	return differ(p.nameKey(), other.nameKey()) && differ(squeezed(p.Born), squeezed(other.Born))
}

// IsAnother reports whether other is someone else, whatever the ids say: both the name and the birth date differ,
// or no birth date joins two names in one script that have no word in common.
func (p Patient) IsAnother(other Patient) bool {
	name, otherName := p.nameKey(), other.nameKey()
	isLatin := func(name string) bool {
		return strings.ContainsFunc(name, func(r rune) bool { return unicode.Is(unicode.Latin, r) })
	}
	// 1 January 1900 and before stand for a date that is not known.
	bornTogether := squeezed(p.Born) > "19000101" && squeezed(p.Born) == squeezed(other.Born)
	return p.contradicts(other) || differ(name, otherName) && !bornTogether && isLatin(name) == isLatin(otherName) &&
		!slices.ContainsFunc(strings.Fields(name), func(word string) bool { return slices.Contains(strings.Fields(otherName), word) })
}

// SharesStudy reports whether two headers of one study are about one person.
func (p Patient) SharesStudy(other Patient) bool {
	id, otherID := strings.TrimLeft(squeezed(p.ID), "0"), strings.TrimLeft(squeezed(other.ID), "0")
	switch {
	case id != "" && id == otherID:
		return !p.contradicts(other)
	case differ(id, otherID):
		return p.nameKey() != "" && p.Born != "" && p.nameKey() == other.nameKey() && squeezed(p.Born) == squeezed(other.Born)
	}
	return !differ(p.nameKey(), other.nameKey()) && !differ(squeezed(p.Born), squeezed(other.Born))
}

// A Start is when a study began, as far as one of its files can tell.
type Start struct {
	// Day is YYYYMMDD and Clock is HHMMSS. Either may be empty.
	Day, Clock string
	// Stated says that Clock is the study's own time, and not that of one of its series.
	Stated bool
}

// IsPHI implements phi.Marker.
func (Start) IsPHI() {}

// StartOf returns the study's date and time, or else the series' or the image's.
func StartOf(data *dicom.DataSet) (start Start) {
	for i, pair := range [][2]tag.Tag{
		{tag.StudyDate, tag.StudyTime}, {tag.SeriesDate, tag.SeriesTime}, {tag.AcquisitionDate, tag.AcquisitionTime}, {tag.ContentDate, tag.ContentTime},
	} {
		day := digits(data.Text(pair[0]), len("YYYYMMDD"), len("YYYYMMDD"))
		whole, _, _ := strings.Cut(data.Text(pair[1]), ".")
		// Midnight is what stands for a time that was not known.
		if clock := digits(whole, len("HH"), len("HHMMSS")); strings.Trim(clock, "0") != "" && clock < "240000" {
			return Start{cmp.Or(day, start.Day), clock, i == 0}
		}
		start.Day = cmp.Or(start.Day, day)
	}
	if at, _, _ := strings.Cut(data.Text(tag.AcquisitionDateTime), "."); len(at) >= len("YYYYMMDDHHMMSS") && digits(at[:14], 14, 14) != "" {
		return Start{Day: at[:8], Clock: at[8:14]}
	}
	return start
}

// digits returns a date or a time without its punctuation and filled up with zeros, or "" if it is none.
func digits(text string, least, most int) string {
	if text = squeezed(text); len(text) < least || len(text) > most || strings.Trim(text, "0123456789") != "" {
		return ""
	}
	return text + strings.Repeat("0", most-len(text))
}

// Earlier returns whichever of two is the better start of their study.
func (s Start) Earlier(other Start) Start {
	lacks := func(s Start) (n int) {
		for _, has := range []bool{s.Day != "", s.Clock != "", s.Stated} {
			if n *= 2; !has {
				n++
			}
		}
		return n
	}
	if cmp.Or(cmp.Compare(lacks(other), lacks(s)), cmp.Compare(other.Day, s.Day), cmp.Compare(other.Clock, s.Clock)) < 0 {
		return other
	}
	return s
}
