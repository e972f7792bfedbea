package cloud

import (
	"context"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// sweep deletes the drafts and summaries' tables that the notices have overtaken, and takes erased subjects out of the ledger.
func (j job) sweep(ctx context.Context, v view, known map[rings.ID]object) error {
	digest, newErasure := v.notices.digest(), false
	for id, o := range v.objects {
		newErasure = newErasure || o.Kind == ring2doc.KindNotice && o.Notice == nil && !o.same(known[id])
		if o.Swept == digest || o.Kind != kindDraft && o.Kind != ring2doc.KindTable {
			continue
		}
		overtaken, err := j.isOvertaken(ctx, id, o.Kind, v.notices)
		if err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, sealed.ErrDamaged) {
			return err
		}
		if o.Swept = digest; !overtaken && err == nil {
			v.objects[id] = o
			continue
		}
		delete(v.objects, id)
		if err := j.ring2.Store.Delete(ctx, j.inRing2(id)); err != nil {
			return err
		}
	}
	if !newErasure {
		return nil
	}
	_, err := j.amendLedger(ctx, v.notices.purge)
	return err
}

func (j job) isOvertaken(ctx context.Context, id rings.ID, kind rings.Code, now notices) (bool, error) {
	if kind == kindDraft {
		var d draft
		err := j.read(ctx, id, kindDraft, &d)
		return d.isOvertaken(now), err
	}
	var t summaryTable
	if err := j.read(ctx, id, ring2doc.KindTable, &t); err != nil {
		return false, err
	}
	// A summary from before there was a ledger has to be in it too.
	if !t.Entered {
		_, err := j.amendLedger(ctx, func(l *ledger.Ledger) bool {
			entry := ledger.Entry{Release: id, K: j.k, Layers: summaryLayers(l, t.Rows, j.k)}
			if entered(l, entry) {
				return now.purge(l)
			}
			l.Entries = append(l.Entries, entry)
			return true
		})
		if err != nil {
			return false, err
		}
	}
	return slices.ContainsFunc(t.Rows, func(row policy.Observation) bool { return now.of(row.Subject, false).excluded }), nil
}
