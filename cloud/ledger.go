package cloud

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings/store"
)

type ledgerDocument struct {
	heading
	Ledger json.RawMessage `json:"ledger"`
}

// lastLedger returns the latest generation, given one that is kept, or 0.
func (r *releaser) lastLedger(ctx context.Context, kept int) (int, error) {
	line := r.lineage(kindLedger)
	if moved, err := line.Has(ctx, r.ring2.Store, kept+1); err != nil || !moved {
		return kept, err
	}
	return line.Last(ctx, r.ring2.Store, kept+1)
}

// amendLedger applies amend to the latest ledger until it has nothing to change, and returns that ledger.
// kept is a generation that was the latest once, or 0. A round deletes the earlier ones after its manifest
// says so, so looking at the manifest again shows whether a read or a write came too late.
func (j job) amendLedger(ctx context.Context, kept int, amend func(*ledger.Ledger) (changed bool)) (current *ledger.Ledger, err error) {
	line, written := j.lineage(kindLedger), 0
	err = untilFirst(func() error {
		latest, err := j.lastLedger(ctx, kept)
		if err != nil {
			return err
		}
		stored := ledgerDocument{heading: headed(kindLedger)}
		var unread error
		if latest > 0 {
			unread = j.read(ctx, line.ID(latest), kindLedger, &stored)
		}
		head, err := j.head(ctx)
		if err == nil && 0 < written && written < head.Ledger {
			err = j.remove(ctx, line.ID(written))
		}
		switch {
		case err != nil:
			return err
		case head.Ledger > latest && !head.Broken:
			kept = head.Ledger
			return store.ErrExists
		case unread != nil:
			return unread
		}
		if current = ledger.New(); latest > 0 {
			if current, err = ledger.Parse(stored.Ledger); err != nil || !amend(current) {
				return err
			}
		}
		if stored.Ledger, err = json.Marshal(current); err != nil {
			return err
		}
		if err := j.write(ctx, line.ID(latest+1), stored); err != nil {
			return err
		}
		written = latest + 1
		return store.ErrExists
	})
	return current, err
}

// amendView amends the ledger of a view. If that is not where the manifest says, the next attempt finds it by a survey.
func (j job) amendView(ctx context.Context, v view, amend func(*ledger.Ledger) bool) (*ledger.Ledger, error) {
	current, err := j.amendLedger(ctx, v.Ledger, amend)
	if errors.Is(err, store.ErrNotFound) {
		return nil, cmp.Or(j.tell(ctx, ring2doc.Entry{Survey: true}), err)
	}
	head, unread := j.head(ctx)
	if err = cmp.Or(err, unread); err == nil && head.Broken {
		err = errBroken // it cannot show that this ledger is the latest
	}
	return current, err
}

func entered(l *ledger.Ledger, entry ledger.Entry) bool {
	return slices.ContainsFunc(l.Entries, func(e ledger.Entry) bool { return e.Release == entry.Release && e.Fingerprint == entry.Fingerprint })
}
