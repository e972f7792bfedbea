// Package erasure destroys a patient's keys and objects, and certifies it. Each
// erasure is first written to a ledger apart from the catalog, and the ledger
// is applied again at every start, so a restored backup brings no one back.
package erasure

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

const (
	// workstation is the place of the Ring 1 store.
	workstation rings.Code = "workstation"

	retryEvery = 30 * time.Second
)

// An Eraser is safe for concurrent use.
type Eraser struct {
	Patients    *patients.Registry
	Archive     *archive.Archive
	Corrections *corrections.Desk
	Notices     *notices.Sender
	Editions    *editions.Shelf
	Signer      *audit.Signer
	Retention   *retention.Keeper
	// Ledger is a folder, and Key seals its entries.
	Ledger string
	Key    rings.Key
	// Unfinished rings when a store has kept an erasure from its end.
	Unfinished task.Bell
	Log        *safelog.Logger

	// ordering is held while keys go, and deleting while stores are called, which can take long.
	ordering, deleting sync.Mutex
	mirrored           int
}

func (e *Eraser) rows() *catalog.Catalog { return e.Patients.Catalog }

// Erase erases a person, with every record that was merged into them. The keys are
// gone when it returns. If a store is away, the certificate follows when it is back.
func (e *Eraser) Erase(ctx context.Context, actor policy.Actor, patient rings.ID, order wire.ErasureOrder) (wire.Erasure, error) {
	one, err := e.begin(ctx, actor, patient, order)
	if err != nil {
		e.Unfinished.Ring()
		return wire.Erasure{}, err
	}
	e.deleting.Lock()
	defer e.deleting.Unlock()
	if one, err = e.load(one.ID); err != nil {
		return wire.Erasure{}, err
	}
	if err := e.finish(ctx, &one); err != nil {
		e.Log.Warn("an erasure waits for a store", safelog.ID("erasure", one.ID), safelog.Err(err))
		e.Unfinished.Ring()
	}
	return one.shown(), nil
}

func (e *Eraser) begin(ctx context.Context, actor policy.Actor, patient rings.ID, order wire.ErasureOrder) (entry, error) {
	e.ordering.Lock()
	defer e.ordering.Unlock()
	one := entry{Version: entryVersion, ID: rings.NewID(), Actor: actor, Ordered: time.Now().UTC(), KeepRing2: order.KeepRing2}
	family, err := e.rows().Family(ctx, patient)
	if err != nil {
		return one, err
	}
	if family[0].Erased {
		return one, catalog.ErrErased
	}
	for _, member := range family {
		one.Patients = append(one.Patients, member.ID)
	}
	// It fails now, and not halfway, if the keyring is away.
	if _, err := e.Patients.Open(ctx, family[0]); err != nil && !patients.IsUnreadable(err) {
		return one, err
	}
	ctx = context.WithoutCancel(ctx)
	err = e.rows().UnlessOnHold(ctx, patient, rings.ID{}, func() error {
		captures, err := e.rows().CapturesOf(ctx, patient)
		written, writtenErr := e.rows().Records.LastWritten(ctx, patient)
		if err = cmp.Or(err, writtenErr, retention.MayErase(e.Retention.InForce(), captures, written)); err != nil {
			return err
		}
		if err := e.save(one); err != nil {
			return err
		}
		return e.rows().MarkErased(ctx, one.Patients)
	})
	if errors.Is(err, catalog.ErrOnHold) || errors.Is(err, retention.ErrMinimumTerm) {
		refused := e.Patients.Event(audit.TypeDelete, "erasure", actor, patient).Stopped(policy.OutcomeRefused, fault.CodeOf(err))
		return one, cmp.Or(e.rows().Record(ctx, refused), err)
	}
	if err != nil {
		return one, err
	}
	return one, e.destroyKeys(ctx, &one)
}

// destroyKeys notes what the keys lead to, then destroys them and the catalog's rows.
func (e *Eraser) destroyKeys(ctx context.Context, one *entry) error {
	if err := e.rows().MarkErased(ctx, one.Patients); err != nil {
		return err
	}
	events := make([]audit.Event, len(one.Patients))
	for i, id := range one.Patients {
		e.Patients.AwaitMoves(id)
		if err := e.gather(ctx, one, id); err != nil {
			return err
		}
		events[i] = e.event(*one, "erasure", id)
	}
	recorded, err := e.rows().Recorded(ctx, wire.KindClip, wire.KindRecording, wire.KindTranscript, wire.KindVoiceProfile)
	if err != nil {
		return err
	}
	for _, capture := range recorded {
		if slices.Contains(one.Patients, capture.Patient) {
			ended := capture.EndEvent(e.Patients.Site, one.Actor)
			ended.ID = patients.DeriveID(e.Key, "recorded", capture.ID.String())
			events = append(events, ended)
		}
	}
	if err := e.save(*one); err != nil {
		return err
	}
	for _, id := range one.Patients {
		if err := e.Patients.Keys.Destroy(ctx, id); err != nil {
			return err
		}
	}
	return e.rows().Forget(ctx, one.ID, one.Patients, one.Captures, one.Studies, events)
}

