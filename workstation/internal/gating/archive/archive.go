// Package archive sends sealed Ring 1 objects through the export gate, reads
// them back, and brings them home again. The destination never gets a key.
package archive

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// The subtypes of the archive's events.
const (
	EventExported rings.Code = "exported"
	eventEvicted  rings.Code = "local_copy_removed"
	eventRestored rings.Code = "restored"
	eventRecalled rings.Code = "copy_deleted"
)

// ErrSelection reports a request that names neither a patient nor captures, or both.
var ErrSelection = fault.New("bad_selection", "the request must name a patient or some captures, and not both", "give one of them")

// An Archive is safe for concurrent use.
type Archive struct {
	Book     *consent.Book
	Register *destinations.Register
	Local    store.Store
	// IsDue reports whether a capture's local copy should go once destination has it.
	IsDue func(capture catalog.Capture, destination rings.Code) bool
	// BackUp brings the scheduled backup, if there is one, up to date. Until then, an archive
	// may have the only copy that would outlive the machine, so it comes before deleting one.
	BackUp func(context.Context) error
	// Pending rings when a copy is.
	Pending task.Bell
	Log     *safelog.Logger

	// busy keeps an object's copies from being removed from both ends at once.
	busy [256]sync.Mutex
}

func (a *Archive) rows() *catalog.Catalog { return a.Register.Catalog }

// Grounds returns what the export gate would go by now.
func (a *Archive) Grounds(ctx context.Context, destination rings.Code, patient rings.ID) (policy.Grounds, error) {
	grounds, err := a.Register.Grounds(ctx, destination)
	if err == nil {
		grounds.Consent, err = a.Book.Current(ctx, patient, consent.CloudStorage)
	}
	return grounds, err
}

// Lack returns why a patient's captures may not go to a destination at that time, or "".
func (a *Archive) Lack(ctx context.Context, destination rings.Code, patient rings.ID, at time.Time) (rings.Code, error) {
	grounds, err := a.Grounds(ctx, destination, patient)
	if errors.Is(err, destinations.ErrUnknown) {
		return destinations.ReasonUnknown, nil
	}
	_, lack := grounds.Judge(policy.ScopeArchive, at)
	return lack, err
}

// MayHave lists the destinations that could have a capture's object. A restored catalog
// may not know of a later copy, so it has every one that an agreement ever covered.
func (a *Archive) MayHave(ctx context.Context, capture catalog.Capture) (names []rings.Code, err error) {
	agreements, err := a.rows().Agreements(ctx)
	if err != nil {
		return nil, err
	}
	for _, agreement := range agreements {
		if place, _ := a.Register.Place(agreement.Destination); place.Outside && place.Location == agreement.Location {
			names = append(names, place.Name)
		}
	}
	copies, err := a.rows().CopiesOf(ctx, capture.ID)
	for _, k := range copies {
		// A copy that waits has nothing at its destination, which may not even exist.
		if k.State != catalog.StateWaiting {
			names = append(names, k.Destination)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

// selected leaves out recordings, which never leave the workstation.
func (a *Archive) selected(ctx context.Context, selection wire.Selection) (captures []catalog.Capture, err error) {
	if selection.Patient.IsZero() == (len(selection.Captures) == 0) {
		return nil, ErrSelection
	}
	if !selection.Patient.IsZero() {
		if _, err = a.Book.Patients.Patient(ctx, selection.Patient); err == nil {
			captures, err = a.rows().CapturesOf(ctx, selection.Patient)
		}
	}
	for _, id := range selection.Captures {
		capture, err := a.rows().Capture(ctx, id)
		if err != nil {
			return nil, err
		}
		captures = append(captures, capture)
	}
	return slices.DeleteFunc(captures, func(c catalog.Capture) bool { return c.Expires > 0 }), err
}

// Order queues copies for the export gate, and returns how many captures it is about.
func (a *Archive) Order(ctx context.Context, actor policy.Actor, order wire.ExportOrder) (int, error) {
	if place, err := a.Register.Place(order.Destination); err != nil || !place.Outside {
		return 0, destinations.ErrUnknown
	}
	captures, err := a.selected(ctx, order.Selection)
	if err != nil {
		return 0, err
	}
	ids, events := make([]rings.ID, len(captures)), make([]audit.Event, len(captures))
	for i, capture := range captures {
		ids[i], events[i] = capture.ID, a.event(audit.TypeAction, "export_order", actor, capture, order.Destination)
	}
	defer a.Pending.Ring()
	return len(ids), a.rows().OrderCopies(ctx, actor, order.Destination, ids, events...)
}

func (a *Archive) event(kind audit.Type, subtype rings.Code, actor policy.Actor, capture catalog.Capture, destination rings.Code) audit.Event {
	event := a.Register.Site.Event(kind, subtype, actor, a.rows().Ref(rings.Local, capture.ID))
	event.Patient, event.Destination = capture.Patient, destination
	return event
}

// An item is a capture that is being worked on.
type item struct {
	catalog.Capture
	ref rings.Ref
	key rings.Key
}

// with runs work on a capture as it is now, alone. A capture that has gone meanwhile needs none.
func (a *Archive) with(ctx context.Context, id, patientID rings.ID, work func(item) error) error {
	lock := &a.busy[sha256.Sum256([]byte(id.String()))[0]]
	lock.Lock()
	defer lock.Unlock()
	defer a.Book.Patients.Moving(patientID)()
	capture, err := a.rows().Capture(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	patient, err := a.Book.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	ref := a.rows().Ref(rings.Local, capture.Object)
	key, err := sealed.UnwrapKey(patient.Key, capture.DataKey, ref.String())
	if err != nil {
		return err
	}
	return work(item{capture, ref, key})
}

// readBack decrypts every byte that a store has of the item.
func (it item) readBack(ctx context.Context, from store.Store) error {
	content, err := ring1.Open(ctx, from, it.ref, it.key)
	if err != nil {
		return err
	}
	defer content.Close()
	_, err = io.Copy(io.Discard, io.NewSectionReader(content, 0, content.Size()))
	return err
}

// Everywhere returns the Ring 1 store, with reads that fall back on the archive.
func (a *Archive) Everywhere() store.Store { return everywhere{a.Local, a} }

type everywhere struct {
	store.Store
	archive *Archive
}

func (e everywhere) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	object, err := e.Store.Open(ctx, ref)
	if !errors.Is(err, store.ErrNotFound) || ref != e.archive.rows().Ref(rings.Local, ref.ID) {
		return object, err
	}
	return e.archive.openStored(ctx, ref)
}

// Together is that of the workstation's own store.
func (e everywhere) Together(write func(store.Store) error) error {
	return objectstore.Together(e.Store, write)
}

// openStored says that an object is missing only if every destination has said so.
func (a *Archive) openStored(ctx context.Context, ref rings.Ref) (store.Object, error) {
	copies, failure := a.rows().CopiesOfObject(ctx, ref.ID)
	for _, k := range copies {
		if k.State != catalog.StateStored {
			continue
		}
		place, err := a.Register.Place(k.Destination)
		if err == nil {
			var object store.Object
			if object, err = place.Store.Open(ctx, ref); err == nil {
				return object, nil
			}
		}
		if !errors.Is(err, store.ErrNotFound) {
			failure = err
		}
	}
	return nil, cmp.Or(failure, store.ErrNotFound)
}
