package cloud

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// sweep deletes the drafts and summaries' tables that the notices have overtaken, of which it looks at the fresh
// ones alone if no one's standing has changed. Then it takes erased subjects out of the ledger and the register.
func (j job) sweep(ctx context.Context, c change, fresh set[rings.ID], keptLedger int) error {
	now, moved := c.after, len(c.moved(false)) > 0
	amend := func(amendment func(*ledger.Ledger) bool) error {
		_, err := j.amendLedger(ctx, keptLedger, amendment)
		if errors.Is(err, store.ErrNotFound) {
			return errBroken.Because(err)
		}
		return err
	}
	for id := range now.Derived {
		if !moved && !fresh[id] {
			continue
		}
		overtaken, err := j.isOvertaken(ctx, id, now, amend)
		if err == nil && overtaken {
			delete(now.Derived, id)
			err = j.remove(ctx, id)
		}
		if err != nil {
			return err
		}
	}
	erased := now.purged()
	if len(erased) == 0 {
		return nil
	}
	now.unname(erased)
	return amend(forgetting(erased))
}

func (j job) isOvertaken(ctx context.Context, id rings.ID, now register, amend func(func(*ledger.Ledger) bool) error) (bool, error) {
	// As much of a draft or a summary's table as names subjects.
	var derived struct {
		heading
		People  map[rings.ID]rings.ID `json:"people"`
		Rows    []policy.Observation  `json:"rows"`
		Entered bool                  `json:"entered"`
	}
	content, err := j.open(ctx, id)
	if err != nil {
		if featuretable.IsLost(err) {
			return true, nil
		}
		return false, err
	}
	if json.Unmarshal(content, &derived) != nil || derived.Version != ring2doc.Version {
		return false, ring2doc.ErrFormat
	}
	if derived.Kind == kindDraft {
		return draft{People: derived.People}.isOvertaken(now), nil
	}
	// A summary from before there was a ledger has to be in it too.
	if !derived.Entered {
		err = amend(func(l *ledger.Ledger) bool {
			entry := ledger.Entry{Release: id, K: j.k, Layers: summaryLayers(l, derived.Rows, j.k)}
			isNew := !entered(l, entry)
			if isNew {
				l.Entries = append(l.Entries, entry)
			}
			return isNew
		})
	}
	return slices.ContainsFunc(derived.Rows, func(row policy.Observation) bool { return now.of(row.Subject, false).excluded }), err
}
