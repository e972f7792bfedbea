package policy

import (
	"context"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// GateNotice tells Ring 2 of a withdrawal, a merge or an erasure.
const GateNotice rings.Code = "notice"

// Notify clears a notice for Ring 2. A notice has no room for health data, and
// must arrive even after an agreement has ended, so it needs no grounds.
func (g *Gate) Notify(ctx context.Context, move Move, notice ring2doc.Note) (Record, error) {
	plain := NewGate(g.tenant, g.audit)
	decision, err := plain.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	decision.Gate = GateNotice
	return plain.clear(ctx, decision, notice)
}
