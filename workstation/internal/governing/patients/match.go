package patients

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// Why a provisional patient waits for review.
const (
	DoubtIDConflict rings.Code = "id_conflict"     // another patient has the id, with another name or birth date
	DoubtSimilar    rings.Code = "similar_patient" // another has the name and birth date
	DoubtNoID       rings.Code = "no_identifier"
)

// What matching makes of an identity.
const (
	MatchedExisting rings.Code = "matched_existing"
	Created         rings.Code = "created"
	PendingReview   rings.Code = "provisional_pending_review"
)

// A verdict is what matching would do: use same, or else make a patient.
type verdict struct {
	same *Patient
	// alike is the one person with the name, birth date and postcode. The new patient is merged into them.
	alike *Patient
	doubt rings.Code
}

func (v verdict) outcome() rings.Code {
	switch {
	case v.same != nil || v.alike != nil:
		return MatchedExisting
	case v.doubt != "":
		return PendingReview
	}
	return Created
}

// weigh takes the earlier identities as if they had been registered.
func (r *Registry) weigh(ctx context.Context, identity Identity, earlier []Identity) (verdict, error) {
	find := func(hashOf func(Identity) []byte) ([]Patient, error) {
		hash := hashOf(identity)
		found, err := r.find(ctx, hash)
		for _, other := range earlier {
			if len(found) == 0 && hash != nil && bytes.Equal(hash, hashOf(other)) {
				found = append(found, Patient{Identity: other})
			}
		}
		return found, err
	}
	if v, err := r.byIdentifiers(identity, find); v.same != nil || v.doubt != "" || err != nil {
		return v, err
	}
	if same, err := r.withoutIssuer(identity, find); same != nil || err != nil {
		return verdict{same: same}, err
	}
	namesakes, err := find(r.nameAndBirthHash)
	if err != nil {
		return verdict{}, err
	}
	if i := slices.IndexFunc(namesakes, func(p Patient) bool { return identity.Study.IsEmpty() && p.Identity.isWordForWord(identity) }); i >= 0 {
		return verdict{same: &namesakes[i]}, nil
	}
	hasAll := len(identity.name()) > 1 && identity.born() != "" && identity.postcode() != ""
	if len(namesakes) == 0 {
		if identity.ID.IsEmpty() && !hasAll && !identity.IsNobody() {
			return verdict{doubt: DoubtNoID}, nil
		}
		return verdict{}, nil
	}
	for _, other := range namesakes {
		known := other.Identity
		// An issuer that has given two ids has said that these are two people.
		twoIDs := !identity.ID.IsEmpty() && !known.ID.IsEmpty() && fold(identity.Issuer.Reveal()) == fold(known.Issuer.Reveal())
		if twoIDs || other.Survivor != namesakes[0].Survivor || other.Provisional || !known.Admits(identity) {
			return verdict{doubt: DoubtSimilar}, nil
		}
	}
	i := slices.IndexFunc(namesakes, func(p Patient) bool { return p.Identity.postcode() == identity.postcode() })
	switch {
	case !hasAll || i < 0:
		return verdict{doubt: DoubtSimilar}, nil
	case identity.ID.IsEmpty() && identity.Study.IsEmpty():
		return verdict{same: &namesakes[i]}, nil
	}
	return verdict{alike: &namesakes[i]}, nil
}

// byIdentifiers finds the one person whom an identity's ids name, or says that they name others too.
func (r *Registry) byIdentifiers(identity Identity, find func(func(Identity) []byte) ([]Patient, error)) (v verdict, _ error) {
	var holders [][]Patient // of each id that anyone has
	for n := range identity.each() {
		found, err := find(func(i Identity) []byte {
			if all := i.each(); n < len(all) {
				return r.strongHash(all[n])
			}
			return nil
		})
		if err != nil {
			return v, err
		}
		if len(found) > 0 {
			holders = append(holders, found)
		}
	}
	if len(holders) == 0 {
		return v, nil
	}
	for i, p := range holders[0] {
		lacks := func(others []Patient) bool {
			return !slices.ContainsFunc(others, func(other Patient) bool { return other.Survivor == p.Survivor })
		}
		if p.Identity.Admits(identity) && !slices.ContainsFunc(holders, lacks) {
			return verdict{same: &holders[0][i]}, nil
		}
	}
	if !identity.ID.IsEmpty() {
		v.doubt = DoubtIDConflict
	}
	return v, nil
}

