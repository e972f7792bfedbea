package deid

import (
	"cmp"
	"context"
	"image"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/policy/deid/internal/prose"
	"github.com/ringfence/ringfence/policy/deid/internal/search"
	"github.com/ringfence/ringfence/rings"
)

// A scrubber changes one file in memory.
type scrubber struct {
	Options
	keyed
	// capture stays as it was read, and file is the copy that is changed.
	capture   *parsed.Capture
	file      *dicom.File
	pseudonym string
	age       patientAge
	isAnimal  bool
	modality  string
	// hidden are the file's own identifiers.
	hidden search.Identifiers
	// minted holds the new UIDs, codes and private dates, and rebuilt the first byte of each binary value
	// that was written anew. Any identifier in them is there by chance.
	minted      map[string]bool
	rebuilt     map[*byte]bool
	studyClock  *studyClock
	keptPrivate bool
	// costs has a bit for each.
	costs uint16
	// unread is why a value that a rule needed could not be read.
	unread error

	// risk and face are why the pixels may show identity.
	risk, face rings.Code
	// searched says that they were searched for text, and masked is what was painted black.
	searched bool
	// screened says that the header gave no reason to search them, and that a quicker look found none either.
	screened bool
	masked   []image.Rectangle
	// defaced says that the series' cut was applied to the capture, and rewritten that file has new pixel data.
	defaced, rewritten bool

	trace     *Trace
	byVerdict map[uint64]int32
}

func newScrubber(capture *parsed.Capture, file *dicom.File, options Options) *scrubber {
	s := &scrubber{
		Options: options, keyed: newKeyed(options.Key), capture: capture, file: file, age: ageOf(file.Data), minted: map[string]bool{},
		rebuilt: map[*byte]bool{}, modality: strings.ToUpper(file.Data.Text(tag.Modality)),
		isAnimal:  file.Data.Has(tag.PatientSpeciesDescription) || file.Data.Has(tag.PatientSpeciesCodeSequence),
		trace:     &Trace{profile: options.Profile.name, entries: make([]entry, 0, 112)},
		byVerdict: make(map[uint64]int32, 100),
	}
	switch {
	case options.Subject.Code != "":
		s.pseudonym = options.Subject.Code
	case !options.Pseudonym.IsZero():
		s.pseudonym = options.Pseudonym.String()
	case options.Subject.Identity != nil:
		s.pseudonym = s.keyed.pseudonym(options.Subject.Identity)
	default:
		s.pseudonym = s.keyed.pseudonym(subject.Of(file.Data).Identity())
	}
	for i, t := range []tag.Tag{tag.StudyInstanceUID, tag.SeriesInstanceUID, tag.SOPInstanceUID} {
		s.trace.subjects[i] = s.standIn(file.Data.Text(t))
	}
	return s
}

func (s *scrubber) run(ctx context.Context) (Result, error) {
	data := s.file.Data
	s.defaced, _ = s.capture.Defaced()
	s.risk, s.face = textRisk(data), s.faceRisk()
	// A reviewer's approval reaches a header as leave to mask.
	if approved := s.Reviewed || s.HeaderOnly && s.Pixels == PixelsMask; !approved && s.losesAllContent() {
		return s.held(reasonAllPrivate), nil
	}
	// The pixels come first, while the attributes that describe them are there.
	hold, err := s.treatPixels(ctx)
	if err != nil {
		return Result{}, err
	}
	if hold != "" {
		return s.held(hold), nil
	}

	if s.HeaderOnly {
		s.file.Syntax = dicom.ExplicitLittle
	}
	second := s.prepareSecondPass()
	s.scrubDataSet(data, place{top: true})
	stuck, err := second.inspect(data)
	if err = cmp.Or(s.unread, err); err != nil {
		return Result{}, err
	}
	if stuck != 0 {
		result := s.held(ReasonIdentifierRemains)
		s.note(holdingVerdict(stuck), 1)
		result.Detail = "an identifier is inside " + dicom.Name(stuck)
		return result, nil
	}
	s.stamp()
	s.recordDefacing()
	return s.released(), nil
}

func (s *scrubber) released() Result {
	result := Result{
		Status: StatusReleased, TextRisk: s.risk, FaceRisk: s.face, Masks: s.masked, Extension: ".dcm", Ring: rings.Features, Trace: s.trace,
		Costs: s.costCodes(),
	}
	if s.Profile.KeepsIdentity() {
		result.Ring = rings.Local
	}
	return result
}

// held drops the decisions so far, since none of them takes effect.
func (s *scrubber) held(reason rings.Code) Result {
	s.trace.entries = nil
	clear(s.byVerdict)
	if why := (grounds{modalityRule, fromModality}); s.risk != "" || s.face != "" {
		if s.risk == reasonAudio {
			why.cause = hipaaBiometric // a voice
		}
		s.note(pixelVerdict(retained, why), 1).rule = cmp.Or(pixelRuleOf(reason), pixelRuleOf(s.risk))
	}
	return Result{Status: StatusHeld, Reason: reason, TextRisk: s.risk, FaceRisk: s.face, Ring: rings.Local, Trace: s.trace}
}

// note counts a decision. The entry is good until the next call.
func (s *scrubber) note(v verdict, times int) *entry {
	key := v.packed()
	i, seen := s.byVerdict[key]
	if !seen {
		i = int32(len(s.trace.entries))
		s.byVerdict[key] = i
		s.trace.entries = append(s.trace.entries, entry{verdict: v})
	}
	s.trace.entries[i].count += uint32(times)
	return &s.trace.entries[i]
}

// record notes what became of an attribute.
func (s *scrubber) record(r *rule, result outcome, before, after *dicom.Element) {
	v := verdict{tag: before.Tag, scope: r.scope, outcome: result, grounds: r.grounds}
	switch r.vr {
	case dicom.UI:
		v.target = targetUID
	case dicom.DA, dicom.DT, dicom.TM:
		v.target = targetDate
	default:
	}
	e := s.note(v, 1)
	if result != retained {
		e.before = s.chain(e.before, *before)
	}
	if result != retained && result != removed {
		e.after = s.chain(e.after, *after)
	}
	if result != retained && (isText(before.VR) || before.VR == dicom.UR) {
		s.recordKinds(v, before, after)
	}
}

// formCauses are for the kinds of identifier that have no attribute of their own, and are known by their form.
var formCauses = []struct {
	kind  prose.Kind
	cause cause
}{{prose.Fax, hipaaFax}, {prose.Email, hipaaEmail}, {prose.SSN, hipaaSSN}, {prose.Vehicle, hipaaVehicle}, {prose.Biometric, hipaaBiometric}}

// recordKinds adds a decision for each such kind that a change has taken out of a value.
func (s *scrubber) recordKinds(v verdict, before, after *dicom.Element) {
	kinds := prose.KindsIn(before.Text())
	if kinds == 0 || v.cause == userCorrection {
		return
	}
	if v.outcome != removed {
		kinds &^= prose.KindsIn(after.Text())
	}
	for _, form := range formCauses {
		if kinds&form.kind != 0 && v.cause != form.cause {
			also := v
			also.cause = form.cause
			e := s.note(also, 1)
			if e.before = s.chain(e.before, *before); v.outcome != removed {
				e.after = s.chain(e.after, *after)
			}
		}
	}
}
