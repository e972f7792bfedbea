package api

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const breakGlass = "break-glass"

type renewal struct {
	Overlap bool `json:"overlap,omitempty" doc:"For a client: its old secret works for one more day."`
}

type supportRequest struct {
	Minutes int `json:"minutes" minimum:"1" maximum:"480"`
}

type carePath struct {
	ID      rings.ID `path:"id"`
	Account rings.ID `path:"account"`
}

func (s *Server) addAccountRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/accounts", "list-accounts", "List the accounts of people and programs", auditors),
		func(context.Context, *nothing) ([]wire.Account, error) { return s.Access.Accounts(), nil })
	answer(s, operations, route(http.MethodPost, "/v1/accounts", "create-account", "Invite a person, or register a client", admins),
		func(ctx context.Context, in *posted[wire.AccountOrder]) (wire.Credentials, error) {
			return s.Access.Create(ctx, actorOf(ctx), in.Body, s.scopes)
		})
	perform(s, operations, route(http.MethodPut, "/v1/accounts/{id}/rights", "set-account-rights", "Change or disable an account, from its next request on", admins),
		func(ctx context.Context, in *postedTo[wire.AccountRights]) error {
			return s.Access.SetRights(ctx, actorOf(ctx), in.ID, in.Body, s.scopes)
		})
	answer(s, operations, route(http.MethodPost, "/v1/accounts/{id}/credentials", "renew-credentials", "Invite a person again, or give a client a new secret", admins),
		func(ctx context.Context, in *postedTo[renewal]) (wire.Credentials, error) {
			return s.Access.Renew(ctx, actorOf(ctx), in.ID, in.Body.Overlap)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/accounts/{id}/sessions", "end-sessions", "Sign an account out everywhere", admins),
		func(ctx context.Context, in *object) error { return s.Access.EndSessions(ctx, actorOf(ctx), in.ID) })
	answer(s, operations, route(http.MethodGet, "/v1/colleagues", "list-colleagues", "List the name and role of each account", staff),
		func(context.Context, *nothing) (all []wire.Colleague, _ error) {
			for _, a := range s.Access.Accounts() {
				all = append(all, wire.Colleague{ID: a.ID, Name: a.Name, Role: a.Role, Disabled: a.Disabled})
			}
			return all, nil
		})

	perform(s, operations, route(http.MethodPost, "/v1/support-requests", "request-support", "Ask for an auditor's rights, for a time", []rings.Code{wire.RoleSupport}),
		func(ctx context.Context, in *posted[supportRequest]) error {
			return s.Access.RequestSupport(ctx, actorOf(ctx), in.Body.Minutes)
		})
	perform(s, operations, route(http.MethodPost, "/v1/accounts/{id}/support", "approve-support", "Approve an account's request for support access", admins),
		func(ctx context.Context, in *object) error { return s.Access.ApproveSupport(ctx, actorOf(ctx), in.ID) })
	perform(s, operations, route(http.MethodDelete, "/v1/accounts/{id}/support", "end-support", "Refuse or end an account's support access", admins),
		func(ctx context.Context, in *object) error { return s.Access.EndSupport(ctx, actorOf(ctx), in.ID) })
	s.addCareRoutes(operations)
}

func (s *Server) addCareRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodGet, "/v1/patients/{id}/care", "list-carers", "List the clinicians who may see a patient by name", custodians),
		func(ctx context.Context, in *object) ([]wire.Care, error) {
			if _, err := s.Catalog.Patient(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Access.Carers(ctx, in.ID)
		})
	perform(s, operations, route(http.MethodPut, "/v1/patients/{id}/care/{account}", "assign-clinician", "Assign a patient to a clinician", admins),
		func(ctx context.Context, in *carePath) error {
			return s.Access.Assign(ctx, actorOf(ctx), in.Account, in.ID)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/patients/{id}/care/{account}", "unassign-clinician", "End a clinician's access to a patient", admins),
		func(ctx context.Context, in *carePath) error {
			return s.Access.Unassign(ctx, actorOf(ctx), in.Account, in.ID)
		})
	answer(s, operations, route(http.MethodPost, "/v1/patients/{id}/break-glass", breakGlass,
		"Get emergency access to an unassigned patient for an hour; the reason goes to the privacy officer", []rings.Code{wire.RoleClinician}),
		func(ctx context.Context, in *postedTo[wire.BreakGlass]) (wire.Care, error) {
			return s.Access.BreakGlass(ctx, principal(ctx), in.ID, in.Body)
		})
	answer(s, operations, route(http.MethodGet, "/v1/break-glass", "list-broken-glass", "List the latest 200 uses of emergency access, with their reasons", admins),
		func(ctx context.Context, _ *nothing) ([]wire.Care, error) {
			return s.Access.BrokenGlass(ctx, actorOf(ctx))
		})
	answer(s, operations, route(http.MethodPost, "/v1/patients/{id}/access-codes", "issue-access-code", "Make a code with which a patient or a guardian signs in once", admins),
		func(ctx context.Context, in *postedTo[wire.AccessCodeOrder]) (wire.AccessCode, error) {
			return s.Access.IssueCode(ctx, actorOf(ctx), in.ID, in.Body)
		})
	perform(s, operations, route(http.MethodDelete, "/v1/patients/{id}/sessions", "end-patient-sessions", "Sign a patient and their guardians out, and void their codes", admins),
		func(ctx context.Context, in *object) error {
			return s.Access.EndPatientSessions(ctx, actorOf(ctx), in.ID)
		})
}
