package audit

import (
	"bytes"
	"encoding/json"
	"iter"
	"slices"

	"github.com/ringfence/ringfence/rings"
)

// MaxCaptures is the most that one event names, which keeps its line short enough for every verifier.
const MaxCaptures = 1000

// Covering returns e as the one event for all of captures, which are at least one. The first is its Target.
func (e Event) Covering(captures []rings.ID) Event {
	if e = e.about(captures[0]); len(captures) > 1 {
		e.Captures = captures
	}
	return e
}

// Cover returns as few events like e as name all of captures.
func Cover(captures []rings.ID, e Event) (events []Event) {
	for some := range slices.Chunk(captures, MaxCaptures) {
		e.ID = rings.NewID()
		events = append(events, e.Covering(some))
	}
	return events
}

// Each yields the event as it would be for each of its captures alone, or else the event itself.
func (e Event) Each() iter.Seq[Event] {
	return func(yield func(Event) bool) {
		if len(e.Captures) == 0 {
			yield(e)
		}
		for _, capture := range e.Captures {
			if !yield(e.about(capture)) {
				return
			}
		}
	}
}

func (e Event) about(capture rings.ID) Event {
	// A transfer keeps each capture's id.
	if e.To.ID == e.Target.ID && !e.To.ID.IsZero() {
		e.To.ID = capture
	}
	e.Target.ID, e.Captures = capture, nil
	return e
}

// CapturesIn returns those that a stored event names as a batch.
func CapturesIn(stored []byte) ([]rings.ID, error) {
	if !bytes.Contains(stored, []byte(`"captures":`)) {
		return nil, nil
	}
	var event struct{ Captures []rings.ID }
	err := json.Unmarshal(stored, &event)
	return event.Captures, err
}
