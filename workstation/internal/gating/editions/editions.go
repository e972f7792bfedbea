// Package editions keeps the Ring 2 documents of each series. A stored object never changes, so a
// series that is judged again, or loses a record to retention, gets a new edition, and the old one then goes.
//
// Odd and even editions each have a row of ids that follow from the series' keyed hash. A row is filled from
// its start and emptied from its end. So the documents can be found without a list, even from a restored catalog.
package editions

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// A Shelf is safe for concurrent use.
type Shelf struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Ring2   policy.Destination
	// Changed tells the cloud that these objects of a subject were written or deleted.
	Changed func(ctx context.Context, subject rings.ID, objects ...rings.ID) error
	Log     *safelog.Logger

	mu   sync.Mutex
	busy map[rings.ID]chan struct{}
}

// Lock waits for the turn at a series, which is needed from reading its members until they are settled.
func (s *Shelf) Lock(ctx context.Context, series rings.ID) (unlock func(), err error) {
	for {
		s.mu.Lock()
		other := s.busy[series]
		if other == nil {
			break
		}
		s.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	defer s.mu.Unlock()
	if s.busy == nil {
		s.busy = map[rings.ID]chan struct{}{}
	}
	own := make(chan struct{})
	s.busy[series] = own
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.busy, series)
		close(own)
	}, nil
}

// Seed is what the ids of a series' documents follow from. It needs no key, so a patient whose key is lost can still be erased.
func Seed(series catalog.Series) rings.ID { return hashed(series.Lookup) }

func hashed(text []byte) rings.ID {
	sum := sha256.Sum256(text)
	id, _ := rings.ParseID(hex.EncodeToString(sum[:16])) // 32 digits by construction
	return id
}

func documentID(seed rings.ID, edition, number int) rings.ID {
	return hashed(fmt.Appendf(nil, "%s %d %d", seed, edition%2, number))
}

func (s *Shelf) ref(id rings.ID) rings.Ref { return s.Catalog.Ref(rings.Features, id) }

// row returns the documents in an edition's row. It looks past so many missing ones in a run.
func (s *Shelf) row(ctx context.Context, seed rings.ID, edition, gap int) (ids []rings.ID, err error) {
	for number, missing := 0, 0; missing <= gap; number++ {
		id := documentID(seed, edition, number)
		object, err := s.Ring2.Store.Open(ctx, s.ref(id))
		if missing++; errors.Is(err, store.ErrNotFound) {
			continue
		}
		if err != nil {
			return nil, err
		}
		_ = object.Close() // it was not read
		ids, missing = append(ids, id), 0
	}
	return ids, nil
}

// lostInARun is how many documents in a row a store may have lost without hiding the later ones from a deletion.
const lostInARun = 4

// All returns every document of the series with this seed, of whichever edition, each row from its start.
func (s *Shelf) All(ctx context.Context, seed rings.ID) ([]rings.ID, error) {
	odd, err := s.row(ctx, seed, 1, lostInARun)
	if err != nil {
		return nil, err
	}
	even, err := s.row(ctx, seed, 2, lostInARun)
	return append(odd, even...), err
}

// A standing is the edition that holds, and what an interrupted change has left in the other row.
type standing struct {
	edition           int
	current, leftover []rings.ID
}

func (s *Shelf) find(ctx context.Context, seed rings.ID, stored int) (found standing, err error) {
	gap := 0
	for {
		found.edition = stored
		if found.current, err = s.row(ctx, seed, stored, gap); err != nil {
			return found, err
		}
		if found.leftover, err = s.row(ctx, seed, stored+1, gap); err != nil {
			return found, err
		}
		// A new series, which is the usual case, is worth no closer look.
		if gap > 0 || len(found.current)+len(found.leftover) == 0 {
			break
		}
		gap = lostInARun
	}
	// The catalog learns of no first edition, and a restored one may be behind.
	if len(found.current) == 0 && len(found.leftover) > 0 {
		found = standing{edition: stored + 1, current: found.leftover}
	}
	return found, nil
}

// Read passes take the content of each document of a series' present edition. It takes the lock itself.
func (s *Shelf) Read(ctx context.Context, id rings.ID, take func(content []byte) error) error {
	unlock, err := s.Lock(ctx, id)
	if err != nil {
		return err
	}
	defer unlock()
	series, err := s.Catalog.Series(ctx, id)
	if err != nil {
		return err
	}
	found, err := s.find(ctx, Seed(series), series.Edition)
	if err != nil {
		return err
	}
	return s.readAll(ctx, found.current, take)
}

func (s *Shelf) readAll(ctx context.Context, ids []rings.ID, take func(content []byte) error) error {
	for _, id := range ids {
		content, err := ring2doc.Open(ctx, s.Ring2.Store, s.Ring2.Keys, s.ref(id))
		if errors.Is(err, sealed.ErrDamaged) {
			s.Log.Error("a series' document in Ring 2 is damaged, and is left out", safelog.ID("object", id), safelog.Err(err))
			continue
		}
		if err == nil {
			err = take(content)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// deleteAll goes from the end, so that an interruption leaves a row without a gap.
func (s *Shelf) deleteAll(ctx context.Context, ids []rings.ID) error {
	for _, id := range slices.Backward(ids) {
		if err := s.Ring2.Store.Delete(ctx, s.ref(id)); err != nil {
			return err
		}
	}
	return nil
}
