package cloud

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	readsAtOnce = 16
	// usualSheetSize is how many objects a sheet covers.
	usualSheetSize = 100_000
)

// A sheet is a share of a round's work, small enough to hold in memory.
type sheet struct {
	heading
	register
	// Changed are the documents for the parts to read.
	Changed changes `json:"changed"`
	// Mended were damaged, and have been restored or deleted.
	Mended []rings.ID `json:"mended,omitempty"`

	// A survey's sheet covers the listing up to Through, or to its end if that is unset.
	Through rings.ID `json:"through,omitzero"`
	// Leftovers are what earlier rounds and releases wrote, and Ledgers the generations of the ledger.
	Leftovers []rings.ID `json:"leftovers,omitempty"`
	Ledgers   []int      `json:"ledgers,omitempty"`

	mu sync.Mutex
}

func newSheet() *sheet { return &sheet{heading: headed(kindSheet), register: newRegister()} }

// changes is a place and an id, over and over. Each part reads all of a round's, so they are packed.
type changes []byte

const changeSize = 2 + 16

func (c *changes) add(place ring2doc.Place, id rings.ID) {
	*c, _ = hex.AppendDecode(binary.BigEndian.AppendUint16(*c, uint16(place)), []byte(id.String())) // an id is hexadecimal
}

func (c changes) all() iter.Seq2[ring2doc.Place, []byte] {
	return func(yield func(ring2doc.Place, []byte) bool) {
		for rest := c; len(rest) >= changeSize && yield(ring2doc.Place(binary.BigEndian.Uint16(rest)), rest[2:changeSize]); {
			rest = rest[changeSize:]
		}
	}
}

func (c changes) count(into map[ring2doc.Place]int) {
	for place := range c.all() {
		into[place]++
	}
}

func (c changes) pick(wanted func(ring2doc.Place) bool, into map[ring2doc.Place][]rings.ID) {
	for place, packed := range c.all() {
		if wanted(place) {
			id, _ := rings.ParseID(hex.EncodeToString(packed)) // 32 digits by construction
			into[place] = append(into[place], id)
		}
	}
}

func (r *releaser) sheetID(round featuretable.Round, number int) rings.ID {
	return r.shelf().ID(round, featuretable.PieceSheet, uint16(number))
}

func (r *releaser) eachSheet(ctx context.Context, p roundPlan, visit func(*sheet)) error {
	if !p.isSurvey() {
		visit(p.Sheet)
		return nil
	}
	for number := 0; ; number++ {
		s := newSheet()
		if err := r.readPiece(ctx, r.sheetID(p.Round, number), kindSheet, s); err != nil {
			return err
		}
		if visit(s); s.Through.IsZero() {
			return nil
		}
	}
}

// readJournal returns what the entries after head tell, and the last that fitted on the sheet.
// If one is lost or asks for a survey, there is no sheet.
func (r *releaser) readJournal(ctx context.Context, head featuretable.Manifest, last int) (s *sheet, through int, err error) {
	known, err := r.registerOf(ctx, head)
	if err != nil {
		return nil, 0, err
	}
	s, through = newSheet(), head.Entry
	var notes []rings.ID
	for through < last && len(s.Changed)/changeSize+len(notes) < r.sheetSize() {
		entries := make([]ring2doc.Entry, min(readsAtOnce, last-through))
		err := inParallel(ctx, readsAtOnce, entries, func(ctx context.Context, i int, _ ring2doc.Entry) (err error) {
			entries[i], err = r.entry(ctx, through+1+i)
			return err
		})
		if featuretable.IsLost(err) {
			r.logSurvey(reasonEntryLost)
			return nil, last, nil
		}
		if err != nil {
			return nil, 0, err
		}
		for _, e := range entries {
			if e.Survey {
				r.logSurvey(reasonAsked)
				return nil, last, nil
			}
			for place, ids := range e.Changed {
				for _, id := range ids {
					s.Changed.add(place, id)
				}
			}
			notes = append(notes, e.Notes...)
		}
		through += len(entries)
	}
	for id := range known.Damaged {
		if mended, err := r.isMended(ctx, id); err != nil {
			return nil, 0, err
		} else if mended {
			s.Mended = append(s.Mended, id)
		}
	}
	return s, through, r.examineAll(ctx, slices.Concat(notes, s.Mended), s)
}

func (r *releaser) isMended(ctx context.Context, id rings.ID) (bool, error) {
	_, err := r.open(ctx, id)
	if featuretable.IsLost(err) {
		return errors.Is(err, store.ErrNotFound), nil
	}
	return err == nil, err
}

func inParallel[T any](ctx context.Context, atOnce int, items []T, do func(context.Context, int, T) error) error {
	workers, working := task.WithContext(ctx)
	workers.SetLimit(atOnce)
	for i, item := range items {
		workers.Go(func() error {
			if err := working.Err(); err != nil {
				return err
			}
			return do(working, i, item)
		})
	}
	return workers.Wait()
}

func (r *releaser) examineAll(ctx context.Context, ids []rings.ID, onto *sheet) error {
	return inParallel(ctx, readsAtOnce, ids, func(ctx context.Context, _ int, id rings.ID) error {
		enter, err := r.examine(ctx, id)
		if r.isDamage(id, err) {
			enter, err = func(s *sheet) { s.Damaged[id] = true }, nil
		}
		if errors.Is(err, store.ErrNotFound) || err == nil && enter == nil {
			return nil
		}
		if err == nil {
			onto.mu.Lock()
			defer onto.mu.Unlock()
			enter(onto)
		}
		return err
	})
}

// isDamage logs it if it is.
func (r *releaser) isDamage(id rings.ID, err error) bool {
	damaged := errors.Is(err, sealed.ErrDamaged)
	if damaged {
		r.log.Error("a Ring 2 object is left out of the tables", safelog.ID("object", id), safelog.Err(err))
	}
	return damaged
}

// examine decrypts no more of a document than shows what it is and whose, and returns what enters it on a sheet.
func (r *releaser) examine(ctx context.Context, id rings.ID) (enter func(*sheet), err error) {
	document, err := ring2doc.Unseal(ctx, r.ring2.Store, r.ring2.Keys, r.inRing2(id))
	if err != nil {
		return nil, err
	}
	defer document.Close()
	kind, err := document.Kind()
	switch kind {
	case ring2doc.KindRecord, ring2doc.KindReadings, ring2doc.KindImage, ring2doc.KindFindings:
		subject, err := document.Subject()
		return func(s *sheet) { s.Changed.add(ring2doc.PlaceOf(subject), id) }, err
	case ring2doc.KindNotice:
		content, err := document.Content()
		if err != nil {
			return nil, err
		}
		n, err := ring2doc.ParseNotice(content)
		return func(s *sheet) { s.note(id, n) }, err
	case ring2doc.KindTable, kindDraft:
		return func(s *sheet) { s.Derived[id] = true }, nil
	}
	return nil, err
}