// event has the same id at every replay, so the log holds it once.
func (e *Eraser) event(one entry, subtype rings.Code, patient rings.ID) audit.Event {
	event := e.Patients.Event(audit.TypeDelete, subtype, one.Actor, patient)
	event.ID = patients.DeriveID(e.Key, string(subtype), one.ID.String()+patient.String())
	event.Payload = audit.Payload{Record: one.ID, Count: int64(len(one.Captures))}
	return event
}

func (e *Eraser) gather(ctx context.Context, one *entry, id rings.ID) error {
	row, err := e.rows().Patient(ctx, id)
	if errors.Is(err, catalog.ErrNotFound) {
		return nil // the catalog is older than the patient
	}
	if err != nil {
		return err
	}
	patient, err := e.Patients.Open(ctx, row)
	if err != nil && !patients.IsUnreadable(err) && len(row.Identity) > 0 {
		return err
	}
	captures, err := e.rows().CapturesOf(ctx, id)
	if err != nil {
		return err
	}
	captures = slices.DeleteFunc(captures, func(c catalog.Capture) bool { return c.Patient != id })
	lookups, err := e.rows().StudyLookups(ctx, id)
	if err != nil {
		return err
	}
	one.Studies = slices.CompactFunc(slices.SortedFunc(slices.Values(append(one.Studies, lookups...)), bytes.Compare), bytes.Equal)
	found := map[rings.Code][]rings.ID{}
	for _, capture := range captures {
		one.Captures, found[workstation] = append(one.Captures, capture.ID), append(found[workstation], capture.Object, capture.ID)
		places, err := e.Archive.MayHave(ctx, capture)
		copies, copiesErr := e.rows().CopiesOf(ctx, capture.ID)
		if err = cmp.Or(err, copiesErr); err != nil {
			return err
		}
		for _, place := range places {
			found[place] = append(found[place], capture.Object)
			// A sound copy may have replaced the object that was exported.
			for _, k := range copies {
				found[place] = append(found[place], k.Object)
			}
		}
		if !one.KeepRing2 {
			found[destinations.Ring2] = append(found[destinations.Ring2], editions.OwnDocuments(patient, capture)...)
		}
	}
	series, err := e.rows().SeriesOf(ctx, id)
	if err != nil {
		return err
	}
	hadCaptures := len(series) > 0
	for _, each := range series {
		if !one.KeepRing2 {
			one.Series = distinct(append(one.Series, editions.Seed(each)))
		}
	}
	hadFindings, err := e.rows().Records.MayHaveLabels(ctx, id)
	if err != nil {
		return err
	}
	if hadFindings && !one.KeepRing2 {
		found[destinations.Ring2] = append(found[destinations.Ring2], e.Patients.FindingsID(id))
	}
	hadCaptures = hadCaptures || hadFindings
	for place, ids := range one.Objects {
		found[place] = append(found[place], ids...)
	}
	for place, ids := range found {
		found[place] = distinct(ids)
	}
	if _, listed := found[destinations.Ring2]; len(one.Series) > 0 && !listed {
		found[destinations.Ring2] = nil
	}
	if one.Objects, one.Captures = found, distinct(one.Captures); hadCaptures && !patient.Pseudonym.IsZero() {
		one.Subjects = distinct(append(one.Subjects, patient.Pseudonym))
	} else if len(captures) > 0 && !one.KeepRing2 {
		one.Unnoticed = true
	}
	return nil
}

func distinct(ids []rings.ID) []rings.ID {
	seen := map[rings.ID]bool{}
	return slices.DeleteFunc(ids, func(id rings.ID) bool {
		defer func() { seen[id] = true }()
		return seen[id]
	})
}

// finish tells Ring 2, deletes every version of every object, and signs the certificate.
// Each store gets its turn even if another is away.
func (e *Eraser) finish(ctx context.Context, one *entry) error {
	// A capture that was moved from or to them may have left something behind.
	failure := cmp.Or(e.tellRing2(ctx, one), e.Corrections.SweepFor(ctx, one.Patients))
	for _, place := range slices.Sorted(maps.Keys(one.Objects)) {
		failure = cmp.Or(failure, e.deleteFrom(ctx, place, one))
	}
	if failure != nil || one.Certificate != "" {
		return failure
	}
	certificate, err := e.Signer.Sign(one.statement(e.Patients.Site.Tenant, time.Now()))
	if err == nil {
		err = e.rows().Record(ctx, e.event(*one, "erasure_certified", one.Patients[0]))
	}
	if err != nil {
		return err
	}
	one.Certificate = certificate
	return e.save(*one)
}

func (e *Eraser) tellRing2(ctx context.Context, one *entry) error {
	for _, subject := range one.Subjects {
		if err := e.Notices.Erased(ctx, subject, !one.KeepRing2); err != nil {
			return err
		}
	}
	if len(one.Subjects) > 0 {
		// With this, the last link from the patient to a pseudonym goes.
		one.Subjects = nil
		if err := e.save(*one); err != nil {
			return err
		}
	}
	if one.Mirrored {
		return nil
	}
	mirrored := *one
	err := e.mirror(ctx, &mirrored)
	one.Mirrored = err == nil
	return err
}

