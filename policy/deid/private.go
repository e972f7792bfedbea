package deid

import (
	"bytes"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/deid/internal/analysis"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
)

// scrubPrivateGroup returns those elements of one odd group that stay.
func (s *scrubber) scrubPrivateGroup(group []dicom.Element, at place) []dicom.Element {
	p := s.Profile
	var kept []dicom.Element
	dropped := group
	if p.purpose == hideNobody || p.options.Has(ps315.RetainSafePrivate) || len(p.private) > 0 || s.modality == "MR" || s.modality == "PT" {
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

func privateName(e *dicom.Element, holder *dicom.DataSet) ps315.Private {
	return ps315.Private{Creator: holder.Text(e.Tag.Creator()), Group: e.Tag.Group(), Element: uint8(e.Tag.Element())}
}

func (s *scrubber) sortPrivate(group []dicom.Element, at place) (kept, dropped []dicom.Element) {
	block := &dicom.DataSet{Elements: group}
	var needed [256]bool // the creators of what stays, which come before it
	var laterTime string
	for _, e := range slices.Backward(group) {
		why, stays := s.Profile.own, s.Profile.purpose == hideNobody
		if e.Tag.IsPrivateCreator() {
			stays = stays || needed[e.Tag.Element()]
		} else {
			why, stays = s.judgePrivate(&e, privateName(&e, block))
		}
		itsTime := laterTime
		if laterTime = ""; e.VR == dicom.TM {
			laterTime = e.Text()
		}
		if !stays || s.HeaderOnly && e.VR.IsBinary() {
			dropped = append(dropped, e)
			continue
		}
		needed[e.Tag.Element()>>8], s.keptPrivate = true, true
		s.keepPrivate(&e, why, itsTime, at)
		kept = append(kept, e)
	}
	slices.Reverse(kept)
	slices.Reverse(dropped)
	return kept, dropped
}

// keepPrivate gives the UIDs and dates that stay the treatment that the standard ones get.
func (s *scrubber) keepPrivate(e *dicom.Element, why grounds, itsTime string, at place) {
	p, stored := s.Profile, e.VR
	switch vr := temporalVR(e); {
	case e.VR == dicom.UI && !p.options.Has(ps315.RetainUIDs):
		s.apply(e, rule{action: actNewUID, vr: dicom.UI, scope: scopeInstance, grounds: grounds{uidRemap, fromPS315}}, at)
	case vr != 0 && p.purpose == hideEveryone && !p.options.Has(ps315.RetainFullDates):
		r := rule{action: actEmpty, fallback: actEmpty, vr: vr, scope: scopeInstance, grounds: grounds{hipaaDate, p.own.source}, itsTime: itsTime}
		if p.options.Has(ps315.RetainModifiedDates) {
			p.modifyDate(&r, dicom.Attribute{Tag: tag.DateTime, VR: vr})
		}
		e.VR = vr
		s.apply(e, r, at)
		for _, value := range e.Texts() {
			s.minted[value] = true
		}
		e.VR = stored
	default:
		s.note(privateVerdict(e.Tag, retained, why), 1)
		for _, item := range e.Items {
			s.scrubDataSet(item, place{text: at.text, grounds: at.grounds})
		}
	}
}

// temporalVR returns DA, DT or TM for a date or a time, though a maker has stored it as text, and else 0.
func temporalVR(e *dicom.Element) dicom.VR {
	if e.VR == dicom.DA || e.VR == dicom.DT || e.VR == dicom.TM {
		return e.VR
	}
	if !isText(e.VR) || e.IsEmpty() {
		return 0
	}
	switch d, ok := parseDate(e.Texts()[0]); {
	case !ok || d.digits < len(dateLayout) || d.day.Year() < 1900 || d.day.Year() > 2100:
		return 0
	case d.rest != "":
		return dicom.DT
	}
	return dicom.DA
}

// judgePrivate reports whether e stays. If the file gave it no VR, it gets the one from a table.
func (s *scrubber) judgePrivate(e *dicom.Element, name ps315.Private) (grounds, bool) {
	p := s.Profile
	need, isNeeded := analysis.Of(name)
	why, stays := p.own, false
	switch chosen, ruled := p.private[name]; {
	case ruled:
		why, stays = grounds{userRetained, fromUser}, chosen == actKeep && (p.KeepsIdentity() || !isHologicReport(e, name))
		if stays && p.purpose == hideEveryone {
			guessVR(e)
		}
	case p.purpose == hideNobody:
		return why, true
	case isNeeded && (p.options.Has(ps315.RetainSafePrivate) || p.yearsOnly && need.Use == analysis.SUV):
		why.cause, stays = acquisitionParameter, s.meetNeed(e, need)
	case p.options.Has(ps315.RetainSafePrivate):
		vr, safe := ps315.SafePrivate(name)
		stays = safe && reinterpret(e, vr) && (vr == dicom.UN || !isMisfit(e, vr, place{}))
	}
	if isNeeded && !stays && !e.IsEmpty() && !s.HeaderOnly && s.reliesOn(e, need) {
		s.incur(costOfUse[need.Use])
	}
	return why, stays
}

// reliesOn spares a warning about what scanners write into every image, whatever its kind.
func (s *scrubber) reliesOn(e *dicom.Element, need analysis.Need) bool {
	data := s.capture.Data()
	switch {
	case need.Rebuild != nil:
		return strings.Contains(data.Text(tag.ImageType), "MOSAIC") || strings.Contains(data.Text(tag.ScanningSequence), "EP")
	case need.Use == analysis.Diffusion:
		typed := *e
		return reinterpret(&typed, need.VR) && slices.ContainsFunc(typed.Floats(), func(value float64) bool { return value != 0 })
	}
	return true
}

// reinterpret reports false if e is not what a table takes it for.
func reinterpret(e *dicom.Element, vr dicom.VR) bool {
	if e.VR != dicom.UN || vr == dicom.UN {
		return true
	}
	typed, err := e.Reinterpret(vr)
	if err == nil {
		*e = typed
	}
	return err == nil
}

// guessVR finds the dates and the sequences among values that have no VR, so that they are not passed as bytes.
func guessVR(e *dicom.Element) {
	const longestDate = len("YYYYMMDDHHMMSS.FFFFFF+ZZZZ")
	if e.VR != dicom.UN {
		return
	}
	start := make([]byte, min(e.Data().Length, int64(longestDate)+1))
	if _, err := io.ReadFull(e.Data().Open(), start); err != nil {
		return // which is met again when the value is searched
	}
	if bytes.HasPrefix(start, []byte("\xFE\xFF\x00\xE0")) {
		reinterpret(e, dicom.SQ)
	} else if vr := temporalVR(&dicom.Element{VR: dicom.LO, Value: start}); vr != 0 {
		reinterpret(e, vr)
	}
}

func (s *scrubber) meetNeed(e *dicom.Element, need analysis.Need) bool {
	const largest = 4 << 20
	if need.Rebuild == nil {
		return reinterpret(e, need.VR) && need.Fits(e)
	}
	if s.HeaderOnly || !e.VR.IsBinary() || e.Data().Length > largest {
		return false
	}
	value, err := io.ReadAll(e.Data().Open())
	if err != nil {
		s.unread = err
		return false
	}
	if value = need.Rebuild(value, s.hidden.IsNumber); value == nil {
		return false
	}
	before := *e
	*e, s.rebuilt[&value[0]] = dicom.Element{Tag: e.Tag, VR: need.VR, Value: value}, true
	s.record(&rule{scope: scopeInstance, grounds: grounds{acquisitionParameter, s.Profile.own.source}}, replaced, &before, e)
	return true
}

// isHologicReport finds the results of a bone density scan, which have the patient's name and the dates of earlier visits among them.
func isHologicReport(e *dicom.Element, name ps315.Private) bool {
	return name.Group == 0x0019 && name.Element == 0 && strings.Contains(strings.ToUpper(name.Creator), "HOLOGIC") ||
		bytes.Contains(e.Value, []byte("ResultsTable"))
}

// contents are where the standard's classes keep what they are for.
var contents = []tag.Tag{tag.SpectroscopyData, tag.WaveformSequence, tag.ContentSequence, tag.EncapsulatedDocument}

// losesAllContent reports whether what the file is for lies in private attributes that do not stay.
func (s *scrubber) losesAllContent() bool {
	const leastContent = 1 << 10
	data := s.file.Data
	if s.Profile.purpose == hideNobody || !data.PixelElement().IsEmpty() || slices.ContainsFunc(contents, func(t tag.Tag) bool { return !data.Get(t).IsEmpty() }) {
		return false
	}
	class := dicom.UIDName(data.Text(tag.SOPClassUID))
	isRaw := strings.HasPrefix(class, "Raw Data")
	if class != "" && !isRaw && !containsAny(class, "Image", "Spectroscopy", "Waveform") {
		return false // a plan or a registration has its content in ordinary attributes
	}
	var lost, kept int64
	for i := range data.Elements {
		e := &data.Elements[i]
		if !e.Tag.IsPrivate() || e.Tag.IsPrivateCreator() {
			continue
		}
		name := privateName(e, data)
		_, isSafe := ps315.SafePrivate(name)
		if chosen, ruled := s.Profile.private[name]; chosen == actKeep || !ruled && isSafe && s.Profile.options.Has(ps315.RetainSafePrivate) {
			kept += sizeOf(e)
		} else {
			lost += sizeOf(e)
		}
	}
	return lost > kept && (isRaw || lost >= leastContent)
}

func sizeOf(e *dicom.Element) int64 {
	size := e.Data().Length
	for _, item := range e.Items {
		for i := range item.Elements {
			size += sizeOf(&item.Elements[i])
		}
	}
	return size
}
