// Package corrections takes captures from a patient: it moves them to the right one, or destroys them.
// The catalog changes at once, and the stores are then swept of what was left behind.
package corrections

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// The subtypes of its events.
const (
	EventMoved     rings.Code = "capture_moved"
	EventWithdrawn rings.Code = "capture_withdrawn"
)

// Why a correction is refused.
var (
	ErrSamePatient = fault.New("same_patient", "the captures belong to that patient already", "name the patient that they should go to")
	ErrReason      = fault.New("bad_reason", "the reason is not one that is known", "give wrong_patient, test_capture, duplicate, unusable or not_ours")
)

// A Desk is safe for concurrent use.
type Desk struct {
	Archive  *archive.Archive
	Editions *editions.Shelf
	// MayDestroy refuses captures that have to be kept.
	MayDestroy func([]catalog.Capture) error
	// Pending is called when the gate has work, and Due rings when the stores have.
	Pending func()
	Due     task.Bell
	Log     *safelog.Logger

	sweeping sync.Mutex
}

func (d *Desk) registry() *patients.Registry { return d.Archive.Book.Patients }
func (d *Desk) rows() *catalog.Catalog       { return d.registry().Catalog }

// Of returns the capture with this id, or the captures of the study with this id.
func (d *Desk) Of(ctx context.Context, id rings.ID) ([]catalog.Capture, error) {
	capture, err := d.rows().Capture(ctx, id)
	if !errors.Is(err, catalog.ErrNotFound) {
		return []catalog.Capture{capture}, err
	}
	described, err := d.rows().CapturesIn(ctx, id)
	captures := make([]catalog.Capture, len(described))
	for i, one := range described {
		captures[i] = one.Capture
	}
	if len(captures) == 0 {
		err = cmp.Or[error](err, catalog.ErrNotFound)
	}
	return captures, err
}

// Move gives one patient's captures to another, all or none. Each is stored again under a
// new key, with the new patient's identifiers in its header, and goes through the gates as theirs.
func (d *Desk) Move(ctx context.Context, actor policy.Actor, captures []catalog.Capture, to rings.ID, reason rings.Code) error {
	if !slices.Contains(wire.CorrectionReasons, reason) {
		return ErrReason
	}
	family, err := d.registry().Family(ctx, to)
	if err != nil {
		return err
	}
	if family[0].Identity.IsNobody() {
		return patients.ErrNobody
	}
	if slices.ContainsFunc(family, func(p patients.Patient) bool { return p.ID == captures[0].Patient }) {
		return ErrSamePatient
	}
	return d.unlessOnHold(ctx, actor, EventMoved, captures, func() error { return d.correct(ctx, actor, captures, &family[0], reason) })
}

// Withdraw destroys one patient's captures in every ring, all or none.
func (d *Desk) Withdraw(ctx context.Context, actor policy.Actor, captures []catalog.Capture, reason rings.Code) error {
	if !slices.Contains(wire.CorrectionReasons, reason) {
		return ErrReason
	}
	if err := d.MayDestroy(captures); err != nil {
		return cmp.Or(d.refuse(ctx, actor, EventWithdrawn, captures, err), err)
	}
	return d.Destroy(ctx, actor, captures, reason)
}

// Destroy is [Desk.Withdraw] for a rule of retention, which gives its own reason.
func (d *Desk) Destroy(ctx context.Context, actor policy.Actor, captures []catalog.Capture, reason rings.Code) error {
	return d.unlessOnHold(ctx, actor, EventWithdrawn, captures, func() error { return d.correct(ctx, actor, captures, nil, reason) })
}

// unlessOnHold first takes the turn at each series, so that the gate writes nothing of the captures afterwards.
func (d *Desk) unlessOnHold(ctx context.Context, actor policy.Actor, subtype rings.Code, captures []catalog.Capture, correct func() error) error {
	series := map[string]rings.ID{}
	for _, capture := range captures {
		series[capture.Series.String()] = capture.Series
	}
	for _, name := range slices.Sorted(maps.Keys(series)) {
		unlock, err := d.Editions.Lock(ctx, series[name])
		if err != nil {
			return err
		}
		defer unlock()
	}
	defer d.rows().KeepHoldsOff()()
	if err := d.rows().CheckOpen(); err != nil {
		return err
	}
	for _, capture := range captures {
		if holds, err := d.rows().HoldsOn(ctx, capture.Patient, capture.ID); err != nil {
			return err
		} else if len(holds) > 0 {
			return cmp.Or[error](d.refuse(ctx, actor, subtype, captures, catalog.ErrOnHold), catalog.ErrOnHold)
		}
	}
	return correct()
}

func (d *Desk) refuse(ctx context.Context, actor policy.Actor, subtype rings.Code, captures []catalog.Capture, why error) error {
	return d.rows().Record(ctx, d.events(captures, d.event(audit.TypeAction, subtype, actor, captures).Stopped(policy.OutcomeRefused, fault.CodeOf(why)))...)
}

func (d *Desk) event(kind audit.Type, subtype rings.Code, actor policy.Actor, captures []catalog.Capture) audit.Event {
	event := d.registry().Site.Event(kind, subtype, actor, d.rows().Ref(rings.Local, captures[0].ID))
	event.Patient = captures[0].Patient
	return event
}

