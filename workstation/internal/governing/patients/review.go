package patients

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// The subtypes of the events that other systems may follow.
const (
	EventCreated rings.Code = "patient_created"
	EventMerged  rings.Code = "patient_merged"
)

// Why a change to a patient is refused.
var (
	ErrNobody = fault.New("patient_unnamed", "a record with neither an id nor a name may stand for several people",
		"give its captures a patient with 'ringfence capture assign'")
	ErrIDTaken = fault.New("patient_id_taken", "another patient has that id from that issuer", "merge the two if they are one person")
)

// A Candidate is someone whom a provisional patient may be.
type Candidate struct {
	Patient
	// Agrees names the parts that are the same.
	Agrees []rings.Code
}

// Candidates matches a patient against the registry as it is now, and returns the likeliest first.
func (r *Registry) Candidates(ctx context.Context, patient Patient) ([]Candidate, error) {
	var candidates []Candidate
	own := patient.Identity
	var hashes [][]byte
	for _, one := range own.each() {
		hashes = append(hashes, r.anyIssuerHash(one))
	}
	for _, hash := range append(hashes, r.nameAndBirthHash(own), r.nameHash(own)) {
		found, err := r.find(ctx, hash)
		if err != nil {
			return nil, err
		}
		for _, other := range found {
			if other.Survivor != patient.Survivor && !slices.ContainsFunc(candidates, func(c Candidate) bool { return c.ID == other.ID }) {
				candidates = append(candidates, Candidate{other, own.agreement(other.Identity)})
			}
		}
	}
	slices.SortStableFunc(candidates, func(a, b Candidate) int { return len(b.Agrees) - len(a.Agrees) })
	return candidates[:min(len(candidates), 10)], nil
}

func (i Identity) agreement(other Identity) (parts []rings.Code) {
	same := func(part rings.Code, a, b string) {
		if a != "" && a == b {
			parts = append(parts, part)
		}
	}
	same("id", fold(i.ID.Reveal()), fold(other.ID.Reveal()))
	same("name", i.name().short(), other.name().short())
	same("birth_date", i.born(), other.born())
	same("postcode", i.postcode(), other.postcode())
	return parts
}

func (r *Registry) mergeEvent(subtype rings.Code, actor policy.Actor, absorbed, survivor rings.ID) audit.Event {
	event := r.Event(audit.TypeAction, subtype, actor, absorbed)
	event.Payload.Other = survivor
	return event
}

// Merge stores a reviewer's finding that two patients are one.
func (r *Registry) Merge(ctx context.Context, actor policy.Actor, absorbed, survivor rings.ID) error {
	for _, id := range []rings.ID{absorbed, survivor} {
		patient, err := r.Patient(ctx, id)
		if err != nil {
			return err
		}
		if patient.Identity.IsNobody() {
			return ErrNobody
		}
	}
	return r.Catalog.Merge(ctx, absorbed, survivor, r.mergeEvent(EventMerged, actor, absorbed, survivor))
}

// Unmerge undoes the merge of absorbed.
func (r *Registry) Unmerge(ctx context.Context, actor policy.Actor, absorbed rings.ID) error {
	row, err := r.Catalog.Patient(ctx, absorbed)
	if err != nil {
		return err
	}
	return r.Catalog.Unmerge(ctx, absorbed, r.mergeEvent("patient_unmerged", actor, absorbed, row.MergedInto))
}

// Confirm stores a reviewer's finding that a provisional patient is no one else.
func (r *Registry) Confirm(ctx context.Context, actor policy.Actor, id rings.ID) error {
	return r.Catalog.Confirm(ctx, id, r.Event(audit.TypeAction, "patient_confirmed", actor, id))
}

// Correct replaces a patient's identifiers, but for their details. The captures keep those that they came with.
func (r *Registry) Correct(ctx context.Context, actor policy.Actor, id rings.ID, identity Identity) error {
	patient, err := r.Patient(ctx, id)
	if err != nil {
		return err
	}
	identity.Details = patient.Identity.Details
	return r.Replace(ctx, actor, id, patient.Revision, identity)
}

// Replace stores a patient's whole identity, unless it has changed since the revision seen. The earlier one is kept.
func (r *Registry) Replace(ctx context.Context, actor policy.Actor, id rings.ID, seen int, identity Identity) error {
	defer r.lockAlike(identity)()
	return r.revise(ctx, id, func(patient *Patient) error {
		switch {
		case patient.Identity.IsNobody():
			return ErrNobody
		case patient.Revision != seen:
			return recordrows.ErrStale.With("latest revision", int64(patient.Revision))
		}
		for _, one := range identity.each() {
			if patient.Identity.has(wire.Identifier{Scheme: one.Issuer.Reveal(), Value: one.ID.Reveal()}) {
				continue
			}
			holders, err := r.find(ctx, r.strongHash(one))
			if err != nil || slices.ContainsFunc(holders, func(other Patient) bool { return other.Survivor != patient.Survivor }) {
				return cmp.Or[error](err, ErrIDTaken)
			}
		}
		patient.Identity = identity
		return nil
	}, r.Event(audit.TypeAction, "patient_corrected", actor, id))
}
