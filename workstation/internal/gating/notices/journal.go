package notices

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// journal gathers what callers tell while an entry is being written, for the next.
type journal struct {
	writing sync.Mutex
	last    atomic.Int64

	mu   sync.Mutex
	next *sharedEntry
}

type sharedEntry struct {
	ring2doc.Entry
	written bool
}

// Tell returns once Ring 2's journal says that these objects of a subject were written or deleted. The cloud
// learns of them in no other way, so call it after the store has the change, and before the catalog settles it.
// It may be repeated, and the objects need not exist. Without a subject, it has the cloud survey all of Ring 2.
func (s *Sender) Tell(ctx context.Context, subject rings.ID, ids ...rings.ID) error {
	return s.enter(ctx, func(e *ring2doc.Entry) {
		if place := ring2doc.PlaceOf(subject); subject.IsZero() {
			e.Survey = true
		} else {
			e.Changed[place] = append(e.Changed[place], ids...)
		}
	})
}

// LastEntry returns the number of the latest entry that it wrote, or 0. If Ring 2 has lost that, it first asks for a survey.
func (s *Sender) LastEntry(ctx context.Context) (int, error) {
	last := int(s.journal.last.Load())
	if last == 0 {
		return 0, nil
	}
	kept, err := ring2doc.LineageOf(s.Book.Patients.Site.Tenant, ring2doc.KindEntry).Has(ctx, s.Ring2.Store, last)
	if err == nil && !kept {
		err = s.Tell(ctx, rings.ID{})
	}
	return int(s.journal.last.Load()), err
}

func (s *Sender) enter(ctx context.Context, add func(*ring2doc.Entry)) error {
	j := &s.journal
	j.mu.Lock()
	if j.next == nil {
		j.next = &sharedEntry{Entry: ring2doc.Entry{Changed: map[ring2doc.Place][]rings.ID{}}}
	}
	shared := j.next
	add(&shared.Entry)
	j.mu.Unlock()

	// If one caller fails to write the entry, the next tries with its own context.
	j.writing.Lock()
	defer j.writing.Unlock()
	if shared.written {
		return nil
	}
	j.mu.Lock()
	if j.next == shared {
		j.next = nil
	}
	j.mu.Unlock()
	number, err := shared.Append(ctx, s.Ring2.Store, s.Book.Patients.Site.Tenant, int(j.last.Load()), func(id rings.ID, e ring2doc.Entry) error {
		return s.Write(ctx, id, e)
	})
	if shared.written = err == nil; shared.written {
		j.last.Store(int64(number))
	}
	return fault.Wrap(err, "write Ring 2's journal")
}
