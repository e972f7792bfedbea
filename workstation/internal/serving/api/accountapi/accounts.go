package accountapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

// BreakGlass is the one operation on a patient who is not yet the caller's.
const BreakGlass = "break-glass"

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

func (s *Routes) addAccountRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/accounts", "list-accounts", "List the accounts of people and programs", route.Auditors),
		func(context.Context, *route.Nothing) ([]wire.Account, error) { return s.Access.Accounts(), nil })
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/accounts", "create-account", "Invite a person, or register a client", route.Admins),
		func(ctx context.Context, in *route.Posted[wire.AccountOrder]) (wire.Credentials, error) {
			return s.Access.Create(ctx, route.Actor(ctx), in.Body, s.Scopes())
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/accounts/{id}/rights", "set-account-rights", "Change or disable an account, from its next request on", route.Admins),
		func(ctx context.Context, in *route.PostedTo[wire.AccountRights]) error {
			return s.Access.SetRights(ctx, route.Actor(ctx), in.ID, in.Body, s.Scopes())
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/accounts/{id}/credentials", "renew-credentials", "Invite a person again, or give a client a new secret", route.Admins),
		func(ctx context.Context, in *route.PostedTo[renewal]) (wire.Credentials, error) {
			return s.Access.Renew(ctx, route.Actor(ctx), in.ID, in.Body.Overlap)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/accounts/{id}/sessions", "end-sessions", "Sign an account out everywhere", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.EndSessions(ctx, route.Actor(ctx), in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/colleagues", "list-colleagues", "List the name and role of each account", route.Staff),
		func(context.Context, *route.Nothing) (all []wire.Colleague, _ error) {
			for _, a := range s.Access.Accounts() {
				all = append(all, wire.Colleague{ID: a.ID, Name: a.Name, Role: a.Role, Disabled: a.Disabled})
			}
			return all, nil
		})

	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/support-requests", "request-support", "Ask for an auditor's rights, for a time", []rings.Code{wire.RoleSupport}),
		func(ctx context.Context, in *route.Posted[supportRequest]) error {
			return s.Access.RequestSupport(ctx, route.Actor(ctx), in.Body.Minutes)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPost, "/v1/accounts/{id}/support", "approve-support", "Approve an account's request for support access", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.ApproveSupport(ctx, route.Actor(ctx), in.ID)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/accounts/{id}/support", "end-support", "Refuse or end an account's support access", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.EndSupport(ctx, route.Actor(ctx), in.ID)
		})
	s.addCareRoutes(operations)
}

func (s *Routes) addCareRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/care", "list-carers", "List the clinicians who may see a patient by name", route.Custodians),
		func(ctx context.Context, in *route.Object) ([]wire.Care, error) {
			if _, err := s.Catalog.Patient(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.Access.Carers(ctx, in.ID)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/patients/{id}/care/{account}", "assign-clinician", "Assign a patient to a clinician", route.Admins),
		func(ctx context.Context, in *carePath) error {
			return s.Access.Assign(ctx, route.Actor(ctx), in.Account, in.ID)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/patients/{id}/care/{account}", "unassign-clinician", "End a clinician's access to a patient", route.Admins),
		func(ctx context.Context, in *carePath) error {
			return s.Access.Unassign(ctx, route.Actor(ctx), in.Account, in.ID)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/break-glass", BreakGlass,
		"Get emergency access to an unassigned patient for an hour; the reason goes to the privacy officer", []rings.Code{wire.RoleClinician}),
		func(ctx context.Context, in *route.PostedTo[wire.BreakGlass]) (wire.Care, error) {
			return s.Access.BreakGlass(ctx, route.Principal(ctx), in.ID, in.Body)
		})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/break-glass", "list-broken-glass", "List the latest 200 uses of emergency access, with their reasons", route.Admins),
		func(ctx context.Context, _ *route.Nothing) ([]wire.Care, error) {
			return s.Access.BrokenGlass(ctx, route.Actor(ctx))
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/access-codes", "issue-access-code", "Make a code with which a patient or a guardian signs in once", route.Admins),
		func(ctx context.Context, in *route.PostedTo[wire.AccessCodeOrder]) (wire.AccessCode, error) {
			return s.Access.IssueCode(ctx, route.Actor(ctx), in.ID, in.Body)
		})
	route.Perform(s.Kit, operations, route.For(http.MethodDelete, "/v1/patients/{id}/sessions", "end-patient-sessions", "Sign a patient and their guardians out, and void their codes", route.Admins),
		func(ctx context.Context, in *route.Object) error {
			return s.Access.EndPatientSessions(ctx, route.Actor(ctx), in.ID)
		})
}