// findDocuments adds those of the patient's series to what Ring 2 must lose. They are saved before any
// goes, since the later ones are found by way of the earlier.
func (e *Eraser) findDocuments(ctx context.Context, one *entry) ([]rings.ID, error) {
	known := one.Objects[destinations.Ring2]
	all := slices.Clone(known)
	for _, seed := range one.Series {
		documents, err := e.Editions.All(ctx, seed)
		if err != nil {
			return nil, err
		}
		all = append(all, documents...)
	}
	if all = distinct(all); len(all) == len(known) {
		return all, nil
	}
	one.Objects[destinations.Ring2] = all
	return all, e.save(*one)
}

func (e *Eraser) deleteFrom(ctx context.Context, name rings.Code, one *entry) error {
	from, ring := e.Archive.Local, rings.Local
	if name != workstation {
		place, err := e.Archive.Register.Place(name)
		if err != nil && one.Certificate != "" {
			return nil // it was emptied before it left the settings
		}
		if err != nil {
			return err
		}
		if from = place.Store; name == destinations.Ring2 {
			ring = rings.Features
		}
	}
	objects := one.Objects[name]
	if name == destinations.Ring2 {
		found, err := e.findDocuments(ctx, one)
		if err != nil {
			return err
		}
		objects = found
	}
	for _, id := range objects {
		ref := e.rows().Ref(ring, id)
		// After the certificate this only looks for what a restore has put back, and a look is cheaper.
		if one.Certificate != "" {
			object, err := from.Open(ctx, ref)
			if errors.Is(err, store.ErrNotFound) {
				continue
			}
			if err == nil {
				_ = object.Close()
			}
			if ring == rings.Features && !one.Unnoticed {
				one.Unnoticed = true
				if err := e.save(*one); err != nil {
					return err
				}
			}
		}
		if err := from.Delete(ctx, ref); err != nil {
			return err
		}
	}
	if ring != rings.Features || !one.Unnoticed {
		return nil
	}
	if err := e.Notices.Tell(ctx, rings.ID{}); err != nil {
		return err
	}
	e.Notices.Sent()
	one.Unnoticed = false
	return e.save(*one)
}

// Replay destroys again what a restored catalog or key store has brought back. Call it before anything is served.
func (e *Eraser) Replay(ctx context.Context) error {
	return e.each(func(one entry) error { return e.reapply(ctx, &one) })
}

// CatchUp is [Eraser.Replay] for the erasures that only Ring 2 has a record of, too.
func (e *Eraser) CatchUp(ctx context.Context) error {
	e.deleting.Lock()
	err := e.fetchMirrored(ctx)
	e.deleting.Unlock()
	return cmp.Or(err, e.Replay(ctx))
}

func (e *Eraser) reapply(ctx context.Context, one *entry) error {
	e.ordering.Lock()
	defer e.ordering.Unlock()
	// Read again, since an erasure that was under way has added to it.
	current, err := e.load(one.ID)
	if err != nil {
		return err
	}
	*one = current
	applied, err := e.rows().HasForgotten(ctx, one.ID)
	if err != nil {
		return err
	}
	for _, id := range one.Patients {
		_, err := e.Patients.Keys.Key(ctx, id)
		applied = applied && errors.Is(err, keystore.ErrNoKey)
	}
	if applied {
		return nil
	}
	e.Log.Info("applying an erasure again", safelog.ID("erasure", one.ID))
	return e.destroyKeys(ctx, one)
}

// Sweep takes every erasure to its end. With all set, it also looks for objects that a restore has put back.
func (e *Eraser) Sweep(ctx context.Context, all bool) error {
	e.deleting.Lock()
	failure := e.fetchMirrored(ctx)
	e.deleting.Unlock()
	return cmp.Or(e.each(func(one entry) error {
		if one.Certificate != "" && len(one.Subjects) == 0 && !all {
			return nil
		}
		e.deleting.Lock()
		defer e.deleting.Unlock()
		if err := e.reapply(ctx, &one); err != nil {
			return err
		}
		return e.finish(ctx, &one)
	}), failure)
}

// TellRing2 returns once Ring 2 knows of every erasure.
func (e *Eraser) TellRing2(ctx context.Context) error {
	return e.each(func(one entry) error {
		for _, subject := range one.Subjects {
			if err := e.Notices.Erased(ctx, subject, !one.KeepRing2); err != nil {
				return err
			}
		}
		return nil
	})
}

// Run sweeps at the start, and then for as long as an erasure is unfinished.
func (e *Eraser) Run(ctx context.Context) error {
	for all, wait := true, time.Duration(0); e.Unfinished.Wait(ctx, wait); {
		err := e.Sweep(ctx, all)
		if wait = retryEvery; err == nil {
			all, wait = false, math.MaxInt64
		} else if ctx.Err() == nil {
			e.Log.Warn("an erasure waits for a store; will keep trying", safelog.Err(err))
		}
	}
	return nil
}
