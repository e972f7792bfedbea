package recordings

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const (
	mostJobs = 100
	// A voice profile is made of so many seconds.
	shortestSample, longestSample = 1, 300
)

// Why the program is not asked.
var (
	ErrNoProgram = fault.New("no_speech_program", "no program is set up for transcripts and voice profiles", "ask the operator to set one up")
	ErrNoConsent = fault.New("speech_not_allowed", "the patient has not consented to this, or no one has said who was present",
		"record their consent on their page, or have an admin assign the recording")
	ErrSpeaker = fault.New("not_present", "that speaker is not known to have been present", "have an admin say who was present")
	ErrSample  = fault.New("bad_sample", "a voice profile is made of 1 to 300 seconds within the recording", "choose a stretch in which that person alone speaks")
	ErrBusy    = fault.New("speech_busy", "the program is at work on this recording already, or has too many waiting", "try again when it has finished")
)

// A job waits in memory alone. After a restart, whoever ordered it finds nothing made, and orders it again.
type job struct {
	actor     policy.Actor
	recording catalog.Capture
	// made is the row that the result is to have.
	made     catalog.Arrival
	from, to float64
}

// OrderTranscript has the program transcribe a recording, in place of any earlier transcript.
func (d *Desk) OrderTranscript(ctx context.Context, actor policy.Actor, id rings.ID) error {
	recording, err := d.Recording(ctx, id)
	if err != nil {
		return err
	}
	made := catalog.Capture{
		Kind: wire.KindTranscript, Origin: id, Patient: recording.Patient, Series: recording.Series, Meeting: recording.Meeting, Expires: recording.Expires,
	}
	return d.order(ctx, job{actor: actor, recording: recording, made: catalog.Arrival{Capture: made}, to: math.Inf(1)})
}

// OrderProfile has the program learn the voice of the recording's patient, or of actor, in place of any earlier profile.
func (d *Desk) OrderProfile(ctx context.Context, actor policy.Actor, id rings.ID, said wire.VoiceOrder) error {
	recording, err := d.Recording(ctx, id)
	if err != nil {
		return err
	}
	if length := said.To - said.From; length < shortestSample || length > longestSample {
		return ErrSample
	}
	speaker := actor.ID
	owner, err := d.Intake.Patients.Patient(ctx, recording.Patient)
	switch {
	case err != nil:
	case said.Speaker == wire.RolePatient && !owner.Identity.IsNobody():
		speaker = owner.ID
	case said.Speaker != wire.RolePatient && recording.Includes(actor.ID):
		// A stand-in lends its key, so that no patient's export or erasure takes a colleague's voice along.
		owner, _, err = d.Intake.Patients.Register(ctx, d.Intake.Site.System(), patients.Identity{Study: phi.New("voice of " + actor.ID.String())})
	default:
		err = ErrSpeaker
	}
	if err != nil {
		return err
	}
	made := catalog.Capture{
		Kind: wire.KindVoiceProfile, Origin: speaker, Patient: owner.ID, Meeting: recording.Meeting,
		Expires: time.Now().AddDate(0, 0, cmp.Or(d.Config.ProfileDays, defaultProfileDays)).Unix(),
	}
	return d.order(ctx, job{actor, recording, catalog.Arrival{Capture: made, SeriesLookup: owner.SeriesLookup(phi.New("voice"))}, said.From, said.To})
}

func (d *Desk) order(ctx context.Context, j job) error {
	if len(d.Config.Command) == 0 {
		return ErrNoProgram
	}
	event := j.recording.RecordedEvent(d.Intake.Site, audit.TypeView, "speech_ordered", j.actor)
	event.Payload.Purpose = j.made.Kind
	allowed, err := d.isAllowed(ctx, j.made.Capture)
	if err == nil && !allowed {
		return cmp.Or[error](d.rows().Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(ErrNoConsent))), ErrNoConsent)
	}
	if err = cmp.Or(err, d.rows().Record(ctx, event)); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if len(d.queue) >= mostJobs || d.hasJob(j.recording.ID) {
		return ErrBusy
	}
	delete(d.failures, j.recording.ID)
	d.queue = append(d.queue, j)
	d.Ordered.Ring()
	return nil
}

// hasJob needs d.mu.
func (d *Desk) hasJob(recording rings.ID) bool {
	return slices.ContainsFunc(d.queue, func(j job) bool { return j.recording.ID == recording })
}

func (d *Desk) progress(recording rings.ID) (working bool, failure *wire.Reason) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if reason, failed := d.failures[recording]; failed {
		failure = &reason
	}
	return d.hasJob(recording), failure
}

// Run does the jobs, one at a time, until ctx ends.
func (d *Desk) Run(ctx context.Context) error {
	for d.Ordered.Wait(ctx, math.MaxInt64) {
		d.Work(ctx)
	}
	return nil
}

// Work does the jobs that wait. Only one call may run at a time.
func (d *Desk) Work(ctx context.Context) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for ; len(d.queue) > 0 && ctx.Err() == nil; d.queue = d.queue[1:] {
		j := d.queue[0]
		d.mu.Unlock()
		err := d.carryOut(ctx, j)
		if d.mu.Lock(); err != nil {
			d.Intake.Log.Warn("no transcript or voice profile was made", safelog.ID("recording", j.recording.ID), safelog.Err(err))
			if d.failures == nil || len(d.failures) >= mostJobs {
				d.failures = map[rings.ID]wire.Reason{}
			}
			d.failures[j.recording.ID] = wire.Reason{Code: fault.CodeOf(err), Why: fault.Describe(err), Next: fault.HintOf(err)}
		}
	}
}

