// Package rights answers what a patient or a privacy officer may ask: what is
// held of someone, where it is, and who has had it on what grounds.
package rights

import (
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A Desk is safe for concurrent use.
type Desk struct {
	Book     *consent.Book
	Editions *editions.Shelf
	Library  *studies.Library
	Records  *records.Book
	// NameOf returns an account's name, or "".
	NameOf func(rings.ID) string
}

func (d *Desk) rows() *catalog.Catalog { return d.Book.Patients.Catalog }

// open commits the event for a read of a person, and then opens their records.
func (d *Desk) open(ctx context.Context, kind audit.Type, subtype rings.Code, reader policy.Actor, id rings.ID) ([]patients.Patient, error) {
	row, err := d.rows().Patient(ctx, id)
	if err == nil && row.Erased {
		err = catalog.ErrErased
	}
	if err == nil {
		err = d.rows().Record(ctx, d.Book.Patients.Event(kind, subtype, reader, row.Survivor))
	}
	if err != nil {
		return nil, err
	}
	return d.Book.Patients.Family(ctx, id)
}

// Person returns the person whom id belongs to. The caller audits the read.
func (d *Desk) Person(ctx context.Context, id rings.ID) (wire.Person, error) {
	family, err := d.Book.Patients.Family(ctx, id)
	if err != nil {
		return wire.Person{}, err
	}
	return d.person(ctx, family)
}

func (d *Desk) person(ctx context.Context, family []patients.Patient) (wire.Person, error) {
	id := family[0].ID
	person := wire.Person{PatientRecord: family[0].Shown(), Merged: []wire.PatientRecord{}, Captures: []wire.Capture{}}
	person.PatientParts, person.PatientDetails, person.Revision = person.Identity.Parts(), family[0].Identity.Details, family[0].Revision
	for _, member := range family[1:] {
		person.Merged = append(person.Merged, member.Shown())
	}
	captures, err := d.rows().CapturesOf(ctx, id)
	if err != nil {
		return person, err
	}
	for _, capture := range captures {
		shown := capture.Shown(gate.Explain)
		d.rows().NameAttribute(ctx, capture.ID, shown.Reason)
		person.Captures = append(person.Captures, shown)
	}
	consents, err := d.Book.Shown(ctx, id)
	if err != nil {
		return person, err
	}
	person.Consents = consents.Current
	if person.Delegations, err = d.Book.Delegations(ctx, id); err != nil {
		return person, err
	}
	person.Holds, err = d.rows().HoldsOn(ctx, id, rings.ID{})
	return person, err
}

// events returns every event about a person or their captures, the earliest first.
func (d *Desk) events(ctx context.Context, id rings.ID) (events []audit.Event, err error) {
	family, err := d.rows().Family(ctx, id)
	if err != nil {
		return nil, err
	}
	captures, err := d.rows().CapturesOf(ctx, id)
	if err != nil {
		return nil, err
	}
	var filters []audit.Filter
	for _, member := range family {
		filters = append(filters, audit.Filter{Patient: member.ID}, audit.Filter{Represented: member.ID})
	}
	// An event from before intake has matched a capture names no patient.
	for _, capture := range captures {
		filters = append(filters, audit.Filter{Target: capture.ID})
	}
	// Whoever opened a study while it was under someone else saw this person's images.
	moves, err := d.rows().CorrectionsOf(ctx, id)
	if err != nil {
		return nil, err
	}
	for _, k := range moves {
		formerStudy := audit.Filter{Target: k.Study}
		if !k.Study.IsZero() && slices.ContainsFunc(family, func(p catalog.Patient) bool { return p.ID == k.MovedTo }) && !slices.ContainsFunc(filters, func(f audit.Filter) bool { return f.Target == k.Study }) {
			filters = append(filters, formerStudy)
		}
	}
	seen := map[rings.ID]bool{}
	for _, filter := range filters {
		for event, err := range d.rows().FindEvents(ctx, filter) {
			if err != nil {
				return nil, err
			}
			if !seen[event.ID] {
				seen[event.ID], events = true, append(events, event)
			}
		}
	}
	slices.SortStableFunc(events, func(a, b audit.Event) int { return a.Time.Compare(b.Time) })
	return events, nil
}
