package rotation

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	// A worker that has not met the new generation still writes under the old one.
	recountEvery = 24 * time.Hour
	// A try reads every object's header, so a lasting trouble is tried seldom.
	lastObjectRetry = time.Hour
)

// Objects are those that each hold a key which one root wraps.
type Objects struct {
	Names    func(context.Context) iter.Seq2[string, error]
	IsBehind func(ctx context.Context, name string, latest keyring.Generation) (bool, error)
	Rewrap   func(ctx context.Context, name string, latest keyring.Generation) error
	Wake     task.Bell

	mu    sync.Mutex
	tally tally
}

// A tally is what the last count found, less what has been rewrapped since.
type tally struct {
	under  keyring.Generation
	behind int64
	// clear is when a whole count last found none.
	clear   time.Time
	trouble *wire.Trouble
}

// Ring2 returns the objects of a tenant's Ring 2, of every kind.
func Ring2(objects store.Store, roots *keyring.Keyring, tenant rings.ID) *Objects {
	ref := func(name string) rings.Ref {
		id, _ := rings.ParseID(name) // Names made it
		return rings.Ref{Tenant: tenant, Ring: rings.Features, ID: id}
	}
	return &Objects{
		Names: func(ctx context.Context) iter.Seq2[string, error] {
			return func(yield func(string, error) bool) {
				for id, err := range objects.List(ctx, tenant, rings.Features) {
					if !yield(id.String(), err) {
						return
					}
				}
			}
		},
		IsBehind: func(ctx context.Context, name string, latest keyring.Generation) (bool, error) {
			return ring2doc.IsBehind(ctx, objects, ref(name), latest)
		},
		Rewrap: func(ctx context.Context, name string, _ keyring.Generation) error {
			return ring2doc.Rewrap(ctx, objects, roots, ref(name))
		},
		Wake: task.NewBell(),
	}
}

func (o *Objects) note(change func(*tally)) tally {
	o.mu.Lock()
	defer o.mu.Unlock()
	change(&o.tally)
	return o.tally
}

// isFirst reports the generation before which there was none.
func isFirst(g keyring.Generation) bool { return g == keyring.Generation{Number: 1} }

// describe never says that none is behind unless a whole count under latest has found so.
func (o *Objects) describe(status *wire.RootKey, latest keyring.Generation) {
	now := o.note(func(*tally) {})
	switch {
	case isFirst(latest):
	case now.under != latest:
		status.Counting = true
		o.Wake.Ring()
	default:
		status.Behind, status.Trouble, status.Counting = now.behind, now.trouble, now.behind == 0 && now.clear.IsZero()
	}
}

func (r *Rotator) follow(ctx context.Context, name rings.Code, o *Objects) error {
	for retry := firstRetry; ; {
		err, pause := r.catchUp(ctx, name, o), lookEvery
		o.note(func(t *tally) { t.trouble = wire.TroubleOf(err) })
		if err == nil {
			retry = firstRetry
		} else if ctx.Err() == nil {
			r.Log.Warn("cannot finish rewrapping objects; will try again", safelog.Err(err))
			pause, retry = retry, min(2*retry, lastObjectRetry)
		}
		if !o.Wake.Wait(ctx, pause) {
			return nil
		}
	}
}

// catchUp counts and rewraps in turn, until a count finds nothing.
func (r *Rotator) catchUp(ctx context.Context, name rings.Code, o *Objects) error {
	for {
		latest, err := r.Roots.Latest(ctx, Root(r.Site.Tenant, name))
		if err != nil || isFirst(latest) {
			return err
		}
		last := o.note(func(t *tally) {
			if t.under != latest {
				*t = tally{under: latest}
			}
		})
		if !last.clear.IsZero() && (time.Since(last.clear) < recountEvery || latest.Number == 1) {
			return nil
		}
		behind, err := o.count(ctx, latest)
		if err != nil || len(behind) == 0 {
			return err
		}
		if err := r.rewrapAll(ctx, name, o, behind, latest); err != nil {
			return err
		}
		// So that it cannot spin where something keeps writing under an old generation.
		if !task.Sleep(ctx, firstRetry) {
			return ctx.Err()
		}
	}
}

// count takes one that cannot be read for behind. Rewrapping it then gives the reason.
func (o *Objects) count(ctx context.Context, latest keyring.Generation) (behind []string, err error) {
	for name, err := range o.Names(ctx) {
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return nil, err
		}
		if is, err := o.IsBehind(ctx, name, latest); is || err != nil {
			behind = append(behind, name)
		}
	}
	o.note(func(t *tally) {
		if t.behind, t.clear = int64(len(behind)), (time.Time{}); len(behind) == 0 {
			t.clear = time.Now()
		}
	})
	return behind, nil
}

// rewrapAll goes on past a damaged object, and returns the first failure.
func (r *Rotator) rewrapAll(ctx context.Context, name rings.Code, o *Objects, behind []string, latest keyring.Generation) (failure error) {
	var changed int64
	for _, object := range behind {
		err := o.Rewrap(ctx, object, latest)
		if err == nil {
			changed++
		}
		if err == nil || errors.Is(err, store.ErrNotFound) {
			o.note(func(t *tally) { t.behind-- })
			continue
		}
		failure = cmp.Or(failure, err)
		if _, away := r.Roots.Latest(ctx, Root(r.Site.Tenant, name)); away != nil || ctx.Err() != nil {
			break
		}
	}
	return errors.Join(failure, r.recordRewrap(ctx, name, changed))
}
