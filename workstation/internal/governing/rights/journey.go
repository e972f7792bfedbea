package rights

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Journey says where a capture is and what was decided of it. It holds ids and codes alone.
func (d *Desk) Journey(ctx context.Context, id rings.ID) (wire.Journey, error) {
	journey := wire.Journey{Capture: id, Places: []wire.Whereabouts{}, Steps: []wire.Step{}}
	var wasCaptured bool
	for event, err := range d.rows().FindEvents(ctx, audit.Filter{Target: id}) {
		if err != nil {
			return journey, err
		}
		if wasCaptured = wasCaptured || event.Subtype == policy.GateCapture; event.Type != audit.TypeView {
			journey.Steps = append(journey.Steps, stepOf(event))
		}
	}
	capture, err := d.rows().Capture(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) && wasCaptured {
		return journey, nil
	}
	if err != nil {
		return journey, err
	}
	journey.Patient = capture.Patient
	journey.Places, err = d.Places(ctx, capture)
	return journey, err
}

func stepOf(event audit.Event) wire.Step {
	step := wire.Step{
		Time: event.Time, Event: event.ID, What: event.Subtype, Actor: event.Actor, Destination: event.Destination,
		Outcome: event.Outcome, Agreement: event.Payload.Agreement, Consent: event.Payload.Consent,
	}
	if event.Outcome != policy.OutcomeAllowed {
		step.Reason = new(gate.Explain(event.Reason))
	}
	return step
}

// Places lists where a capture is, and where it waits to go.
func (d *Desk) Places(ctx context.Context, capture catalog.Capture) (places []wire.Whereabouts, err error) {
	add := func(ring rings.Ring, place, state, reason rings.Code) {
		if places = append(places, wire.Whereabouts{Ring: ring, Place: place, State: state}); reason != "" && state != catalog.StatePending {
			places[len(places)-1].Reason = new(gate.Explain(reason))
			d.rows().NameAttribute(ctx, capture.ID, places[len(places)-1].Reason)
		}
	}
	if !capture.LocalSince.IsZero() {
		add(rings.Local, "workstation", catalog.StateStored, "")
	}
	copies, err := d.rows().CopiesOfObject(ctx, capture.Object)
	if err != nil {
		return nil, err
	}
	for _, k := range copies {
		add(rings.Local, k.Destination, k.State, k.Reason)
	}
	image, err := d.rows().Image(ctx, capture.ID)
	switch {
	case capture.RecordExpired:
		add(rings.Features, destinations.Ring2, "expired", "")
	case capture.State != catalog.StateRing2:
		add(rings.Features, destinations.Ring2, capture.State, capture.Reason)
	case image.Held != "":
		add(rings.Features, destinations.Ring2, "image_held", image.Held)
	default:
		add(rings.Features, destinations.Ring2, catalog.StateStored, "")
	}
	return places, err
}
