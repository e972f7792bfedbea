// Package audit defines the audit event, and the export that anyone holding the
// public audit key can verify.
package audit

import (
	"time"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// Version is that of the event's JSON form.
const Version = 1

// A Type is the broad kind of an event. Its subtype says more.
type Type string

// The types in use.
const (
	TypeLogin  Type = "Login"
	TypeView   Type = "View"           // data was read
	TypeShare  Type = "Share"          // data moved, or was stopped from moving
	TypeAction Type = "ActionLaunched" // someone set work going
)

// SubtypeMove is the subtype of a move that no gate serves. Any other move has its gate's name.
const SubtypeMove rings.Code = "move"

// An Event is one attributable action. It holds ids and codes alone, so it can
// outlive the patient's data.
type Event struct {
	Version int          `json:"version"`
	ID      rings.ID     `json:"id"`
	Time    time.Time    `json:"time"`
	Tenant  rings.ID     `json:"tenant"`
	Type    Type         `json:"type"`
	Subtype rings.Code   `json:"subtype"`
	Actor   policy.Actor `json:"actor"`
	// Device is the edge, workstation or cloud worker on which it happened.
	Device rings.ID `json:"device"`
	// Target is the object acted on, or the source of a move.
	Target      rings.Ref  `json:"target,omitzero"`
	To          rings.Ref  `json:"to,omitzero"`
	Destination rings.Code `json:"destination,omitempty"`
	Outcome     rings.Code `json:"outcome"`
	Reason      rings.Code `json:"reason,omitempty"`
}

// A Source makes the events of one device.
type Source struct{ Tenant, Device rings.ID }

// System is the device acting by itself.
func (s Source) System() policy.Actor { return policy.Actor{Kind: policy.ActorSystem, ID: s.Device} }

// Event returns an event for something that actor was allowed to do just now.
func (s Source) Event(kind Type, subtype rings.Code, actor policy.Actor, target rings.Ref) Event {
	return Event{
		Version: Version, ID: rings.NewID(), Time: time.Now().UTC(), Tenant: s.Tenant, Device: s.Device,
		Type: kind, Subtype: subtype, Actor: actor, Target: target, Outcome: policy.OutcomeAllowed,
	}
}

// Decision returns the event for what a gate decided.
func (s Source) Decision(d policy.Decision) Event {
	event := s.Event(TypeShare, d.Gate, d.Move.Actor, d.Move.From)
	if d.Gate == "" {
		event.Subtype = SubtypeMove
	}
	event.To, event.Destination, event.Outcome, event.Reason = d.Move.To, d.Move.Destination, d.Outcome, d.Reason
	return event
}

// Stopped returns e as an action that was held or refused.
func (e Event) Stopped(outcome, reason rings.Code) Event {
	e.Outcome, e.Reason = outcome, reason
	return e
}

// WellFormed reports whether e has no room for free text. Events that come from
// another machine must pass it.
func (e Event) WellFormed() bool {
	for _, code := range []rings.Code{e.Actor.Kind, e.Destination, e.Reason} {
		if code != "" && !code.Valid() {
			return false
		}
	}
	knownType := e.Type == TypeLogin || e.Type == TypeView || e.Type == TypeShare || e.Type == TypeAction
	return e.Version == Version && knownType && e.Subtype.Valid() && e.Outcome.Valid() &&
		!e.ID.IsZero() && !e.Tenant.IsZero() && !e.Device.IsZero() && !e.Time.IsZero()
}
