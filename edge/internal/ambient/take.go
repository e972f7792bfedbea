package ambient

import (
	"context"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const maxParticipants = 100

var (
	errLength = fault.New("bad_length", "seconds is missing, or over the limit in the section [zones]", "ask for less")
	errExpiry = fault.New("bad_expiry", "expires is missing, comes before the end, or is past zones.longest_retention",
		"say when it is to be destroyed, as in 2030-01-31T17:00:00Z")
	errNotNotified = fault.New("participants_not_notified", "a recording needs from 1 to 100 participants, each of them notified",
		`tell everyone present, then list each as {"id": ID, "notified": true}`)
	errNoStream     = fault.New("zone_has_no_stream", "nothing is being streamed to the zone", "start its microphone or camera")
	errRecording    = fault.New("zone_is_recorded", "a clip or a recording of the zone is being made", "stop that one first")
	errNotRecording = fault.New("zone_not_recorded", "no clip or recording of the zone is being made", "nothing needs doing: it has ended")
	errNothingHeard = fault.New("nothing_recorded", "the stream ended before anything was recorded", "start the stream, and ask again")
)

// An Order asks for a clip or a recording, from now on.
type Order struct {
	// Seconds is its length. A recording may be stopped sooner, and without it runs to the limit.
	Seconds      int64         `json:"seconds"`
	Expires      time.Time     `json:"expires"`
	Participants []Participant `json:"participants"`
}

// A Participant is someone present at a recording, under an opaque id that the practice keeps.
type Participant struct {
	ID       rings.ID `json:"id"`
	Notified bool     `json:"notified"`
}

// A take is a clip or a recording. Only its feed's goroutine writes to it.
type take struct {
	zones   *Zones
	details spool.Details
	actor   policy.Actor
	left    time.Duration
	cutoff  time.Time
	stopped atomic.Bool

	pipe    *io.PipeWriter
	sealing task.Group
	capture rings.ID
}

// Record starts a capture of kind [wire.KindClip] or [wire.KindRecording], once that is audited.
func (z *Zones) Record(kind rings.Code, actor policy.Actor, id rings.ID, order Order) error {
	z.mu.Lock()
	defer z.mu.Unlock()
	zone, err := z.find(id)
	if err != nil {
		return err
	}
	subtype, longest := wire.EventClipStarted, int64(z.LongestClip/time.Second)
	if kind == wire.KindRecording {
		subtype, longest = wire.EventRecordingStarted, int64(z.LongestRecording/time.Second)
		if order.Seconds == 0 {
			order.Seconds = longest
		}
	}
	started, running := z.event(subtype, actor, zone), z.feeds[id]
	length, now := time.Duration(order.Seconds)*time.Second, time.Now()
	switch {
	case !zone.Active:
		return z.refuse(started, errInactive)
	case order.Seconds < 1 || order.Seconds > longest:
		return z.refuse(started, errLength.With("limit", longest))
	case order.Expires.Before(now.Add(length)) || order.Expires.After(now.Add(z.LongestRetention)):
		return z.refuse(started, errExpiry)
	case kind == wire.KindRecording && len(order.Participants) == 0, len(order.Participants) > maxParticipants,
		slices.ContainsFunc(order.Participants, func(p Participant) bool { return p.ID.IsZero() || !p.Notified }):
		return z.refuse(started, errNotNotified)
	case running == nil:
		return z.refuse(started, errNoStream)
	case running.take.Load() != nil:
		return z.refuse(started, errRecording)
	}
	var audited []audit.Event
	for _, participant := range order.Participants {
		notified := z.event(wire.EventParticipant, actor, zone)
		notified.To = rings.Ref{Tenant: notified.Tenant, Ring: rings.Local, ID: participant.ID}
		audited = append(audited, notified)
	}
	if err := z.Journal.Record(append(audited, started)...); err != nil {
		return err
	}
	running.take.Store(&take{
		zones: z, actor: actor, left: length, cutoff: order.Expires,
		details: spool.Details{Label: wire.Label{Kind: kind, Origin: id, Expires: order.Expires.UTC()}},
	})
	return nil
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
			return zone, z.Journal.Record(event)
		}
	}
	return Zone{}, z.refuse(event, errNotRecording)
}

func (t *take) write(ctx context.Context, raw medium, piece []byte) {
	if t.stopped.Load() || len(piece) == 0 {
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
	return t.left < time.Millisecond || t.stopped.Load() || time.Now().After(t.cutoff)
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
	event := z.event(subtype, t.actor, f.zone)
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
