package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Recorded returns the captures of a kind that expires, the newest first.
func (c *Catalog) Recorded(ctx context.Context, kinds ...rings.Code) ([]Capture, error) {
	all, err := database.Query(ctx, c.db, (*Capture).fields, selectCaptures+`c.expires > 0 ORDER BY c.taken DESC, c.received DESC, c.id`, c.tenant)
	return slices.DeleteFunc(all, func(k Capture) bool { return !slices.Contains(kinds, k.Kind) }), err
}

// TranscriptsOf returns those of a recording, the newest first.
func (c *Catalog) TranscriptsOf(ctx context.Context, recording Capture) ([]Capture, error) {
	return database.Query(ctx, c.db, (*Capture).fields, selectCaptures+`c.series = ? AND c.kind = 'transcript' AND c.origin = ? ORDER BY c.received DESC`,
		c.tenant, recording.Series, recording.ID)
}

// AddDerived inserts what was made of a recording. Without a SeriesLookup it joins the series that it names.
func (c *Catalog) AddDerived(ctx context.Context, a Arrival, event audit.Event) error {
	a.Received = Now()
	return c.db.Write(ctx, func(tx database.Tx) (err error) {
		if err = c.checkAlive(tx, a.Patient); err == nil && a.SeriesLookup != nil {
			a.Series, err = c.series(tx, a.Patient, a.SeriesLookup)
		}
		if err != nil {
			return err
		}
		return cmp.Or(c.insert(tx, a), c.appendEvents(tx, event))
	})
}

// SetMeeting says who was present at a recording.
func (c *Catalog) SetMeeting(ctx context.Context, recording rings.ID, meeting wire.Meeting, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound, `UPDATE captures SET meeting = ? WHERE tenant = ? AND id = ?`, asJSON{meeting}, c.tenant, recording)
}

// Includes reports whether an account was present at a recording, or is the speaker of a voice profile.
func (c Capture) Includes(account rings.ID) bool {
	if c.Kind == wire.KindVoiceProfile {
		return c.Origin == account
	}
	return c.Meeting != nil && (c.Meeting.Operator == account || slices.Contains(c.Meeting.Participants, account))
}

// RecordedEvent returns an event about a recording, or about what was made of one.
func (c Capture) RecordedEvent(site audit.Source, kind audit.Type, subtype rings.Code, actor policy.Actor) audit.Event {
	event := site.Event(kind, subtype, actor, rings.Ref{Tenant: site.Tenant, Ring: rings.Local, ID: c.ID})
	if event.Patient = c.Patient; c.Meeting != nil {
		event.Payload.Meeting = c.Meeting.ID
	}
	if c.Kind == wire.KindVoiceProfile {
		event.Payload.Profile, event.Payload.Other = c.ID, c.Origin
	}
	return event
}

// EndEvent returns the event for the destruction of a capture that expires.
func (c Capture) EndEvent(site audit.Source, actor policy.Actor) audit.Event {
	switch c.Kind {
	case wire.KindVoiceProfile:
		return c.RecordedEvent(site, audit.TypeVoiceProfileDeleted, "voice_profile_deleted", actor)
	case wire.KindTranscript:
		return c.RecordedEvent(site, audit.TypeRecordingExpired, "transcript_destroyed", actor)
	}
	return c.RecordedEvent(site, audit.TypeRecordingExpired, wire.EventRecordingExpired, actor)
}