// withoutIssuer finds the patient of a file when one of the two has the id with its issuer, and the other without.
// That takes the study with which the patient was registered, or the same full name.
func (r *Registry) withoutIssuer(identity Identity, find func(func(Identity) []byte) ([]Patient, error)) (*Patient, error) {
	if identity.Study.IsEmpty() {
		return nil, nil //nolint:nilnil // Nobody is found.
	}
	for i, hashOf := range []func(Identity) []byte{r.idInStudyHash, r.anyIssuerHash} {
		found, err := find(hashOf)
		if err != nil {
			return nil, err
		}
		found = slices.DeleteFunc(found, func(p Patient) bool {
			known := p.Identity
			return known.Issuer.IsEmpty() == identity.Issuer.IsEmpty() || !known.Admits(identity) || i > 0 && min(len(known.name()), len(identity.name())) < 2
		})
		if len(found) == 1 {
			return &found[0], nil
		}
	}
	return nil, nil //nolint:nilnil // Nobody is found.
}

// Preview says what [Registry.Register] would do after the earlier identities, and changes nothing.
func (r *Registry) Preview(ctx context.Context, identity Identity, earlier []Identity) (rings.Code, error) {
	v, err := r.weigh(ctx, identity, earlier)
	return v.outcome(), err
}

// Owner returns the surviving patient to whom [Registry.Register] would give this identity, or zero if it would make another. It changes nothing.
func (r *Registry) Owner(ctx context.Context, identity Identity) (rings.ID, error) {
	v, err := r.weigh(ctx, identity, nil)
	if known := cmp.Or(v.same, v.alike); known != nil {
		return known.Survivor, err
	}
	return rings.ID{}, err
}

// Match returns the patient with this identity, making one if there is none. It never waits for a person.
func (r *Registry) Match(ctx context.Context, identity Identity) (Patient, error) {
	patient, _, err := r.Register(ctx, r.Site.System(), identity)
	return patient, err
}

// Register is [Registry.Match] in someone's name, and also says what it did.
//
// A patient id with its issuer matches unless the name or the birth date says
// otherwise, and so does one that some files of a patient give without its issuer. Failing that, a name, birth date and postcode that one person alone
// has give a record that is merged into theirs, which can be undone. Anything
// less sure gives a provisional patient.
func (r *Registry) Register(ctx context.Context, actor policy.Actor, identity Identity) (Patient, rings.Code, error) {
	defer r.lockAlike(identity)()
	v, err := r.weigh(ctx, identity, nil)
	if err != nil {
		return Patient{}, "", err
	}
	if v.same == nil {
		patient, err := r.create(ctx, actor, identity, v)
		return patient, v.outcome(), err
	}
	// Without this, a patient who first came with an id alone would match every name.
	if _, hasGaps := v.same.Identity.filledFrom(identity); hasGaps {
		err = r.revise(ctx, v.same.ID, func(p *Patient) error {
			p.Identity, _ = p.Identity.filledFrom(identity)
			return nil
		},
			r.Event(audit.TypeAction, "patient_completed", actor, v.same.ID))
	}
	return *v.same, MatchedExisting, err
}

// MatchKeys returns two keys, either of which may be empty. Identities that could match share one.
func (r *Registry) MatchKeys(identity Identity) (strong, weak string) {
	return string(r.strongHash(identity)), string(r.nameAndBirthHash(identity))
}

func (r *Registry) lockAlike(identity Identity) (unlock func()) {
	var stripes []byte
	for _, one := range identity.each() {
		for _, hash := range [][]byte{r.strongHash(one), r.nameAndBirthHash(one), r.anyIssuerHash(one)} {
			if hash != nil {
				stripes = append(stripes, hash[0])
			}
		}
	}
	slices.Sort(stripes)
	stripes = slices.Compact(stripes)
	for _, i := range stripes {
		r.matching[i].Lock()
	}
	return func() {
		for _, i := range stripes {
			r.matching[i].Unlock()
		}
	}
}

func (r *Registry) create(ctx context.Context, actor policy.Actor, identity Identity, v verdict) (patient Patient, err error) {
	patient = Patient{ID: rings.NewID(), Pseudonym: r.pseudonymFrom(rings.NewID()), Identity: identity, Revision: 1, Doubt: v.doubt, Provisional: v.doubt != "" || identity.IsNobody()}
	// The key first: a crash may leave a key without a patient, but never the reverse.
	if patient.Key, err = r.Keys.Create(ctx, patient.ID); err != nil {
		return Patient{}, err
	}
	row, err := patient.row()
	if err != nil {
		return Patient{}, err
	}
	event := r.Event(audit.TypeAction, EventCreated, actor, patient.ID)
	event.Reason, patient.Survivor = v.doubt, patient.ID
	events := []audit.Event{event}
	if v.alike != nil {
		// Should the merge be undone, a person has to say who this is.
		row.Survivor, row.Provisional, row.Doubt, patient.Survivor = v.alike.Survivor, true, DoubtSimilar, v.alike.Survivor
		events = append(events, r.mergeEvent(EventMerged, r.Site.System(), patient.ID, row.Survivor))
	}
	return patient, r.Catalog.AddPatient(ctx, row, r.lookups(identity), events...)
}
