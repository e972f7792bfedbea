package intake

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// An Answer is a capture's receipt, or why it has none.
type Answer struct {
	wire.Receipt
	Err error
}

// A taking is one capture on its way through intake.
type taking struct {
	Upload
	ref     rings.Ref
	permit  policy.Permit
	dataKey rings.Key
	// known is set if only its receipt was lost, and needsCopy unless our object is whole.
	known     *catalog.Capture
	needsCopy bool

	// These are set once it has been read back.
	fingerprint []byte
	found       subject
	glance      studies.Glance
	// buried is why it waits for a person to say whose it is.
	buried rings.Code

	Received
	duplicate bool
	err       error
}

// Accept stores an upload. The same upload again gets a receipt again, and
// content that is here already is kept once.
func (in *Intake) Accept(ctx context.Context, upload Upload) (wire.Receipt, error) {
	answer := in.AcceptAll(ctx, []Upload{upload})[0]
	return answer.Receipt, answer.Err
}

// AcceptAll is [Intake.Accept] for uploads from one device, which share their syncs and their commits.
// It reads their bodies in order.
func (in *Intake) AcceptAll(ctx context.Context, uploads []Upload) []Answer {
	takings, ends := make([]*taking, len(uploads)), make([]func(error), len(uploads))
	for i, upload := range uploads {
		id := upload.Manifest.Capture.ID
		takings[i] = &taking{Upload: upload, ref: in.Catalog.Ref(rings.Local, id), err: errBusy}
		if _, busy := in.uploading.LoadOrStore(id, true); !busy {
			defer in.uploading.Delete(id)
			takings[i].err = nil
		}
		_, ends[i] = observe.Step(ctx, "intake", id)
	}
	for _, step := range []func(context.Context, []*taking) error{in.admit, in.store, in.register} {
		if err := step(ctx, takings); err != nil {
			each(takings, func(*taking) error { return err })
		}
	}
	answers := make([]Answer, len(takings))
	for i, t := range takings {
		answers[i] = in.answerFor(ctx, t)
		ends[i](answers[i].Err)
	}
	in.Arrived.Ring()
	return answers
}

// each takes a step for the captures that have not failed.
func each(takings []*taking, step func(*taking) error) {
	for _, t := range takings {
		if t.err == nil {
			t.err = step(t)
		}
	}
}

func (in *Intake) answerFor(ctx context.Context, t *taking) Answer {
	err := t.err
	if t.known == nil && t.needsCopy && (t.duplicate && err == nil || ring1.IsLost(err)) {
		// No row names this object, and the edge still has its copy.
		err = errors.Join(err, in.Objects.Delete(ctx, t.ref))
	}
	if errors.Is(err, catalog.ErrErased) {
		// The patient was erased just as it came. Sent again, it gets a new one, so the edge must not give up.
		return Answer{Err: errBusy}
	}
	if t.isResumable() && (err == nil || ring1.IsLost(err)) {
		_ = os.Remove(in.partPath(t.Device.ID, t.ref.ID)) // or else it is abandoned
	}
	if ring1.IsLost(err) && t.Offset > 0 {
		// The damage may be in our part, so the edge must not give up on its copy.
		err = errResume
	}
	if err != nil {
		return Answer{Err: err}
	}
	in.Log.Debug("capture stored", safelog.ID("capture", t.ref.ID), safelog.Bool("duplicate", t.duplicate))
	return Answer{Receipt: wire.Receipt{Version: wire.Version, Capture: t.ref.ID, Size: t.Size, Duplicate: t.duplicate}}
}

// admit asks the gate for each capture. One event covers their transfer and the reads that intake
// makes. It is committed with the edge's own events, before any of the permits is used.
func (in *Intake) admit(ctx context.Context, takings []*taking) error {
	var events []audit.Event
	var transfer audit.Event
	var allowed []rings.ID
	each(takings, func(t *taking) (err error) {
		device, captured := t.Device, t.Manifest.Event
		// A device speaks for itself and for this capture alone.
		if captured.Device != device.ID || captured.Tenant != device.Tenant || captured.Subtype != policy.GateCapture || len(captured.Captures) > 0 ||
			captured.Actor != (policy.Actor{Kind: policy.ActorDevice, ID: device.ID}) ||
			captured.To != t.Manifest.Capture || captured.To.Tenant != device.Tenant {
			return wire.ErrManifest
		}
		t.permit, err = policy.NewGate(in.Site.Tenant, func(_ context.Context, decision policy.Decision) error {
			if decision.Outcome != policy.OutcomeAllowed {
				events = append(events, in.Site.Decision(decision))
			} else {
				events, transfer, allowed = append(events, captured), in.Site.Decision(decision), append(allowed, t.ref.ID)
			}
			return nil
		}).Carry(ctx, policy.Move{Actor: captured.Actor, From: t.Manifest.Capture, To: t.ref, Destination: destination})
		return err
	})
	if events = append(events, audit.Cover(allowed, transfer)...); len(events) > 0 {
		if err := in.Catalog.Record(ctx, events...); err != nil {
			return err
		}
	}
	each(takings, func(t *taking) (err error) {
		if t.dataKey, err = in.Secret.Unwrap(t.Manifest.DataKey, t.ref); err != nil {
			return err
		}
		return in.recognise(ctx, t)
	})
	return nil
}

// recognise finds a capture whose receipt was lost. The edge is about to delete its copy, so ours must still be whole.
func (in *Intake) recognise(ctx context.Context, t *taking) error {
	known, err := in.Catalog.CaptureByObject(ctx, t.ref.ID)
	if t.needsCopy = errors.Is(err, catalog.ErrNotFound); t.needsCopy {
		return nil
	}
	if err != nil {
		return err
	}
	if t.known = &known; known.Device != t.Device.ID {
		return wire.ErrManifest
	}
	err = in.readBack(ctx, known)
	if t.needsCopy = ring1.IsLost(err) && !errors.Is(err, keystore.ErrNoKey) && !errors.Is(err, catalog.ErrErased); t.needsCopy {
		return nil
	}
	return err
}

// store writes the objects, in place of what an interrupted attempt may have left.
func (in *Intake) store(ctx context.Context, takings []*taking) error {
	return objectstore.Together(in.Objects, func(objects store.Store) error {
		for i, t := range takings {
			if t.err == nil && t.needsCopy {
				if err := in.storeOne(ctx, objects, t); err != nil {
					return err
				}
			} else if i < len(takings)-1 {
				_, _ = io.Copy(io.Discard, t.Body) // if it was cut, the next one is too
			}
		}
		return nil
	})
}

func (in *Intake) storeOne(ctx context.Context, objects store.Store, t *taking) error {
	if err := objects.Delete(ctx, t.ref); err != nil {
		return err
	}
	object := t.Body
	if t.isResumable() {
		whole, err := in.gather(t.Upload)
		if err != nil {
			return err
		}
		defer whole.Close()
		object = io.NewSectionReader(whole, 0, t.Size)
	}
	return policy.Destination{Name: destination, Store: objects}.Copy(ctx, t.permit, t.ref, t.Size, object)
}
