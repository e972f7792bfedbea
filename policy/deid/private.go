package deid

import (
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

// scrubPrivateGroup returns those elements of one odd group that stay.
func (s *scrubber) scrubPrivateGroup(group []dicom.Element, at place) []dicom.Element {
	p := s.Profile
	var kept []dicom.Element
	dropped := group
	if p.purpose == hideNobody || p.options.Has(ps315.RetainSafePrivate) || len(p.private) > 0 {
		kept, dropped = s.sortPrivate(group, at)
	}
	if len(dropped) > 0 {
		e := s.note(privateVerdict(group[0].Tag, removed, grounds{privateTag, fromPS315}), len(dropped))
		e.before = s.chain(e.before, dropped...)
	}
	return kept
}

func privateVerdict(t tag.Tag, result outcome, why grounds) verdict {
	return verdict{tag: tag.New(t.Group(), 0), scope: scopeInstance, outcome: result, target: targetPrivateGroup, grounds: why}
}

func (s *scrubber) sortPrivate(group []dicom.Element, at place) (kept, dropped []dicom.Element) {
	block := dicom.DataSet{Elements: group}
	var needed [256]bool // the creators of what stays, which come before it
	for _, e := range slices.Backward(group) {
		why, stays := s.Profile.own, s.Profile.purpose == hideNobody
		if e.Tag.IsPrivateCreator() {
			stays = stays || needed[e.Tag.Element()]
		} else {
			why, stays = s.judgePrivate(&e, block.Text(e.Tag.Creator()))
		}
		if !stays || s.HeaderOnly && e.VR.IsBinary() {
			dropped = append(dropped, e)
			continue
		}
		needed[e.Tag.Element()>>8] = true
		kept = append(kept, e)
		if e.VR == dicom.UI && !s.Profile.options.Has(ps315.RetainUIDs) {
			s.apply(&kept[len(kept)-1], rule{action: actNewUID, vr: dicom.UI, scope: scopeInstance, grounds: grounds{uidRemap, fromPS315}}, at)
			continue
		}
		s.note(privateVerdict(e.Tag, retained, why), 1)
		for _, item := range e.Items {
			s.scrubDataSet(item, place{text: at.text, grounds: at.grounds})
		}
	}
	slices.Reverse(kept)
	slices.Reverse(dropped)
	return kept, dropped
}

// judgePrivate reports whether e stays. If the file gave it no VR, it gets the one from the table.
func (s *scrubber) judgePrivate(e *dicom.Element, creator string) (grounds, bool) {
	p := s.Profile
	name := ps315.Private{Creator: creator, Group: e.Tag.Group(), Element: uint8(e.Tag.Element())}
	if chosen, ruled := p.private[name]; ruled {
		return grounds{userRetained, fromUser}, chosen == actKeep
	}
	if p.purpose == hideNobody {
		return p.own, true
	}
	vr, safe := ps315.SafePrivate(name)
	if !safe || !p.options.Has(ps315.RetainSafePrivate) {
		return p.own, false
	}
	if e.VR == dicom.UN && vr != dicom.UN {
		typed, err := e.Reinterpret(vr)
		if err != nil {
			return p.own, false // then it is not what the table calls safe
		}
		*e = typed
	}
	return p.own, vr == dicom.UN || !isMisfit(e, vr, place{})
}
