package gate

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func newKeeper(t *testing.T) (*Station, *Keeper) {
	s := New(t)
	ring2 := policy.Destination{Name: destinations.Ring2, Store: s.Objects, Keys: s.Roots}
	return s, &Keeper{
		Site: s.Site, Catalog: s.Catalog, Patients: s.Patients, Ring1: s.Objects, Rules: Must(Config{}.Load()),
		Ring2: ring2, Log: s.Log, Announce: func(context.Context) error { return nil },
		Editions: &editions.Shelf{
			Site: s.Site, Catalog: s.Catalog, Ring2: ring2, Log: s.Log, Changed: func(context.Context, rings.ID, ...rings.ID) error { return nil },
		},
		Destinations: &destinations.Register{Catalog: s.Catalog, Places: []destinations.Place{destinations.PlaceOf(ring2, objectstore.Config{Folder: s.Dir})}},
	}
}

func slice(instance int) []byte {
	return Must(synthetic.Encode(synthetic.MR.Image(1, instance)))
}

// gateAll gives every pending series its batches, and returns how many there were.
func gateAll(t *testing.T, k *Keeper) (batches int, err error) {
	for _, series := range Must(k.Catalog.PendingSeries(t.Context(), 100)) {
		for more := true; more; batches++ {
			if more, err = k.GateBatch(t.Context(), series); err != nil {
				return batches, err
			}
		}
	}
	return batches, nil
}

func TestARecordCarriesThePseudonymAndMeasures(t *testing.T) {
	s, k := newKeeper(t)
	capture := s.Add(slice(1))
	Must(gateAll(t, k))
	stored := s.Ring2().Records[0]
	if stored.Subject != Must(s.Patients.Patient(t.Context(), capture.Patient)).Pseudonym || stored.Measures["noise"] <= 0 {
		t.Errorf("got subject %v and measures %v", stored.Subject, stored.Measures)
	}
	if got, want := s.Audit(), []string{"capture allowed", "transfer allowed", "patient_created allowed", "gate_read allowed", "deidentify allowed"}; !slices.Equal(got, want) {
		t.Errorf("audited %q, want %q", got, want)
	}
}

func TestManyLoneCapturesGoInBatches(t *testing.T) {
	s, k := newKeeper(t)
	for instance := range batchSize + 1 {
		upload := s.Seal(fmt.Appendf(nil, "photo %d", instance))
		upload.Manifest.Kind = wire.KindPhoto
		Must(s.Accept(t.Context(), upload))
	}
	if batches := Must(gateAll(t, k)); batches != 2 || s.Status().Held != batchSize+1 {
		t.Errorf("%d batches gave %+v", batches, s.Status())
	}
}

func TestADamagedObjectIsHeldUntilItIsSentAgain(t *testing.T) {
	s, k := newKeeper(t)
	s.Damage(s.Add(slice(1)).Object)
	s.Add(slice(2))
	Must(gateAll(t, k))
	if s.Status() != (wire.Status{Ring1: 2, Ring2: 1, Held: 1}) || !slices.Contains(s.Audit(), "deidentify held object_lost") {
		t.Errorf("got %+v and %q", s.Status(), s.Audit())
	}
	Must(s.Accept(t.Context(), s.Seal(slice(1))))
	Must(gateAll(t, k))
	if s.Status() != (wire.Status{Ring1: 2, Ring2: 2}) {
		t.Errorf("after a sound copy came: %+v", s.Status())
	}
}

// A faultyStore passes each write through its put.
type faultyStore struct {
	store.Store
	put func(write func() error) error
}

func (f faultyStore) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	return f.put(func() error { return f.Store.Put(ctx, ref, size, content) })
}

func TestAFailedWriteLeavesTheCapturePendingAndARetryMendsIt(t *testing.T) {
	for name, put := range map[string]func(func() error) error{
		"a full disk":   func(func() error) error { return syscall.ENOSPC },
		"a lost answer": func(write func() error) error { return errors.Join(write(), io.ErrUnexpectedEOF) },
	} {
		s, k := newKeeper(t)
		s.Add(slice(1))
		k.Editions.Ring2.Store = faultyStore{s.Objects, put}
		if _, err := gateAll(t, k); err == nil || s.Status().Pending != 1 {
			t.Errorf("%s: got %v and %+v", name, err, s.Status())
		}
		k.Editions.Ring2.Store = s.Objects
		if Must(gateAll(t, k)); s.Status().Ring2 != 1 || s.Stored(rings.Features) != 1 {
			t.Errorf("%s: a retry gave %+v", name, s.Status())
		}
	}
}

func TestAPanicHoldsOneCapture(t *testing.T) {
	s, k := newKeeper(t)
	s.Add(slice(1))
	k.Editions.Ring2.Store = faultyStore{s.Objects, func(func() error) error { panic("DOE^JANE") }}
	if Must(gateAll(t, k)); s.Status().Held != 1 || !slices.Contains(s.Audit(), "deidentify held gate_failed") {
		t.Errorf("got %+v and %q", s.Status(), s.Audit())
	}
}

func TestTheCloudCannotWriteTheHistoryOfRing1(t *testing.T) {
	s, k := newKeeper(t)
	cloud := audit.Source{Tenant: s.Site.Tenant, Device: rings.NewID()}
	event := func(from audit.Source, ring rings.Ring) audit.Event {
		return from.Event(audit.TypeShare, policy.GateRelease, cloud.System(), s.Catalog.Ref(ring, rings.NewID()))
	}
	for name, forged := range map[string]audit.Event{
		"about Ring 1":       event(cloud, rings.Local),
		"as the workstation": event(s.Site, rings.Features),
		"of another tenant":  event(audit.Source{Tenant: rings.NewID(), Device: cloud.Device}, rings.Features),
	} {
		if _, refused := errors.AsType[*policy.Refusal](k.recordCloudEvent(t.Context(), forged, nil)); !refused {
			t.Errorf("an event %s was not refused", name)
		}
	}
	Must(0, k.recordCloudEvent(t.Context(), event(cloud, rings.Features), nil))
	if got := s.Audit(); !slices.Equal(got, []string{"release allowed"}) {
		t.Errorf("audited %q", got)
	}
}
