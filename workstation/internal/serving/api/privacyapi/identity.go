package privacyapi

import (
	"context"
	"net/http"
	"slices"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// ErrDetailsOnly refuses a clinician's change to what a patient is matched by.
var ErrDetailsOnly = fault.New("details_only", "a clinician may change a patient's sex, gender, email and phone, and nothing that they are matched by", "ask an admin to correct it")

type patientChange struct {
	wire.Seen
	wire.PatientFields
}

type patientPatch struct {
	ID      rings.ID `path:"id"`
	Body    patientChange
	RawBody []byte
}

func identityOf(fields wire.PatientFields, isSearch bool) (patients.Identity, error) {
	typed, err := fields.Identity(isSearch)
	identity := patients.IdentityOf(typed)
	identity.Details = fields.PatientDetails
	return identity, err
}

func (s *Routes) addIdentityRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodPatch, "/v1/patients/{id}", "change-patient",
		"Correct some of a patient's identifiers or details; the earlier ones are kept", route.Custodians), s.changePatient)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/history", "list-earlier-identities",
		"List what a patient's record has said before, and who changed it", route.Custodians), func(ctx context.Context, in *route.Object) ([]wire.EarlierIdentity, error) {
		patient, err := s.patients().Patient(ctx, in.ID)
		if err == nil {
			err = s.Access.Saw(ctx, route.Principal(ctx), "patient", access.Subject{Patient: patient.Survivor})
		}
		if err != nil {
			return nil, err
		}
		return s.patients().Earlier(ctx, patient)
	})
}

// changePatient changes the record that stands for the person, which is the one that was shown.
func (s *Routes) changePatient(ctx context.Context, in *patientPatch) (wire.Person, error) {
	family, err := s.patients().Family(ctx, in.ID)
	if err != nil {
		return wire.Person{}, err
	}
	p, was, patch := route.Principal(ctx), family[0].Identity, records.Patch{JSON: route.WithoutMark(in.RawBody)}
	// Each value is in the spelling that the patch has for it.
	now := wire.PatientFields{PatientIdentity: was.Shown(), PatientDetails: was.Details}
	if parts := now.Parts(); patch.Has("given_name", "family_name") {
		now.Name, now.GivenName, now.FamilyName = "", parts.GivenName, parts.FamilyName
	}
	if patch.Has("dob") {
		now.BirthDate = ""
	}
	if patch.Has("postal_code") {
		now.Postcode = ""
	}
	// An id that came as an identifier goes with that.
	if patch.Has("identifiers") && slices.Contains(now.Identifiers, wire.Identifier{Scheme: now.Issuer, Value: now.ID}) {
		now.ID, now.Issuer = "", ""
	}
	if now, err = records.Patched(now, patch); err != nil {
		return wire.Person{}, err
	}
	identity, err := identityOf(now, false)
	if err != nil {
		return wire.Person{}, err
	}
	if p.Role != wire.RoleAdmin && p.Product.IsZero() && (identity.Shown() != was.Shown() || !slices.Equal(identity.Details.Identifiers, was.Details.Identifiers)) {
		return wire.Person{}, s.Deny(ctx, access.Subject{Patient: in.ID}, ErrDetailsOnly)
	}
	if err := s.patients().Replace(ctx, p.Actor(), family[0].ID, in.Body.Revision, identity); err != nil || !p.Has("patients:read") {
		return wire.Person{PatientRecord: wire.PatientRecord{ID: family[0].ID}, Revision: in.Body.Revision + 1}, err
	}
	return s.getPatient(ctx, &route.Object{ID: in.ID})
}
