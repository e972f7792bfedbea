package recordapi

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

var errNoSigner = fault.New("no_signer", "a case is signed out by a person", "send X-Actor-Context for the clinician, or complete the case with PATCH")

var wholeCase = part[wire.Case]{"cases:read", func(c wire.Case) []wire.Case { return []wire.Case{c} }, func(c *wire.Case) *wire.Entry { return &c.Entry }}

type caseChange struct {
	wire.Seen
	wire.CaseFields
}

type casesQuery struct {
	route.PageQuery
	Status  rings.Code `query:"status" enum:"open,awaiting_histology,completed"`
	Unread  bool       `query:"new_histology" doc:"Only those with a report that has come or changed since they were last completed."`
	Product rings.ID   `query:"product_id"`
}

type patientCasesQuery struct {
	ID rings.ID `path:"id"`
	route.PageQuery
}

type caseQuery struct {
	Reference string `json:"external_reference" pattern:"\\S" maxLength:"128"`
	Product   string `json:"product_code,omitempty" maxLength:"48" doc:"Needed only if two products have the reference."`
}

func (s *Routes) addCaseRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, creating("/v1/cases", "open-case", "Open a case, if the patient has granted what its product requires"), s.openCase)
	wholeCase.addRead(s, operations, "/v1/cases/{id}", "get-case", "Get a case, with its findings, diagnoses, histology and medications")
	route.Answer(s.Kit, operations, operation(http.MethodPatch, "/v1/cases/{id}", "change-case", "Change a case's status or clinical context"),
		func(ctx context.Context, in *patching[caseChange]) (wire.Case, error) {
			return wholeCase.shown(ctx, s, in.ID, s.book().ChangeCase(ctx, route.Actor(ctx), in.ID, in.patch(in.Body.Seen)))
		})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/cases/{id}/sign-out", "sign-out-case", "Complete a case in one's own name", []rings.Code{wire.RoleClinician}),
		func(ctx context.Context, in *route.PostedTo[wire.SignOutOrder]) (wire.Case, error) {
			if p := route.Principal(ctx); p.IsClient && p.ID == p.Account {
				return wire.Case{}, route.ProblemOf(http.StatusUnprocessableEntity, errNoSigner)
			}
			return wholeCase.shown(ctx, s, in.ID, s.book().SignOut(ctx, route.Actor(ctx), in.ID, in.Body.Changes))
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/cases/{id}/history", "list-case-revisions", "List every revision of a case's own fields"),
		func(ctx context.Context, in *route.Object) ([]wire.CaseSummary, error) {
			return records.History(ctx, s.book(), in.ID, recordrows.Case, func(head wire.Entry, facts wire.CaseFacts) wire.CaseSummary {
				return wire.CaseSummary{Entry: head, CaseFacts: facts}
			})
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/cases", "list-cases", "List the cases that the caller may read, the newest first"),
		func(ctx context.Context, in *casesQuery) ([]wire.ListedCase, error) {
			return s.listCases(ctx, recordrows.Filter{Product: in.Product, Status: in.Status, Unread: in.Unread, After: in.After, Limit: in.Limit})
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/patients/{id}/cases", "list-patient-cases", "List a patient's cases, the newest first"),
		func(ctx context.Context, in *patientCasesQuery) ([]wire.ListedCase, error) {
			if _, err := s.Library.Patients.Patient(ctx, in.ID); err != nil {
				return nil, err
			}
			return s.listCases(ctx, recordrows.Filter{Patient: in.ID, After: in.After, Limit: in.Limit})
		})
	route.Answer(s.Kit, operations, operation(http.MethodPost, "/v1/cases/search", "find-case", "Get the case with a reference"),
		func(ctx context.Context, in *route.Posted[caseQuery]) (wire.Case, error) {
			row, err := s.byReference(ctx, in.Body.Reference, in.Body.Product, true)
			if err == nil {
				err = s.admit(ctx, row, true)
			}
			return wholeCase.shown(ctx, s, row.ID, err)
		})
}

// byReference looks in the caller's own product, unless they name another or have none.
func (s *Routes) byReference(ctx context.Context, reference, code string, reads bool) (recordrows.Entry, error) {
	p := route.Principal(ctx)
	return s.book().ByReference(ctx, reference, func(product wire.Product) bool {
		return p.MayUse(product.ID, reads && code != "") && (code == "" || code == string(product.Code))
	})
}

// startOf admits a new case or photo, for the patient and the product that a body names.
func (s *Routes) startOf(ctx context.Context, patient, product rings.ID) (recordrows.Entry, error) {
	p := route.Principal(ctx)
	at := recordrows.Entry{Patient: patient, Product: cmp.Or(product, p.Product)}
	if _, err := s.book().Products.Product(ctx, at.Product); errors.Is(err, catalog.ErrNotFound) || !p.MayUse(at.Product, false) {
		return at, wire.Invalid("product_id", "must name a product that the caller may write for")
	}
	if _, err := s.Catalog.Patient(ctx, patient); errors.Is(err, catalog.ErrNotFound) {
		return at, wire.Invalid("patient_id", "is no patient")
	}
	return at, s.Reach(ctx, access.Subject{Patient: patient})
}

func (s *Routes) openCase(ctx context.Context, in *route.Posted[wire.CaseOrder]) (wire.Case, error) {
	if len(in.Body.Consents) > 0 && !route.Principal(ctx).Has("consents:write") {
		return wire.Case{}, s.Deny(ctx, access.Subject{}, access.ErrScope)
	}
	at, err := s.startOf(ctx, in.Body.Patient, in.Body.Product)
	var id rings.ID
	if in.Body.Product = at.Product; err == nil {
		id, err = s.book().Open(ctx, route.Actor(ctx), in.Body)
	}
	if lacking, lacks := errors.AsType[records.Lacking](err); lacks {
		answer := route.ProblemOf(http.StatusConflict, err)
		answer.Violations = lacking
		return wire.Case{}, answer
	}
	return wholeCase.shown(ctx, s, id, err)
}

func (s *Routes) listCases(ctx context.Context, filter recordrows.Filter) ([]wire.ListedCase, error) {
	p := route.Principal(ctx)
	if filter.Clinician = p.Filter().Clinician; !p.MayUse(filter.Product, true) {
		if !filter.Product.IsZero() {
			return []wire.ListedCase{}, nil
		}
		filter.Product = p.Product
	}
	list, err := s.book().Cases(ctx, filter)
	var listed []access.Subject
	for i := range list {
		// A list is audited as the patients in it, so it has nothing that a case's own reading has.
		if list[i].Context, listed = nil, append(listed, access.Subject{Patient: list[i].Patient}); !p.Has("patients:read") {
			list[i].PatientRecord = nil
		}
	}
	return list, cmp.Or(err, s.Access.Saw(ctx, p, "cases_listed", listed...))
}
