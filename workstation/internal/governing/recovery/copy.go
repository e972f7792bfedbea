package recovery

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
)

const (
	decisionsPerObject = 200
	bytesPerObject     = 1 << 20
	copyContext        = "decisions"
)

// placeID names the nth object of Ring 2's copy, so that they are found again without a list.
func (w *Warden) placeID(place int64) rings.ID {
	return patients.DeriveID(w.Journal.Key, "decisions of "+w.site().Device.String(), strconv.FormatInt(place, 10))
}

// readPlace returns [store.ErrNotFound] past the last object, and [sealed.ErrDamaged] for one that does not open.
func (w *Warden) readPlace(ctx context.Context, place int64) (decisions []catalog.Decision, err error) {
	ring2 := w.Notices.Ring2
	content, err := ring2doc.Open(ctx, ring2.Store, ring2.Keys, w.rows().Ref(rings.Features, w.placeID(place)))
	if err != nil {
		return nil, err
	}
	var kept ring2doc.Keepsake
	if json.Unmarshal(content, &kept) != nil {
		return nil, sealed.ErrDamaged
	}
	plain, err := sealed.Decrypt(w.Journal.Key, kept.Sealed, copyContext)
	if err == nil && json.Unmarshal(plain, &decisions) != nil {
		return nil, sealed.ErrDamaged
	}
	return decisions, err
}

// A reading is what Ring 2's copy turned out to hold.
type reading struct {
	// taken counts the decisions that the catalog did not have.
	taken int64
	// whole says that it has something, all that it was known to have, and nothing damaged.
	whole bool
}

// takeIn applies the decisions that only Ring 2 has. Each later one is applied again, so that the last word holds.
func (w *Warden) takeIn(ctx context.Context) (found reading, err error) {
	last, err := w.rows().LastPlace(ctx)
	if found.whole = true; err == nil && last > 0 {
		if _, err = w.readPlace(ctx, last); errors.Is(err, store.ErrNotFound) || errors.Is(err, sealed.ErrDamaged) {
			w.Log.Warn("Ring 2 has lost some of its copy of the decisions, and is sent them again")
			last, found.whole, err = 0, false, w.rows().ForgetPlaces(ctx)
		}
	}
	if err != nil {
		return found, err
	}
	var again []catalog.Decision
	var placed []catalog.Placed
	for w.next = last + 1; ; w.next++ {
		decisions, err := w.readPlace(ctx, w.next)
		if errors.Is(err, store.ErrNotFound) {
			break
		}
		if errors.Is(err, sealed.ErrDamaged) {
			w.Log.Error("an object of Ring 2's copy of the decisions is damaged", safelog.Int("place", w.next))
			found.whole = false
		} else if err != nil {
			return found, err
		}
		for _, decision := range decisions {
			known, err := w.rows().Knows(ctx, decision.ID)
			if err != nil {
				return found, err
			}
			if placed = append(placed, catalog.Placed{Decision: decision, Place: w.next}); !known {
				found.taken++
			}
			if found.taken > 0 {
				again = append(again, decision)
			}
		}
	}
	if found.whole = found.whole && w.next > 1; len(placed) == 0 {
		return found, nil
	}
	return found, w.apply(ctx, again, placed)
}

func (w *Warden) apply(ctx context.Context, decisions []catalog.Decision, placed []catalog.Placed) error {
	if len(decisions) > 0 {
		own, err := w.rows().Uncopied(ctx, math.MaxInt32)
		if err = cmp.Or(err, journal.Behind.Set(w.Journal.DataDir), journal.Strays.Set(w.Journal.DataDir)); err != nil {
			return err
		}
		copied := map[rings.ID]bool{}
		for _, one := range placed {
			copied[one.ID] = true
		}
		decisions = append(decisions, slices.DeleteFunc(own, func(d catalog.Decision) bool { return copied[d.ID] })...)
	}
	var changes []database.Change
	for _, decision := range decisions {
		its, err := w.Journal.OpenDecision(decision)
		if changes = append(changes, its...); err != nil {
			return err
		}
	}
	return w.rows().TakeDecisions(ctx, changes, placed)
}

// send gives Ring 2 the decisions that it lacks. Call takeIn first.
func (w *Warden) send(ctx context.Context) error {
	for {
		due, err := w.rows().Uncopied(ctx, decisionsPerObject)
		if err != nil || len(due) == 0 {
			return err
		}
		var placed []catalog.Placed
		for size := 0; len(placed) < len(due) && size < bytesPerObject; size += len(placed[len(placed)-1].Content) {
			placed = append(placed, catalog.Placed{Decision: due[len(placed)], Place: w.next})
		}
		plain, err := json.Marshal(due[:len(placed)])
		if err == nil {
			err = w.Notices.Write(ctx, w.placeID(w.next), ring2doc.Keepsake{
				Version: ring2doc.Version, Kind: ring2doc.KindKeepsake, Sealed: sealed.Encrypt(w.Journal.Key, plain, copyContext),
			})
		}
		if err == nil {
			err = w.rows().TakeDecisions(ctx, nil, placed)
		}
		if w.next++; err != nil {
			return err
		}
	}
}
