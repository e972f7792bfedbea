package deid

import (
	"bytes"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A textMode is what an enclosing sequence demands of the text that no rule would change.
type textMode uint8

const (
	textKept textMode = iota
	textCleaned
	textDummied
	textAndCodesDummied
)

// A place is where in a file a data set is.
type place struct {
	top  bool
	text textMode
	// grounds are those of the sequence that set text.
	grounds grounds
}

// contentSequences hold content items, whose codes name concepts. In any other
// sequence that gets a dummy value, a code names a person or an institution.
var contentSequences = []tag.Tag{
	tag.ContentSequence, tag.WaveformAnnotationSequence, tag.GraphicAnnotationSequence,
	tag.ReferencedPerformedProcedureStepSequence,
}

func (s *scrubber) scrubDataSet(d *dicom.DataSet, at place) {
	item := s.judgeItem(d, at)
	kept := d.Elements[:0]
	for rest := d.Elements; len(rest) > 0; {
		if group := rest[0].Tag.Group(); rest[0].Tag.IsPrivate() {
			length := 1
			for length < len(rest) && rest[length].Tag.Group() == group {
				length++
			}
			kept, rest = append(kept, s.scrubPrivateGroup(rest[:length], at)...), rest[length:]
			continue
		}
		// A group length is no attribute: the writer leaves it out.
		if e := &rest[0]; e.Tag.Element() != 0 {
			r := s.ruleAt(e, at, item)
			if r.action == actInterval && e.VR == dicom.DA {
				r.itsTime = (&dicom.DataSet{Elements: rest}).Text(studyEvents[e.Tag])
			}
			if s.apply(e, r, at) {
				kept = append(kept, *e)
			}
		}
		rest = rest[1:]
	}
	d.Elements = kept
}

// ruleAt returns the profile's rule for e, tightened for the place and the form in which e occurs.
func (s *scrubber) ruleAt(e *dicom.Element, at place, item itemRules) rule {
	key := e.Tag
	if key.IsOverlay() || key.IsCurve() {
		key &= 0xFF00FFFF
	}
	known := s.Profile.rules[key]
	if known == nil {
		if s.Profile.purpose == hideNobody && !s.HeaderOnly {
			return rule{action: actKeep, grounds: s.Profile.own, scope: scopeInstance}
		}
		return rule{action: actRemove, grounds: grounds{hipaaUniqueID, fromWhitelist}, scope: scopeInstance}
	}
	r := *known
	if !at.top {
		r.scope = scopeInstance
	}
	switch {
	case s.HeaderOnly && e.VR.IsBinary():
		r.action, r.grounds = actRemove, grounds{modalityRule, fromModality}
	case r.action == actReplace && !at.top && s.Profile.purpose != hideEveryone:
		r.action = actKeep // a nested name or id may be someone else's, or a record of the old one
	case (e.Tag == tag.ResponsiblePerson || e.Tag == tag.ResponsibleOrganization) && r.action == actRemove && s.isAnimal:
		r.action = actEmpty // an animal's record must have them
	case e.Tag == tag.ImageComments && r.action == actKeep && !s.Profile.KeepsIdentity() && isMarkup(e.Text()):
		r.action, r.grounds = actRemove, grounds{hipaaUniqueID, fromWhitelist} // no rule keeps a document's names and dates
	case e.Tag == tag.ClinicalTrialSubjectID && s.Subject.Code != "" && r.action == actDummy:
		r.action = actPseudonym
	case r.chosen || r.action == actRemove:
	case s.Profile.purpose != hideEveryone:
		if at.text == textAndCodesDummied && isCodePart(e.Tag) {
			r.action, r.grounds = actDummy, at.grounds
		}
	case isMisfit(e, r.vr, at):
		r.action, r.grounds = actRemove, grounds{hipaaUniqueID, fromWhitelist}
	case r.action == actPseudonym && !at.top:
		r.action = r.fallback
	case e.Tag == tag.ReferencedStudySequence && r.action == actEmpty:
		// At the top it is optional. Elsewhere it may be required, or forbidden to be empty.
		if r.action = actKeep; at.top {
			r.action = actRemove
		}
	default:
		item.tighten(&r, e, at)
		item.hideLocalCode(&r, e, at)
	}
	return r
}

// isMisfit reports whether e holds another kind of value than its rule was made for.
func isMisfit(e *dicom.Element, expected dicom.VR, at place) bool {
	switch {
	case e.Tag == tag.PixelData || e.Encapsulated != nil:
		return !at.top || e.Tag != tag.PixelData || !e.VR.IsBinary()
	case e.VR == expected || e.IsEmpty():
		return false
	case e.VR == dicom.SQ || expected == dicom.SQ:
		return true
	case !e.VR.IsText():
		return expected.IsText() && expected != dicom.DS && expected != dicom.IS
	}
	return slices.Contains([]dicom.VR{dicom.PN, dicom.DA, dicom.DT, dicom.TM, dicom.UR, dicom.AE}, e.VR) ||
		isLongText(e.VR) && !isText(expected) || isText(e.VR) && !expected.IsText()
}

// apply carries out a rule, and reports whether e stays.
func (s *scrubber) apply(e *dicom.Element, r rule, at place) bool {
	before := *e
	if e.VR == dicom.SQ && r.action != actRemove && r.action != actEmpty {
		s.descend(e, &r, at)
		return true
	}
	result, done := s.change(e, &r, r.action)
	if !done {
		result, _ = s.change(e, &r, r.fallback)
	}
	stays := result != removed
	switch {
	case !stays || r.action == actKeep:
	case e.IsEmpty():
		result = removed // even if it was empty already: an auditor must not read that a name was kept
	case before.Bulk == nil && bytes.Equal(trimmed(&before), trimmed(e)):
		result, r.cause = retained, s.Profile.own.cause
	}
	if result != retained {
		s.weigh(&r, &before, e, done)
	}
	if e.Tag != tag.PixelData || !stays {
		s.record(&r, result, &before, e)
	}
	return stays
}

func trimmed(e *dicom.Element) []byte {
	if e.VR.IsText() {
		return bytes.Trim(e.Value, " \x00")
	}
	return e.Value
}

// descend keeps the shape of a sequence, so that it stays valid, and scrubs what it holds.
func (s *scrubber) descend(e *dicom.Element, r *rule, at place) {
	inner := place{text: at.text, grounds: at.grounds}
	demanded := textKept
	switch {
	case r.action == actClean:
		demanded = textCleaned
	case r.action == actDummy && slices.Contains(contentSequences, e.Tag):
		demanded = textDummied
	case r.action == actDummy:
		demanded = textAndCodesDummied
	}
	if demanded > inner.text {
		inner.text, inner.grounds = demanded, r.grounds
	}
	// What is replaced inside it has decisions of its own.
	s.record(r, retained, e, e)
	for _, item := range e.Items {
		s.scrubDataSet(item, inner)
	}
}
