package policy

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// GateExport hands a sealed Ring 1 object to a business associate.
const GateExport rings.Code = "export"

// recheckBytes is how much of an export moves between two looks at its grounds.
const recheckBytes = 4 << 20

// Export permits a Ring 1 object to go to someone else, for [Destination.Send].
// It needs a gate from [Gate.Under] with a current agreement, current consent
// and a safe link, and an object that is sealed under dataKey. The key stays here.
func (g *Gate) Export(ctx context.Context, move Move, object store.Object, dataKey rings.Key) (Permit, error) {
	decision, err := g.enter(ctx, move, GateTransfer)
	if err != nil {
		return Permit{}, err
	}
	if move.To.Ring != rings.Local {
		return Permit{}, g.stop(ctx, decision, OutcomeRefused, ReasonWrongGate)
	}
	decision.Gate = GateExport
	if err := g.judge(ctx, &decision); err != nil {
		return Permit{}, err
	}
	_, err = sealed.Open(object, object.Size(), dataKey, move.To)
	if errors.Is(err, sealed.ErrDamaged) || errors.Is(err, sealed.ErrVersion) {
		return Permit{}, g.stop(ctx, decision, OutcomeHeld, ReasonNotSealed)
	}
	if err != nil {
		return Permit{}, err
	}
	permit, err := g.allow(ctx, decision, nil)
	if err == nil {
		permit.exported = &object
	}
	return permit, err
}

// Send stores the object that [Gate.Export] cleared. The grounds are checked
// again before its first byte, as it goes and after its last; if they have gone,
// nothing is left at the destination and the error is a [Refusal].
func (d Destination) Send(ctx context.Context, permit Permit) error {
	ref := permit.move.To
	if permit.exported == nil || !permit.names(d.Name, ref) {
		return ErrNoPermit
	}
	if err := permit.condition.check(ctx); err != nil {
		return err
	}
	object := *permit.exported
	content := &watched{source: io.NewSectionReader(object, 0, object.Size()), check: func() error { return permit.condition.check(ctx) }}
	if err := d.Store.Put(ctx, ref, object.Size(), content); err != nil {
		return cmp.Or(content.stopped, err)
	}
	err := permit.condition.check(ctx)
	if _, refused := errors.AsType[*Refusal](err); refused {
		return cmp.Or(d.Store.Delete(ctx, ref), err)
	}
	return err
}

// watched reads for as long as check passes.
type watched struct {
	source    io.Reader
	check     func() error
	unchecked int
	stopped   error
}

func (w *watched) Read(p []byte) (int, error) {
	if w.stopped == nil && w.unchecked >= recheckBytes {
		w.unchecked, w.stopped = 0, w.check()
	}
	if w.stopped != nil {
		return 0, w.stopped
	}
	n, err := w.source.Read(p[:min(len(p), recheckBytes)])
	w.unchecked += n
	return n, err
}
