package editions

import (
	"context"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// A Draft is the next edition of a series. Its owner has the series' lock.
type Draft struct {
	// Edition is its number.
	Edition int

	shelf   *Shelf
	patient patients.Patient
	series  catalog.Series
	seed    rings.ID
	// old are the documents that it replaces, and touched all that it has written or deleted.
	old, written, touched []rings.ID
}

// Begin starts an edition.
func (s *Shelf) Begin(ctx context.Context, patient patients.Patient, series catalog.Series) (*Draft, error) {
	d := &Draft{shelf: s, patient: patient, series: series, seed: Seed(series)}
	found, err := s.find(ctx, d.seed, series.Edition)
	if err != nil {
		return nil, err
	}
	d.Edition, d.old, d.touched = found.edition+1, found.current, found.leftover
	// Otherwise, after a crash, a half-written draft would pass for the edition that holds.
	d.series.Edition, d.series.Documents = found.edition, max(series.Documents, len(found.current), len(found.leftover))
	if d.series.Edition != series.Edition || d.series.Documents != series.Documents {
		if err := s.Catalog.SetEdition(ctx, d.series); err != nil {
			return nil, err
		}
	}
	return d, s.deleteAll(ctx, found.leftover)
}

// Name returns the id of the next document.
func (d *Draft) Name() rings.ID { return documentID(d.seed, d.Edition, len(d.written)) }

// Write stores the document that was last named.
func (d *Draft) Write(ctx context.Context, ref rings.Ref, cleared policy.Record) error {
	write := func() error { return d.shelf.Ring2.Write(ctx, cleared.Permit, ref, cleared.Content) }
	err := write()
	// It was hidden behind a document that the store has lost.
	if errors.Is(err, store.ErrExists) {
		if err = d.shelf.Ring2.Store.Delete(ctx, ref); err == nil {
			err = write()
		}
	}
	if err != nil {
		return fault.Wrap(err, "write to Ring 2")
	}
	d.written = append(d.written, ref.ID)
	return nil
}

// Publish makes the draft the edition that holds. It deletes the old one, and the documents that any of captures has to itself.
func (d *Draft) Publish(ctx context.Context, captures []catalog.Capture) error {
	if d.series.Edition = d.Edition; len(d.old) > 0 {
		if err := d.shelf.Catalog.SetEdition(ctx, d.series); err != nil {
			return err
		}
	}
	gone := slices.Clone(d.old)
	for _, capture := range captures {
		gone = append(gone, OwnDocuments(d.patient, capture)...)
	}
	// Otherwise a refresh in between would find the old documents gone, and not know of the new.
	if len(gone) > 0 && len(d.written) > 0 {
		if err := d.shelf.Changed(ctx, d.patient.Pseudonym, d.written...); err != nil {
			return err
		}
	}
	if err := d.shelf.deleteAll(ctx, gone); err != nil {
		return err
	}
	return d.tell(ctx, gone)
}

// Abandon deletes what was written, and leaves the old edition as it is.
func (d *Draft) Abandon(ctx context.Context) error {
	if err := d.shelf.deleteAll(ctx, d.written); err != nil {
		return err
	}
	return d.tell(ctx, nil)
}

func (d *Draft) tell(ctx context.Context, gone []rings.ID) error {
	changed := slices.Concat(d.touched, d.written, gone)
	// An attempt that crashed may have deleted any of these without telling.
	for number := range d.series.Documents {
		changed = append(changed, documentID(d.seed, 1, number), documentID(d.seed, 2, number))
	}
	if len(changed) == 0 {
		return nil
	}
	return d.shelf.Changed(ctx, d.patient.Pseudonym, changed...)
}

// OwnDocuments returns the ids of the Ring 2 documents that a capture may have to itself.
func OwnDocuments(patient patients.Patient, capture catalog.Capture) []rings.ID {
	switch {
	case capture.InSeries:
		return nil
	case patient.Key.IsZero():
		return []rings.ID{capture.Record}
	}
	return []rings.ID{capture.Record, patient.ImageID(capture.Record)}
}
