package ring2doc

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// KindEntry is the kind of an [Entry], and of the journal's [Lineage].
const KindEntry rings.Code = "journal"

// A Place is the first two bytes of a subject. It finds the part of the tables
// that has them, and is shared with others, so the journal needs no erasing.
type Place uint16

// PlaceOf returns a subject's place. Places are in the order of their subjects.
func PlaceOf(subject rings.ID) Place {
	place, _ := strconv.ParseUint(subject.String()[:4], 16, 16) // an id is hexadecimal
	return Place(place)
}

// An Entry of the journal says which objects to look at again, and nothing of what they hold.
// No entry is deleted: a writer that was behind would take its number, and never be read.
type Entry struct {
	Version int        `json:"version"`
	Kind    rings.Code `json:"kind"`
	// Stamp tells it from an entry that had its number before Ring 2 was restored.
	Stamp rings.ID `json:"stamp"`
	// Changed has the objects that were written or deleted, by the place of their subject.
	Changed map[Place][]rings.ID `json:"changed,omitempty"`
	// Notes are new notices, drafts and summaries' tables.
	Notes []rings.ID `json:"notes,omitempty"`
	// Survey says that anything may have changed.
	Survey bool `json:"survey,omitempty"`
}

func (Entry) isNote() {}

// ParseEntry reads a document of [KindEntry].
func ParseEntry(content []byte) (Entry, error) {
	var e Entry
	if err := json.Unmarshal(content, &e); err != nil || e.Version != Version || e.Kind != KindEntry {
		return Entry{}, ErrFormat
	}
	return e, nil
}

// Append has write store e as the next entry of a tenant's journal, and returns its number.
// known is the number of an earlier entry, or 0.
func (e Entry) Append(ctx context.Context, in store.Store, tenant rings.ID, known int, write func(rings.ID, Entry) error) (int, error) {
	e.Version, e.Kind, e.Stamp = Version, KindEntry, rings.NewID()
	for journal := LineageOf(tenant, KindEntry); ; known++ {
		last, err := journal.Last(ctx, in, known)
		if err != nil {
			return 0, err
		}
		// What an entry told is lost with it.
		e.Survey, known = e.Survey || last < known, last
		if err := write(journal.ID(known+1), e); !errors.Is(err, store.ErrExists) {
			return known + 1, err
		}
	}
}
