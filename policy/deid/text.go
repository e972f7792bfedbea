package deid

import (
	"cmp"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/prose"
	"github.com/ringfence/ringfence/policy/deid/internal/terms"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
)

// A textKind says how an attribute's text is cleaned.
type textKind uint8

const (
	descriptor textKind = iota
	// seriesName is a descriptor by which software tells series apart.
	seriesName
	label
	// structureName is a label that is mostly a part of the body, whatever the patient is called.
	structureName
	sentences
	publicMeaning
	earlierMethod
)

func textKindOf(a dicom.Attribute) textKind {
	switch {
	case a.Tag == tag.ROIName || a.Tag == tag.SegmentLabel || a.Tag == tag.ROIObservationLabel:
		return structureName
	case a.Tag == tag.SeriesDescription || a.Tag == tag.ProtocolName:
		return seriesName
	case a.Tag == tag.DeidentificationMethod:
		return earlierMethod
	case slices.Contains(typedNames, a.Tag) || slices.Contains(otherLabels, a.Tag) || strings.HasSuffix(a.Keyword, "Label"):
		return label
	case isLongText(a.VR):
		return sentences
	}
	return descriptor
}

var otherLabels = []tag.Tag{
	tag.CodeMeaning, tag.TrackingID, tag.DoseReferenceDescription, tag.StructureSetName, tag.RTPlanName, tag.EntityName, tag.SegmentDescription,
}

// staysApart reports whether values that differed must still differ.
func (k textKind) staysApart() bool { return k == seriesName || k == label || k == structureName }

var (
	// markup is a document in a text value, such as the results of a bone density scan, with names and dates in fields of their own.
	markup = regexp.MustCompile(`</[A-Za-z]|<\?xml|<[A-Za-z_]+ [^<>]*/>|ResultsTable\d*\[`)
	// canonDirection is where Canon and Toshiba give the direction of diffusion.
	canonDirection = regexp.MustCompile(`^b=\d{1,5}\((?: ?[+-]?[01]?\.?\d{1,8},?){3}\)`)
)

func isMarkup(text string) bool { return strings.ContainsAny(text, "<[") && markup.MatchString(text) }

// clean reports false, and leaves e as it is, if nothing of it may stay.
func (s *scrubber) clean(e *dicom.Element, kind textKind) bool {
	values, anyLeft := e.Texts(), false
	for i, value := range values {
		if value != "" {
			values[i] = s.fitted(e, kind, value, s.cleanValue(e, kind, value))
		}
		anyLeft = anyLeft || values[i] != ""
	}
	if anyLeft {
		e.SetTexts(values...)
	}
	return anyLeft
}

func (s *scrubber) cleanValue(e *dicom.Element, kind textKind, value string) string {
	words, isName := s.Profile.vocabulary, s.hidden.IsWord
	cleaner := prose.Cleaner{Vocabulary: words, IsName: isName}
	if direction := directionIn(e.Tag, value); direction != "" {
		if rest := value[len(direction):]; rest != "" {
			return direction + " " + cmp.Or(words.Clean(strings.TrimSpace(rest), isName), vocabulary.Gap)
		}
		return direction
	}
	switch {
	case isMarkup(value):
		return ""
	case kind == structureName:
		return words.CleanLabel(value, func(word string) bool { return isName(word) && !words.IsStructure(word) })
	case kind == label:
		return words.CleanLabel(value, isName)
	case kind == publicMeaning:
		return cleanMeaning(cleaner, value)
	case kind == earlierMethod:
		cleaner.Also = namesATool
		return cleaner.Clean(value)
	case kind == sentences && s.Profile.reports:
		return cleaner.Clean(value)
	}
	return words.Clean(value, isName)
}

func directionIn(t tag.Tag, value string) string {
	if t != tag.ImageComments {
		return ""
	}
	return canonDirection.FindString(value)
}

// fitted makes cleaned text valid for its VR, and adds a mark of the original to a label that has lost words.
func (s *scrubber) fitted(e *dicom.Element, kind textKind, value, cleaned string) string {
	fits := func(text string) bool {
		longest, limited := longestValues[e.VR]
		return !limited || utf8.RuneCountInString(text) <= longest
	}
	var mark string
	switch {
	case cleaned == value:
		return value
	case e.VR == dicom.CS || kind.staysApart() && cleaned == "":
		return s.labelFor(value, e.VR)
	case kind.staysApart():
		mark = " #" + s.mark(value)
	}
	for _, text := range []string{cleaned + mark, strings.ReplaceAll(cleaned, vocabulary.Gap, "*") + mark} {
		if fits(text) {
			return text
		}
	}
	if kind.staysApart() {
		return s.labelFor(value, e.VR)
	}
	return ""
}

// labelFor returns what stands for a label of which nothing stays. It fits the shortest VR.
func (s *scrubber) labelFor(value string, vr dicom.VR) string {
	if vr == dicom.CS {
		return "LABEL_" + strings.ToUpper(s.mark(value))
	}
	return vocabulary.Gap + " #" + s.mark(value)
}

var (
	letterRun = regexp.MustCompile(`\pL+`)

	toolWords = terms.ListOf(`annex annexe application basic confidentiality profile option options dicom dcm ps nema hipaa safe harbor harbour limited data set
		per details default retain retained clean cleaned cleaner descriptors longitudinal temporal uids identifiers pseudonymized burned searched masked
		ringfence research legal foi strict au custom repair ctp rsna tcia posda xnat gdcm dcmtk pydicom pixelmed orthanc osirix horos mim afni fsl freesurfer
		spm mri quickshear tool toolkit script software pipeline`)
	toolStem     = regexp.MustCompile(`(?i)anon|de-?id|deface|reface|dicom|scrub|^(1131\d\d|00\d\d|v\d{1,3}|ps3)$`)
	beforeABuild = regexp.MustCompile(`^(?i)[ _-]+(v(ersion)? ?\d|\d{1,3}\.\d|\w*(anon|de-?id|deface)|tool|script|software|pipeline)`)
)

// namesATool picks what an earlier de-identifier calls itself and its profile.
func namesATool(word, rest string) bool {
	return toolWords.Has(word) || terms.Makers.Has(word) || toolStem.MatchString(word) || beforeABuild.MatchString(rest)
}

func isPlainWord(v vocabulary.Vocabulary, word string) bool {
	return terms.Defined.Has(word) || prose.Knows(v, word)
}

// cleanMeaning keeps the meaning of a public code. Schemes have more meanings than PS3.16 lists, with more
// eponyms than any list of words, so one strange word may stay where nothing else points to a person.
func cleanMeaning(cleaner prose.Cleaner, meaning string) string {
	if terms.IsMeaning(meaning) {
		return meaning
	}
	if isName := cleaner.IsName; !pointsToAPerson.MatchString(meaning) {
		cleaner.IsName = func(word string) bool { return isName(word) && !isPlainWord(cleaner.Vocabulary, word) }
	}
	isKnown := func(word string) bool { return terms.Capitalised.Has(word) || isPlainWord(cleaner.Vocabulary, word) }
	strange, introduced := 0, false
	for _, word := range letterRun.FindAllString(meaning, -1) {
		if introduced = introduced || strings.EqualFold(word, "by"); len(word) > 3 && word != strings.ToLower(word) && !isKnown(word) {
			strange++
		}
	}
	cleaner.Also = func(word, _ string) bool {
		digits := len(letterRun.ReplaceAllString(word, ""))
		return digits < len("12345") && (strange <= 1 && !introduced || isKnown(word))
	}
	return cleaner.Clean(meaning)
}
