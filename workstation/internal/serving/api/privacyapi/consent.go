package privacyapi

import (
	"context"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// A coded request is a JSON body about something that a code names.
type coded[Body any] struct {
	Code rings.Code `path:"code"`
	Body Body
}

func (s *Routes) addConsentRoutes(operations huma.API) {
	for path, id := range map[string]string{"/v1/consent-types": "list-consent-types", "/v1/consents/types": "list-types-of-consent"} {
		route.Answer(s.Kit, operations, route.For(http.MethodGet, path, id, "List the types of consent, each with every version of its text", route.OrPatient(route.Staff)),
			func(ctx context.Context, _ *route.Nothing) ([]wire.ConsentType, error) {
				return s.Privacy.Consent.Types(ctx)
			})
	}
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/consent-types/{code}", "save-consent-type",
		"Add a type of consent, or change or retire one", route.Admins), func(ctx context.Context, in *coded[wire.ConsentTypeSettings]) error {
		return s.Privacy.Consent.SaveType(ctx, route.Actor(ctx), in.Code, in.Body)
	})
	route.Answer(s.Kit, operations, route.Taking(6*wire.MaxWordingBytes, route.For(http.MethodPost, "/v1/consent-types/{code}/texts", "publish-consent-text",
		"Publish the next version of a type's text", route.Admins)), func(ctx context.Context, in *coded[wire.ConsentWording]) (wire.ConsentText, error) {
		return s.Privacy.Consent.Publish(ctx, route.Actor(ctx), in.Code, in.Body)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/consents", "list-consents",
		"Get the current consent of each type, and every answer that a patient has given", route.OrPatient(route.Staff)), s.listConsents)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/consents", "record-consent",
		"Record a patient's answer on one type", route.OrPatient(route.Custodians)), func(ctx context.Context, in *route.PostedTo[wire.ConsentAnswer]) (wire.ConsentRecord, error) {
		// A patient or a guardian speaks now, and as themselves.
		if p := route.Principal(ctx); p.Role == wire.RolePatient {
			if in.Body.Given, in.Body.Delegation = (time.Time{}), (rings.ID{}); p.DelegationRole != "" {
				in.Body.Delegation = p.ID
			}
		}
		record, err := s.Privacy.Consent.Record(ctx, route.Actor(ctx), in.ID, in.Body)
		if err == nil && route.Principal(ctx).InBrowser {
			err = s.formAnswered(ctx, record)
		}
		return record, err
	})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/consent-forms", "open-consent-form",
		"Record that a patient's consent form is opened, once for each session", route.OrPatient(route.Custodians)), s.formOpened)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/delegations", "add-delegation",
		"Let a guardian or a carer answer for a patient", route.Admins), func(ctx context.Context, in *route.PostedTo[wire.Delegate]) (wire.Delegation, error) {
		return s.Privacy.Consent.Delegate(ctx, route.Actor(ctx), in.ID, in.Body)
	})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/delegations/{id}", "end-delegation",
		"End a delegation", route.Admins), func(ctx context.Context, in *route.Object) error {
		return s.Privacy.Consent.EndDelegation(ctx, route.Actor(ctx), in.ID)
	})
	s.addImportRoute(operations, "consents", imports.Importer.Consents)
}

func (s *Routes) listConsents(ctx context.Context, in *route.Object) (wire.Consents, error) {
	shown, err := s.Privacy.Consent.Shown(ctx, in.ID)
	if err != nil {
		return shown, err
	}
	return shown, s.Access.Saw(ctx, route.Principal(ctx), "consents", access.Subject{Patient: in.ID})
}
