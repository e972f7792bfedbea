package api

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
)

// A coded request is a JSON body about something that a code names.
type coded[Body any] struct {
	Code rings.Code `path:"code"`
	Body Body
}

func (s *Server) addConsentRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/consent-types", "list-consent-types",
		"List the types of consent, each with every version of its text", orPatient(staff)), func(ctx context.Context, _ *nothing) ([]wire.ConsentType, error) {
		return s.Privacy.Consent.Types(ctx)
	})
	perform(s, operations, route(http.MethodPut, "/v1/consent-types/{code}", "save-consent-type",
		"Add a type of consent, or change or retire one", admins), func(ctx context.Context, in *coded[wire.ConsentTypeSettings]) error {
		return s.Privacy.Consent.SaveType(ctx, actorOf(ctx), in.Code, in.Body)
	})
	answer(s, operations, taking(6*wire.MaxWordingBytes, route(http.MethodPost, "/v1/consent-types/{code}/texts", "publish-consent-text",
		"Publish the next version of a type's text", admins)), func(ctx context.Context, in *coded[wire.ConsentWording]) (wire.ConsentText, error) {
		return s.Privacy.Consent.Publish(ctx, actorOf(ctx), in.Code, in.Body)
	})
	answer(s, operations, route(http.MethodGet, "/v1/patients/{id}/consents", "list-consents",
		"Get the current consent of each type, and every answer that a patient has given", orPatient(staff)), s.listConsents)
	answer(s, operations, route(http.MethodPost, "/v1/patients/{id}/consents", "record-consent",
		"Record a patient's answer on one type", orPatient(custodians)), func(ctx context.Context, in *postedTo[wire.ConsentAnswer]) (wire.ConsentRecord, error) {
		// A patient or a guardian speaks now, and as themselves.
		if p := principal(ctx); p.Role == wire.RolePatient {
			if in.Body.Given, in.Body.Delegation = (time.Time{}), (rings.ID{}); p.DelegationRole != "" {
				in.Body.Delegation = p.ID
			}
		}
		return s.Privacy.Consent.Record(ctx, actorOf(ctx), in.ID, in.Body)
	})
	answer(s, operations, route(http.MethodPost, "/v1/patients/{id}/delegations", "add-delegation",
		"Let a guardian or a carer answer for a patient", admins), func(ctx context.Context, in *postedTo[wire.Delegate]) (wire.Delegation, error) {
		return s.Privacy.Consent.Delegate(ctx, actorOf(ctx), in.ID, in.Body)
	})
	perform(s, operations, route(http.MethodDelete, "/v1/delegations/{id}", "end-delegation",
		"End a delegation", admins), func(ctx context.Context, in *object) error {
		return s.Privacy.Consent.EndDelegation(ctx, actorOf(ctx), in.ID)
	})
	s.addImportRoute(operations, "consents", imports.Importer.Consents)
}

func (s *Server) listConsents(ctx context.Context, in *object) (wire.Consents, error) {
	shown, err := s.Privacy.Consent.Shown(ctx, in.ID)
	if err != nil {
		return shown, err
	}
	return shown, s.Access.Saw(ctx, principal(ctx), "consents", access.Subject{Patient: in.ID})
}
