package ambient

import (
	"cmp"
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

var (
	errCamera = fault.New("camera_keeps_no_video", "a camera zone keeps only a measure of motion, and never its pictures",
		"take a photo in a capture session, or ask an audio zone")
	errLength = fault.New("bad_length", "seconds is missing, or over the limit in the section [zones]", "ask for less")
	errExpiry = fault.New("bad_expiry", "expires is missing, comes before the end, or is past zones.longest_retention",
		"say when it is to be destroyed, as in 2030-01-31T17:00:00Z")
	errNotNotified = fault.New("participants_not_notified", "a recording needs its patient or from 1 to 100 other participants, each of them notified",
		"tell everyone present, and confirm that for each")
	errNoStream     = fault.New("zone_has_no_stream", "nothing is being streamed to the zone", "start its microphone or camera")
	errRecording    = fault.New("zone_is_recorded", "a clip or a recording of the zone is being made", "stop that one first")
	errNotRecording = fault.New("zone_not_recorded", "no clip or recording of the zone is being made", "nothing needs doing: it has ended")
	errNothingHeard = fault.New("nothing_recorded", "the stream ended before anything was recorded", "start the stream, and ask again")
)

// A take is a clip or a recording. Only its feed's goroutine writes to it.
type take struct {
	zones   *Zones
	details spool.Details
	actor   policy.Actor
	// visit, if set, ends the take, so that it never holds the next patient.
	visit   *session.Session
	left    time.Duration
	cutoff  time.Time
	stopped atomic.Bool

	pipe    *io.PipeWriter
	sealing task.Group
	capture rings.ID
}

// Record starts a capture of kind [wire.KindClip] or [wire.KindRecording], once that is audited.
// A recording has a meeting, whose id it returns, and belongs to the patient of visit if that is set.
func (z *Zones) Record(kind rings.Code, actor policy.Actor, id rings.ID, order wire.RecordingOrder, visit *session.Session) (meeting rings.ID, _ error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	zone, err := z.find(id)
	if err != nil {
		return meeting, err
	}
	subtype, longest := wire.EventClipStarted, int64(z.LongestClip/time.Second)
	if kind == wire.KindRecording {
		subtype, longest = wire.EventRecordingStarted, int64(z.LongestRecording/time.Second)
		order.Seconds = cmp.Or(order.Seconds, longest)
	}
	started, running := z.event(subtype, actor, zone), z.feeds[id]
	length, now := time.Duration(order.Seconds)*time.Second, time.Now()
	switch {
	case zone.Modality == Camera:
		err = errCamera
	case !zone.Active:
		err = errInactive
	case order.Seconds < 1 || order.Seconds > longest:
		err = errLength.With("limit", longest)
	case order.Expires.Before(now.Add(length)) || order.Expires.After(now.Add(z.LongestRetention)):
		err = errExpiry
	case !allAreNotified(kind, order, visit):
		err = errNotNotified
	case running == nil:
		err = errNoStream
	case running.take.Load() != nil:
		err = errRecording
	}
	if err != nil {
		return meeting, z.refuse(started, err)
	}
	t := &take{zones: z, actor: actor, visit: visit, left: length, cutoff: order.Expires, details: visit.Details(kind)}
	t.details.Origin, t.details.Expires = id, order.Expires.UTC()
	if kind == wire.KindRecording {
		t.details.Meeting = meetingOf(actor, order)
	}
	var audited []audit.Event
	notified := func(subtype rings.Code, who rings.ID) {
		event := t.event(subtype, zone)
		event.To = rings.Ref{Tenant: event.Tenant, Ring: rings.Local, ID: who}
		audited = append(audited, event)
	}
	for _, participant := range order.Participants {
		notified(wire.EventParticipant, participant.ID)
	}
	if visit != nil && order.PatientNotified != nil {
		notified(wire.EventPatientNotified, visit.ID)
	}
	if err := z.Journal.Record(append(audited, t.event(subtype, zone))...); err != nil {
		return meeting, err
	}
	running.take.Store(t)
	return t.details.Meeting.ID, nil
}

// allAreNotified takes an order that says nothing of the patient to have them among its participants.
func allAreNotified(kind rings.Code, order wire.RecordingOrder, visit *session.Session) bool {
	if len(order.Participants) > wire.MaxParticipants || slices.ContainsFunc(order.Participants, func(p wire.Participant) bool { return p.ID.IsZero() || !p.Notified }) {
		return false
	}
	if visit != nil && order.PatientNotified != nil {
		return *order.PatientNotified
	}
	return kind == wire.KindClip || len(order.Participants) > 0
}

func meetingOf(operator policy.Actor, order wire.RecordingOrder) wire.Meeting {
	meeting := wire.Meeting{ID: rings.NewID(), Operator: operator.ID}
	for _, p := range order.Participants {
		if p.ID != operator.ID && !slices.Contains(meeting.Participants, p.ID) {
			meeting.Participants = append(meeting.Participants, p.ID)
		}
	}
	return meeting
}

func (t *take) event(subtype rings.Code, zone Zone) audit.Event {
	event := t.zones.event(subtype, t.actor, zone)
	event.Payload.Meeting = t.details.Meeting.ID
	return event
}

// Stop ends a zone's clip or recording early. What it has so far is kept.
func (z *Zones) Stop(actor policy.Actor, id rings.ID) (Zone, error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	zone, err := z.find(id)
	if err != nil {
		return Zone{}, err
	}
	event := z.event(wire.EventRecordingStopped, actor, zone)
	if running := z.feeds[id]; running != nil {
		if current := running.take.Load(); current != nil {
			current.stopped.Store(true)
			event.Payload.Meeting = current.details.Meeting.ID
			return zone, z.Journal.Record(event)
		}
	}
	return Zone{}, z.refuse(event, errNotRecording)
}

func (t *take) isStopped() bool { return t.stopped.Load() || t.visit.HasEnded() }

func (t *take) write(ctx context.Context, raw *sound, piece []byte) {
	if t.isStopped() || len(piece) == 0 {
		return
	}
	if t.pipe == nil {
		source, pipe := io.Pipe()
		t.pipe = pipe
		t.sealing.Go(func() (err error) {
			defer source.Close()
			t.capture, err = t.zones.Spool.Take(ctx, t.details, source)
			return err
		})
		_, _ = pipe.Write(raw.header()) // if it fails, so does the next
	}
	if _, err := t.pipe.Write(piece); err != nil {
		t.stopped.Store(true)
	}
}

// isOver counts a unit of the stream against the take's length.
func (t *take) isOver(unit time.Duration) bool {
	t.left -= unit
	return t.left < time.Millisecond || t.isStopped() || time.Now().After(t.cutoff)
}

// finish commits a take, and audits whether it was kept.
func (z *Zones) finish(f *feed, t *take) {
	f.take.Store(nil)
	err := error(errNothingHeard)
	if t.pipe != nil {
		_ = t.pipe.Close() // it never fails
		err = t.sealing.Wait()
	}
	subtype := wire.EventRecordingRetained
	if t.details.Kind == wire.KindClip {
		subtype = wire.EventClipRetained
	}
	event := t.event(subtype, f.zone)
	if err == nil {
		event.To = rings.Ref{Tenant: event.Tenant, Ring: rings.Local, ID: t.capture}
	} else {
		z.Log.Error("a clip or a recording was not kept", safelog.ID("zone", f.zone.ID), safelog.Err(err))
		event = event.Stopped(policy.OutcomeRefused, fault.CodeOf(err))
	}
	if err := z.Journal.Record(event); err != nil {
		z.Log.Error("cannot audit the end of a clip or a recording", safelog.ID("zone", f.zone.ID), safelog.Err(err))
	}
}
