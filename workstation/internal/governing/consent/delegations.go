package consent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

// ErrDelegation reports someone who may not speak for the patient.
var ErrDelegation = fault.New("no_delegation", "that delegation is not this patient's, or has ended",
	"name one that is in force, or add one with 'ringfence consent delegate'")

// speaker returns the delegation with this id, or the zero one for no id.
func (b *Book) speaker(ctx context.Context, patient, id rings.ID) (consentrows.Delegation, error) {
	if id.IsZero() {
		return consentrows.Delegation{}, nil
	}
	all, err := b.catalog().Consents.Delegations(ctx, patient)
	if i := slices.IndexFunc(all, func(d consentrows.Delegation) bool { return d.ID == id && d.InForce(time.Now()) }); i >= 0 {
		return all[i], nil
	}
	return consentrows.Delegation{}, cmp.Or[error](err, ErrDelegation)
}

func nameContext(delegation rings.ID) string { return "delegate " + delegation.String() }

// Delegate lets someone speak for a patient.
func (b *Book) Delegate(ctx context.Context, actor policy.Actor, patientID rings.ID, delegate wire.Delegate) (wire.Delegation, error) {
	patient, err := b.Patients.Patient(ctx, patientID)
	switch {
	case err != nil:
		return wire.Delegation{}, err
	case patient.Identity.IsNobody():
		return wire.Delegation{}, patients.ErrNobody
	case !delegate.Until.IsZero() && delegate.Until.Before(time.Now()):
		return wire.Delegation{}, ErrDelegation
	}
	id := rings.NewID()
	event := b.Patients.Event(audit.TypeAction, "delegation_added", actor, patient.ID)
	event.Payload = audit.Payload{Record: id, Purpose: delegate.Role, Expires: delegate.Until}
	return wire.Delegation{ID: id, Delegate: delegate, InForce: true}, b.catalog().Consents.AddDelegation(ctx, consentrows.Delegation{
		ID: id, Patient: patient.ID, Role: delegate.Role, Until: catalog.Time{Time: delegate.Until},
		Name: sealed.Encrypt(patient.Key, []byte(delegate.Name), nameContext(id)),
	}, event)
}

// Delegations returns everyone who has been allowed to speak for a person.
func (b *Book) Delegations(ctx context.Context, patient rings.ID) ([]wire.Delegation, error) {
	rows, err := b.catalog().Consents.Delegations(ctx, patient)
	if err != nil {
		return nil, err
	}
	shown := make([]wire.Delegation, len(rows))
	for i, row := range rows {
		owner, err := b.Patients.Patient(ctx, row.Patient)
		if err != nil {
			return nil, err
		}
		name, err := sealed.Decrypt(owner.Key, row.Name, nameContext(row.ID))
		if err != nil && len(row.Name) > 0 { // Ring 2's copy of the decisions has no names
			return nil, err
		}
		shown[i] = wire.Delegation{ID: row.ID, InForce: row.InForce(time.Now()), Delegate: wire.Delegate{Name: string(name), Role: row.Role, Until: row.Until.Time}}
	}
	return shown, nil
}

// EndDelegation stops someone speaking for a patient. What they said before stands.
func (b *Book) EndDelegation(ctx context.Context, actor policy.Actor, id rings.ID) error {
	delegation, err := b.catalog().Consents.Delegation(ctx, id)
	if err != nil {
		return err
	}
	event := b.Patients.Event(audit.TypeRevoke, "delegation_ended", actor, delegation.Patient)
	event.Payload.Record = id
	return b.catalog().Consents.EndDelegation(ctx, id, event)
}
