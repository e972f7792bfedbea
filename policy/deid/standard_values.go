package deid

import (
	"regexp"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/prose"
	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

// What a standard or a maker puts in every file says nothing of a patient who has it for a name.
// Taking it out would damage the file, and would hint at the name.

// isStandard reports whether a value, taken whole, is a standard's or a maker's.
func (p secondPass) isStandard(value string, e *dicom.Element, holder *dicom.DataSet) bool {
	switch scheme := holder.Text(tag.CodingSchemeDesignator); {
	case e.Tag.IsPrivateCreator():
		return true // it stays only where a table or a rule names it
	case e.Tag == tag.CodingSchemeDesignator:
		return terms.IsPublicScheme(value) || p.minted[value]
	case e.Tag == tag.CodeValue && terms.IsCode(scheme, value):
		return true
	case e.Tag == tag.CodeMeaning && terms.IsPublicScheme(scheme) && terms.IsMeaning(value):
		return true
	case e.Tag == tag.TemplateIdentifier || e.Tag == tag.ContextIdentifier:
		return holder.Text(tag.MappingResource) == "DCMR" && len(value) <= len("10011") && isDigits(value)
	}
	return e.VR == dicom.CS && terms.IsISOTerm(value)
}

func (p secondPass) isStandardWord(word string) bool {
	return len(word) == 1 || terms.Defined.Has(word) || terms.Makers.Has(word) || p.Profile.vocabulary.Has(word)
}

var (
	labelMark = regexp.MustCompile(`#[a-z]{8}$`)
	// pointsToAPerson is what no maker writes in a technical value.
	pointsToAPerson = regexp.MustCompile(`(?i)\^|\b(for|by|per|dr|mrs|miss|patient|(?-i:Mr|Ms))[ .:]+\pL`)
	// commonSurnames are defined terms too. Among other words, and outside a coded string, they are more likely names.
	commonSurnames = terms.ListOf("black green long white")
)

// staysFound looks again at a value with a match, now without the words that are there by right.
func (p secondPass) staysFound(value string, e *dicom.Element, holder *dicom.DataSet) bool {
	words, r := p.Profile.vocabulary, p.Profile.rules[e.Tag]
	// A name inside a longer word that is known, as Philip is in Philips, is there by chance.
	byRight := func(word string) bool {
		return !p.hidden.IsWord(word) && (p.isStandardWord(word) || words.IsStructure(word) || prose.Knows(words, word))
	}
	isOwn := func(string) bool { return false }
	switch {
	case r != nil && r.text == structureName:
		isOwn = words.IsStructure
	case e.Tag == tag.CodeMeaning && terms.IsPublicScheme(holder.Text(tag.CodingSchemeDesignator)) && !pointsToAPerson.MatchString(value):
		isOwn = func(word string) bool { return isPlainWord(words, word) }
	case e.VR != dicom.CS && (isLongText(e.VR) && e.Tag != tag.LongCodeValue || r != nil && r.typed), pointsToAPerson.MatchString(value):
	default:
		isOwn = func(word string) bool {
			return p.isStandardWord(word) && (e.VR == dicom.CS || word == value || !commonSurnames.Has(word))
		}
	}
	value = prose.WithoutMarkers(labelMark.ReplaceAllString(value[len(directionIn(e.Tag, value)):], ""))
	if !strings.ContainsFunc(value, unicode.IsDigit) && strings.Trim(withoutWords(value, isOwn), " ,.-_/&()") == "" {
		return false // even if the institution is a maker
	}
	return p.hidden.HasNumber(value) || p.hidden.HasName(withoutWords(value, func(word string) bool { return isOwn(word) || byRight(word) }))
}

func withoutWords(text string, picks func(word string) bool) string {
	return letterRun.ReplaceAllStringFunc(text, func(word string) string {
		if picks(word) {
			return " "
		}
		return word
	})
}
