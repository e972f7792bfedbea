package audit

import (
	"bytes"
	"encoding/json"
	"slices"
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A Filter chooses the events that agree with all of its fields that are set.
type Filter struct {
	Type             Type
	Subtype, Outcome rings.Code
	Actor            rings.ID
	// Target matches the id of an event's Target or To, or one of its Captures.
	Target, Device       rings.ID
	Patient, Represented rings.ID
	DelegationRole       rings.Code
	// From is included, and Until is not.
	From, Until time.Time
}

// Matches reports whether f chooses e.
func (f Filter) Matches(e Event) bool {
	return agrees(f.Type, e.Type) && agrees(f.Subtype, e.Subtype) && agrees(f.Outcome, e.Outcome) &&
		agrees(f.Actor, e.Actor.ID) && (agrees(f.Target, e.Target.ID) || f.Target == e.To.ID || slices.Contains(e.Captures, f.Target)) &&
		(agrees(f.Device, e.Device) || f.Device == e.Payload.UserDevice) &&
		agrees(f.Patient, e.Patient) && agrees(f.Represented, e.Represented) && agrees(f.DelegationRole, e.DelegationRole) &&
		!e.Time.Before(f.From) && (f.Until.IsZero() || e.Time.Before(f.Until))
}

func agrees[T comparable](wanted, got T) bool {
	var unset T
	return wanted == unset || wanted == got
}

// Reader returns a function that reads a stored event if f chooses it. It looks
// for the wanted words first, which is far quicker than parsing.
func (f Filter) Reader() func(stored []byte) (event Event, chosen bool, err error) {
	words := [][]byte{[]byte(f.Type), []byte(f.Subtype), []byte(f.Outcome), []byte(f.DelegationRole)}
	for _, id := range []rings.ID{f.Actor, f.Target, f.Device, f.Patient, f.Represented} {
		if !id.IsZero() {
			words = append(words, []byte(id.String()))
		}
	}
	return func(stored []byte) (Event, bool, error) {
		for _, word := range words {
			if !bytes.Contains(stored, word) {
				return Event{}, false, nil
			}
		}
		var event Event
		err := json.Unmarshal(stored, &event)
		return event, err == nil && f.Matches(event), err
	}
}

// An Entry is an event with its place in the log.
type Entry struct {
	Index int64 `json:"index"`
	Event Event `json:"event"`
}
