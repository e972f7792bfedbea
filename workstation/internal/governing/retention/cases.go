package retention

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// endCases destroys each case in which nothing has changed for the whole term. Its photos and files have terms of their own.
func (r *run) endCases(ctx context.Context) error {
	then := before(r.report.AsOf, r.Rules.TermDays)
	for after := (rings.ID{}); r.Rules.TermDays > 0; {
		page, err := r.rows().Records.QuietSince(ctx, then, after, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, entry := range page {
			count := &r.report.CasesEnded
			if after = entry.ID; entry.Kind != recordrows.Case {
				count = new(int64)
			}
			event := r.registry().Site.Event(audit.TypeDelete, "case_expired", r.actor, r.rows().Ref(rings.Local, entry.ID))
			event.Patient, event.Reason, event.Payload.Product = entry.Patient, ReasonTermEnded, entry.Product
			if err := r.remove(ctx, entry.Patient, rings.ID{}, count, func() error {
				return r.rows().UnlessOnHold(ctx, entry.Patient, rings.ID{}, func() error { return r.rows().Records.Destroy(ctx, entry, then, event) })
			}); err != nil {
				return err
			}
		}
	}
	return nil
}
