// Package recordings ties a recording to those who were present, and keeps what the operator's program makes of it.
//
// A transcript and a voice profile are captures that expire, as a recording is. So each is sealed under its patient's
// key, is reached by erasure, export and holds, and gets into no backup, archive or outer ring.
package recordings

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// The types of consent that a patient gives.
const (
	ConsentTranscript rings.Code = "transcription"
	ConsentProfile    rings.Code = "voice_profile"
)

const sweepEvery = 30 * time.Second

// ErrStaff reports a participant who has no account.
var ErrStaff = fault.New("not_staff", "someone who is listed as present has no account", "choose them from the list of colleagues")

// A Desk is safe for concurrent use. Its callers decide who may reach a recording.
type Desk struct {
	Config      Config
	Intake      *intake.Intake
	Consent     *consent.Book
	Corrections *corrections.Desk
	// Account says whether there is such an account, and whether it is in use.
	Account func(rings.ID) (known, enabled bool)
	// Ordered rings when the program has work.
	Ordered task.Bell

	mu sync.Mutex
	// queue starts with the job that is running. failures has why the last job on a recording came to nothing.
	queue    []job
	failures map[rings.ID]wire.Reason
}

func (d *Desk) rows() *catalog.Catalog { return d.Intake.Catalog }

// Recording returns a clip or a recording that has not expired, or is on hold.
func (d *Desk) Recording(ctx context.Context, id rings.ID) (catalog.Capture, error) {
	capture, err := d.Intake.Recorded(ctx, id)
	if err == nil && !(wire.Label{Kind: capture.Kind}).IsRecorded() {
		err = catalog.ErrNotFound
	}
	return capture, err
}

// PatientOf returns nil for what has only a stand-in.
func (d *Desk) PatientOf(ctx context.Context, capture catalog.Capture) (*wire.PatientRecord, error) {
	family, err := d.Intake.Patients.Family(ctx, capture.Patient)
	if err != nil || family[0].Identity.IsNobody() {
		return nil, err
	}
	return new(family[0].Shown()), nil
}

// Shown returns a recording as the API gives it.
func (d *Desk) Shown(ctx context.Context, capture catalog.Capture) (shown wire.Recording, err error) {
	shown = wire.Recording{ID: capture.ID, Kind: capture.Kind, Taken: time.Unix(capture.Taken, 0).UTC(), Expires: time.Unix(capture.Expires, 0).UTC()}
	if m := capture.Meeting; m != nil {
		shown.Meeting, shown.Staff = m.ID, slices.DeleteFunc(append([]rings.ID{m.Operator}, m.Participants...), rings.ID.IsZero)
	}
	shown.Patient, err = d.PatientOf(ctx, capture)
	return shown, err
}

// WithSound opens a recording for as long as use runs. The caller commits the audit event first.
func (d *Desk) WithSound(ctx context.Context, recording catalog.Capture, use func(Sound) error) error {
	content, err := d.Intake.Open(ctx, recording)
	if err != nil {
		return err
	}
	defer content.Close()
	sound, err := ReadSound(content, content.Size())
	if err != nil {
		return err
	}
	return use(sound)
}

func (d *Desk) read(ctx context.Context, capture catalog.Capture) ([]byte, error) {
	content, err := d.Intake.Open(ctx, capture)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(io.NewSectionReader(content, 0, content.Size()))
}

// Hear returns a recording with its transcript. The caller commits the audit event first.
func (d *Desk) Hear(ctx context.Context, recording catalog.Capture) (hearing wire.Hearing, err error) {
	// Before the transcript is looked for, so that work which has ended always shows its result.
	hearing.Working, hearing.Failure = d.progress(recording.ID)
	if hearing.Recording, err = d.Shown(ctx, recording); err != nil {
		return hearing, err
	}
	hearing.HasProgram = len(d.Config.Command) > 0
	err = d.WithSound(ctx, recording, func(sound Sound) error {
		hearing.Seconds = sound.Seconds()
		return nil
	})
	if err != nil && !errors.Is(err, ErrNotSound) {
		return hearing, err
	}
	transcripts, err := d.rows().TranscriptsOf(ctx, recording)
	if err != nil || len(transcripts) == 0 {
		return hearing, err
	}
	if allowed, err := d.isAllowed(ctx, transcripts[0]); !allowed {
		return hearing, err
	}
	text, err := d.read(ctx, transcripts[0])
	return hearing, cmp.Or(err, json.Unmarshal(text, &hearing.Transcript))
}