// stillStands refuses a job whose recording or consent has changed since it was ordered.
func (d *Desk) stillStands(ctx context.Context, j job) error {
	now, err := d.Recording(ctx, j.recording.ID)
	if err != nil || now.Object != j.recording.Object {
		return cmp.Or[error](err, catalog.ErrChanged)
	}
	if allowed, err := d.isAllowed(ctx, j.made.Capture); !allowed {
		return cmp.Or[error](err, ErrNoConsent)
	}
	return d.rows().CheckOpen()
}

func (d *Desk) carryOut(ctx context.Context, j job) error {
	if err := d.stillStands(ctx, j); err != nil {
		return err
	}
	var content []byte
	err := d.WithSound(ctx, j.recording, func(sound Sound) (err error) {
		if j.made.Kind == wire.KindTranscript {
			content, err = d.transcribe(ctx, j, sound)
			return err
		}
		if sound.Seconds()-j.from < shortestSample {
			return ErrSample
		}
		if content, err = ask(ctx, d.Config, request{Task: j.made.Kind}, sound, j.from, j.to); err == nil {
			content, err = readProfile(content)
		}
		return err
	})
	defer clear(content)
	if err = cmp.Or(err, d.stillStands(ctx, j)); err != nil {
		return err
	}
	earlier, err := d.rows().Recorded(ctx, j.made.Kind)
	if err == nil {
		err = d.keep(ctx, j, content)
	}
	for _, old := range earlier {
		if err == nil && old.Origin == j.made.Origin {
			if err = d.Intake.Destroy(ctx, j.actor, old); errors.Is(err, catalog.ErrOnHold) {
				err = nil
			}
		}
	}
	return err
}

// transcribe gives the program the voice profiles of those who were present, and of no one else.
func (d *Desk) transcribe(ctx context.Context, j job, sound Sound) ([]byte, error) {
	profiles, err := d.rows().Recorded(ctx, wire.KindVoiceProfile)
	family, familyErr := d.rows().Family(ctx, j.recording.Patient)
	if err = cmp.Or(err, familyErr); err != nil {
		return nil, err
	}
	asked, speakers := request{Task: wire.KindTranscript}, []rings.ID{}
	for _, profile := range profiles {
		isPresent := j.recording.Includes(profile.Origin) || slices.ContainsFunc(family, func(p catalog.Patient) bool { return p.ID == profile.Origin })
		if !isPresent || profile.Expires <= time.Now().Unix() || slices.Contains(speakers, profile.Origin) {
			continue
		}
		voice, err := d.useProfile(ctx, j.actor, profile)
		if err != nil {
			return nil, err
		}
		if voice != nil {
			asked.Profiles, speakers = append(asked.Profiles, voice), append(speakers, profile.Origin)
		}
	}
	output, err := ask(ctx, d.Config, asked, sound, j.from, j.to)
	if err != nil {
		return nil, err
	}
	transcript, err := readTranscript(output, speakers, sound.Seconds())
	if err != nil {
		return nil, err
	}
	return json.Marshal(transcript)
}

// useProfile audits the read of a profile, and returns nil for one whose consent has ended.
func (d *Desk) useProfile(ctx context.Context, actor policy.Actor, profile catalog.Capture) ([]byte, error) {
	if allowed, err := d.isAllowed(ctx, profile); !allowed {
		return nil, err
	}
	if err := d.rows().Record(ctx, profile.RecordedEvent(d.Intake.Site, audit.TypeView, "voice_profile_used", actor)); err != nil {
		return nil, err
	}
	return d.read(ctx, profile)
}

// keep stores the object before its row, which has its only key.
func (d *Desk) keep(ctx context.Context, j job, content []byte) error {
	owner, err := d.Intake.Patients.Patient(ctx, j.made.Patient)
	if err != nil {
		return err
	}
	row, ref, dataKey := j.made, d.rows().Ref(rings.Local, rings.NewID()), rings.NewKey()
	row.ID, row.Object, row.Record, row.Device, row.Taken = ref.ID, ref.ID, rings.NewID(), d.Intake.Site.Device, time.Now().Unix()
	row.DataKey, row.Fingerprint = ring1.WrapKey(owner.Key, dataKey, ref), d.Intake.Index.MAC([]byte(ref.String()))
	row.State, row.Reason = catalog.StateRefused, wire.KindRecording
	event := row.RecordedEvent(d.Intake.Site, audit.TypeAction, "transcript_made", j.actor)
	if row.Kind == wire.KindVoiceProfile {
		event = row.RecordedEvent(d.Intake.Site, audit.TypeVoiceProfileCreated, "voice_profile_created", j.actor)
	}
	err = d.Corrections.Store(ctx, j.actor, j.recording, ref, dataKey, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if err != nil {
		return err
	}
	// Not cancelled, so that an error means that there is no row.
	if err = d.rows().AddDerived(context.WithoutCancel(ctx), row, event); err != nil {
		return errors.Join(err, d.Intake.Objects.Delete(ctx, ref))
	}
	return nil
}
