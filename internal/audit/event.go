// Package audit defines the audit event, and the export that anyone holding the
// public audit key can verify.
package audit

import (
	"regexp"
	"time"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// Version is that of the event's JSON form.
const Version = 1

// SubtypeMove is the subtype of a move that no gate serves. Any other move has its gate's name.
const SubtypeMove rings.Code = "move"

// The decisions on a series say which of the two they are about.
const (
	PurposeRecords rings.Code = "records"
	PurposeImages  rings.Code = "images"
)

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
	Target rings.Ref `json:"target,omitzero"`
	// Captures, if set, are all that the event is about. Target is then the first of them.
	Captures    []rings.ID `json:"captures,omitempty"`
	TargetKind  rings.Code `json:"target_kind,omitempty"` // user, document or record; unset means record
	To          rings.Ref  `json:"to,omitzero"`
	Destination rings.Code `json:"destination,omitempty"`
	Outcome     rings.Code `json:"outcome"`
	Reason      rings.Code `json:"reason,omitempty"`

	// Patient is whose data it was, by the catalog's id. Never a pseudonym.
	Patient rings.ID `json:"patient,omitzero"`
	// Represented and DelegationRole are set together, when the actor stands in for a patient.
	Represented    rings.ID   `json:"represented_patient,omitzero"`
	DelegationRole rings.Code `json:"delegation_role,omitempty"`
	Payload        Payload    `json:"payload,omitzero"`
}

// A Payload is what only some events have. Like the event, it has no room for text.
type Payload struct {
	// Record is the consent record, hold, merge or certificate that the event made or ended.
	Record rings.ID `json:"record,omitzero"`
	// Agreement and Consent are the grounds of a move.
	Agreement rings.ID `json:"agreement,omitzero"`
	Consent   rings.ID `json:"consent,omitzero"`
	// Product is the one whose record it was.
	Product rings.ID `json:"product,omitzero"`
	// Other is the second patient of a merge, or the account that was acted on.
	Other   rings.ID   `json:"other,omitzero"`
	Purpose rings.Code `json:"purpose,omitempty"`
	Count   int64      `json:"count,omitempty"`
	Expires time.Time  `json:"expires_at,omitzero"`
	// Again says that the gate has judged these captures once more with their series, and decided as before.
	Again bool `json:"again,omitempty"`

	// A support session has all three, and Expires. A sign-in has Session alone.
	Session    rings.ID `json:"session,omitzero"`
	Tenant     rings.ID `json:"tenant,omitzero"`
	ApprovedBy rings.ID `json:"approved_by,omitzero"`
	// Method is how someone signed in, and Role what they were given.
	Method rings.Code `json:"method,omitempty"`
	Role   rings.Code `json:"role,omitempty"`

	Zone     rings.ID   `json:"zone,omitzero"`
	Modality rings.Code `json:"modality,omitempty"`
	Meeting  rings.ID   `json:"meeting,omitzero"`
	Profile  rings.ID   `json:"profile,omitzero"`

	// Setting is the dotted key of a setting that changed, and never its value.
	Setting string `json:"setting,omitempty"`
	// Key is the root key that was rotated, or rewrapped to.
	Key rings.Code `json:"key,omitempty"`

	// UserDevice is the browser that the actor used.
	UserDevice rings.ID `json:"user_device,omitzero"`
	// Version is that of the text that was published, shown or answered.
	Version int64 `json:"version,omitempty"`

	// Correlation is the API request that the event was part of.
	Correlation rings.ID `json:"correlation,omitzero"`
	// Emitter is the client that acted for the actor, or through which another system reported the event; Received is when.
	Emitter  rings.ID  `json:"emitter,omitzero"`
	Received time.Time `json:"received_at,omitzero"`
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
	if d.Batch != nil {
		if event.Payload.Purpose = PurposeRecords; d.Batch.OfImages {
			event.Payload.Purpose = PurposeImages
		}
		return event.Covering(d.Batch.Captures)
	}
	return event
}

// Stopped returns e as an action that was held or refused.
func (e Event) Stopped(outcome, reason rings.Code) Event {
	e.Outcome, e.Reason = outcome, reason
	return e
}

// WellFormed reports whether e has no room for free text, and has what its type
// demands. Events that come from another machine must pass it.
func (e Event) WellFormed() bool {
	p := e.Payload
	for _, code := range []rings.Code{
		e.Actor.Kind, e.TargetKind, e.Destination, e.Reason, e.DelegationRole, p.Purpose, p.Method, p.Role, p.Modality, p.Key,
	} {
		if code != "" && !code.Valid() {
			return false
		}
	}
	delegated := !e.Represented.IsZero()
	switch {
	case len(e.Captures) > MaxCaptures, len(e.Captures) > 0 && e.Captures[0] != e.Target.ID:
		return false
	case delegated != (e.DelegationRole != ""), e.Type == TypeDelegated && !delegated:
		return false
	case e.Type == TypeSupportGranted || e.Type == TypeSupportExpired:
		if p.Session.IsZero() || p.Tenant != e.Tenant || p.ApprovedBy.IsZero() || p.Expires.IsZero() {
			return false
		}
	}
	return e.Version == Version && e.Type.Valid() && e.Subtype.Valid() && e.Outcome.Valid() &&
		!e.ID.IsZero() && !e.Tenant.IsZero() && !e.Device.IsZero() && !e.Time.IsZero() &&
		(p.Setting == "" || IsSettingKey(p.Setting))
}

// IsSettingKey reports whether an event may name a setting so.
func IsSettingKey(name string) bool { return settingKey.MatchString(name) }

var settingKey = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,47}(\.[a-z][a-z0-9_-]{0,47}){0,5}$`)
