package policy

import (
	"context"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// GateFindings passes what clinicians have coded about a subject's photos.
const GateFindings rings.Code = "findings"

// Label passes findings from Ring 1 to Ring 2, on the same grounds as a capture. Of their texts,
// only codes of public systems go, and words from fixed lists.
func (g *Gate) Label(ctx context.Context, move Move, findings ring2doc.Findings) (Record, error) {
	// Its grounds are judged as a capture's are, and its events have a name of their own.
	named := *g
	named.audit = func(ctx context.Context, decision Decision) error {
		if decision.Gate == GateDeidentify {
			decision.Gate = GateFindings
		}
		return g.record(ctx, decision)
	}
	decision, err := named.enter(ctx, move, GateDeidentify)
	if err != nil {
		return Record{}, err
	}
	if findings.Subject.IsZero() {
		return Record{}, named.stop(ctx, decision, OutcomeRefused, ReasonIncompleteMove)
	}
	return named.clear(ctx, decision, findings.Public())
}