// Assign says who was present. A recording that had no meeting gets an id, and one that changes its patient loses what was made of it for them.
func (d *Desk) Assign(ctx context.Context, actor policy.Actor, id rings.ID, said wire.Attendance) error {
	recording, err := d.Recording(ctx, id)
	if err != nil {
		return err
	}
	meeting := *cmp.Or(recording.Meeting, &wire.Meeting{ID: rings.NewID()})
	meeting.Participants = nil
	for _, person := range said.Staff {
		if known, _ := d.Account(person); !known && !recording.Includes(person) || person.IsZero() {
			return ErrStaff
		}
		if person != meeting.Operator && !slices.Contains(meeting.Participants, person) {
			meeting.Participants = append(meeting.Participants, person)
		}
	}
	if !said.Patient.IsZero() {
		err := d.Corrections.Move(ctx, actor, []catalog.Capture{recording}, said.Patient, "wrong_patient")
		if err == nil {
			err = d.unlearn(ctx, actor, recording.Patient, meeting.ID)
		}
		if err != nil && !errors.Is(err, corrections.ErrSamePatient) {
			return err
		}
		recording.Patient = said.Patient
	}
	recording.Meeting = &meeting
	return d.rows().SetMeeting(ctx, id, meeting, recording.RecordedEvent(d.Intake.Site, audit.TypeAction, "recording_assigned", actor))
}

// unlearn destroys a patient's voice profile that was made at a meeting which was not theirs.
func (d *Desk) unlearn(ctx context.Context, actor policy.Actor, patient, meeting rings.ID) error {
	profiles, err := d.rows().Recorded(ctx, wire.KindVoiceProfile)
	for _, profile := range profiles {
		if err == nil && profile.Origin == patient && profile.Meeting != nil && profile.Meeting.ID == meeting {
			err = d.Intake.Destroy(ctx, actor, profile)
		}
	}
	return err
}

// isAllowed reports whether a transcript or a voice profile may be made, kept and used.
func (d *Desk) isAllowed(ctx context.Context, made catalog.Capture) (bool, error) {
	use := ConsentTranscript
	if made.Kind == wire.KindVoiceProfile {
		if use = ConsentProfile; made.Origin != made.Patient {
			_, enabled := d.Account(made.Origin)
			return enabled, nil
		}
	}
	patient, err := d.PatientOf(ctx, made)
	if err != nil || patient == nil {
		// Staff alone were present, and were told. Without a meeting, no one knows who was.
		return err == nil && made.Meeting != nil, err
	}
	word, err := d.Consent.Current(ctx, made.Patient, use)
	return err == nil && word.Lack(time.Now()) == "", err
}

// Sweep destroys each transcript and voice profile whose consent or account has ended, unless a hold keeps it.
func (d *Desk) Sweep(ctx context.Context) error {
	all, err := d.rows().Recorded(ctx, wire.KindTranscript, wire.KindVoiceProfile)
	for _, made := range all {
		allowed, failure := d.isAllowed(ctx, made)
		if failure == nil && !allowed {
			failure = d.Intake.Destroy(ctx, d.Intake.Site.System(), made)
		}
		if !errors.Is(failure, catalog.ErrOnHold) {
			err = cmp.Or(err, failure)
		}
	}
	return err
}

// Watch sweeps until ctx ends.
func (d *Desk) Watch(ctx context.Context) error {
	for task.Sleep(ctx, sweepEvery) {
		if err := d.Sweep(ctx); err != nil && ctx.Err() == nil {
			d.Intake.Log.Warn("cannot destroy a transcript or a voice profile; will keep trying", safelog.Err(err))
		}
	}
	return nil
}

// OfferConsents gives a site that has a program its two types of consent, for which an admin then writes the texts.
func (d *Desk) OfferConsents(ctx context.Context) error {
	if len(d.Config.Command) == 0 {
		return nil
	}
	types, err := d.Consent.Types(ctx)
	for code, name := range map[rings.Code]string{ConsentTranscript: "Transcripts of recordings", ConsentProfile: "Voice profile"} {
		if err == nil && !slices.ContainsFunc(types, func(t wire.ConsentType) bool { return t.Code == code }) {
			err = d.Consent.SaveType(ctx, d.Intake.Site.System(), code, wire.ConsentTypeSettings{Name: name})
		}
	}
	return err
}