func (d *Desk) events(captures []catalog.Capture, event audit.Event) []audit.Event {
	ids := make([]rings.ID, len(captures))
	for i, capture := range captures {
		ids[i] = capture.ID
	}
	return audit.Cover(ids, event)
}

// correct moves captures to a patient, or without one destroys them.
func (d *Desk) correct(ctx context.Context, actor policy.Actor, captures []catalog.Capture, to *patients.Patient, reason rings.Code) (err error) {
	from, err := d.registry().Patient(ctx, captures[0].Patient)
	if err != nil && (to != nil || !patients.IsUnreadable(err)) {
		return err
	}
	event := d.event(audit.TypeDelete, EventWithdrawn, actor, captures)
	if to != nil {
		event = d.event(audit.TypeAction, EventMoved, actor, captures)
		event.Payload.Other = to.ID
		if err := d.rows().Record(ctx, d.events(captures, d.event(audit.TypeView, "move_read", d.registry().Site.System(), captures))...); err != nil {
			return err
		}
	}
	all := make([]catalog.Correcting, len(captures))
	defer func() {
		for _, k := range all {
			if err != nil && k.Refiled != nil {
				d.discard(context.WithoutCancel(ctx), k.Refiled.Object)
			}
		}
	}()
	for i, capture := range captures {
		if all[i], err = d.prepare(ctx, actor, capture, from, to, reason); err != nil {
			return err
		}
	}
	event.Reason = reason
	events := d.events(captures, event)
	for _, capture := range captures {
		if to == nil && capture.Expires > 0 {
			events = append(events, capture.EndEvent(d.registry().Site, actor))
		}
	}
	if err := d.rows().Correct(ctx, all, events); err != nil {
		return err
	}
	d.Pending()
	d.Archive.Pending.Ring()
	d.Due.Ring()
	return nil
}

func (d *Desk) prepare(ctx context.Context, actor policy.Actor, capture catalog.Capture, from patients.Patient, to *patients.Patient, reason rings.Code) (k catalog.Correcting, err error) {
	k.Correction = catalog.Correction{
		Object: capture.Object, Capture: capture.ID, Patient: capture.Patient, Reason: reason, Actor: actor,
		Study: capture.Study, Series: capture.Series, Record: capture.Record, Documents: editions.OwnDocuments(from, capture),
	}
	if k.Destinations, err = d.Archive.MayHave(ctx, capture); err != nil {
		return k, err
	}
	if to == nil {
		if slices.Contains(wire.CorrectionReasons, reason) {
			k.Tombstone = capture.Fingerprint
		}
		return k, nil
	}
	k.MovedTo, k.Reseal = to.ID, func(content []byte, study rings.ID) ([]byte, error) {
		return studies.Reseal(content, from, capture.Study, *to, study)
	}
	k.Refiled, err = d.refile(ctx, actor, capture, from, *to)
	return k, err
}

// discard deletes an object that no row came to name. In doubt it stays.
func (d *Desk) discard(ctx context.Context, object rings.ID) {
	if _, err := d.rows().CaptureByObject(ctx, object); errors.Is(err, catalog.ErrNotFound) {
		_ = d.Archive.Local.Delete(ctx, d.rows().Ref(rings.Local, object)) // its key is nowhere
	}
}

// Redo makes again the corrections that a restore has taken back. A capture whose patient was lost with the machine waits for one.
func (d *Desk) Redo(ctx context.Context) error {
	undone, err := d.rows().Unapplied(ctx)
	for _, k := range undone {
		err = cmp.Or(err, d.redo(ctx, k))
	}
	return err
}

func (d *Desk) redo(ctx context.Context, k catalog.Correction) error {
	capture, err := d.rows().Capture(ctx, k.Capture)
	if err != nil {
		return err
	}
	all, err := d.rows().CorrectionsOfCapture(ctx, k.Capture)
	if err != nil {
		return err
	}
	last, captures := lastOf(all, capture.Patient), []catalog.Capture{capture}
	if last.IsZero() {
		return d.correct(ctx, k.Actor, captures, nil, k.Reason)
	}
	to, err := d.registry().Patient(ctx, last)
	if errors.Is(err, catalog.ErrErased) {
		return d.correct(ctx, k.Actor, captures, nil, k.Reason)
	}
	if errors.Is(err, catalog.ErrNotFound) || patients.IsUnreadable(err) {
		to, err = d.registry().Match(ctx, patients.Identity{Study: phi.New(last.String())})
	}
	if err == nil {
		err = d.correct(ctx, k.Actor, captures, &to, k.Reason)
	}
	if ring1.IsLost(err) { // it must not stay the wrong patient's
		return d.correct(ctx, k.Actor, captures, nil, k.Reason)
	}
	return err
}

// lastOf returns where a capture's moves ended, or no one if it was destroyed: the one place that it came to more often than it left.
func lastOf(all []catalog.Correction, otherwise rings.ID) rings.ID {
	balance := map[rings.ID]int{}
	for _, k := range all {
		balance[k.MovedTo]++
		balance[k.Patient]--
	}
	if balance[rings.ID{}] > 0 {
		return rings.ID{}
	}
	for patient, n := range balance {
		if n > 0 {
			return patient
		}
	}
	return otherwise
}
