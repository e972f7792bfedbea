package privacyapi

import (
	"cmp"
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

func (s *Routes) patients() *patients.Registry { return s.Privacy.Consent.Patients }

func (s *Routes) addPatientRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients", "register-patient",
		"Find the matching patient, or register a new one", route.Custodians), s.registerPatient)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/search", "search-patients",
		"Find patients by id, name or birth date, each given in full", route.Custodians), s.searchPatients)
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/directory/search", "search-directory",
		"Find patients by part of a name, an id or an accession number, or by dates", route.Custodians), s.searchDirectory)
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}", "get-patient",
		"Get a patient, with merged records, captures, consents and holds", route.OrPatient(route.Custodians)), s.getPatient)
	route.Perform(s.Kit, operations, route.For(http.MethodPut, "/v1/patients/{id}/identity", "correct-patient",
		"Replace a patient's identifiers", route.Admins), func(ctx context.Context, in *route.PostedTo[wire.PatientIdentity]) error {
		if err := in.Body.Check(false); err != nil {
			return err
		}
		return s.patients().Correct(ctx, route.Actor(ctx), in.ID, patients.IdentityOf(in.Body))
	})
	route.Answer(s.Kit, operations, route.OrScope(wire.ScopeMergeReview, route.For(http.MethodGet, "/v1/merge-reviews", "list-merge-reviews",
		"List the provisional patients who wait for review, by id, each with their possible matches", route.Admins)), s.listMergeReviews)
	route.Perform(s.Kit, operations, route.OrScope(wire.ScopeMergeReview, route.For(http.MethodPost, "/v1/patients/{id}/merge", "merge-patient",
		"Merge a patient into another; the stricter consent applies", route.Admins)), func(ctx context.Context, in *route.PostedTo[wire.Merge]) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Merge(ctx, route.Actor(ctx), in.ID, in.Body.Into)
	})
	route.Perform(s.Kit, operations, route.OrScope(wire.ScopeMergeReview, route.For(http.MethodPost, "/v1/patients/{id}/unmerge", "unmerge-patient",
		"Make a merged record a patient of its own again", route.Admins)), func(ctx context.Context, in *route.Object) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Unmerge(ctx, route.Actor(ctx), in.ID)
	})
	route.Perform(s.Kit, operations, route.OrScope(wire.ScopeMergeReview, route.For(http.MethodPost, "/v1/patients/{id}/confirm", "confirm-patient",
		"Confirm that a provisional patient is not a duplicate", route.Admins)), func(ctx context.Context, in *route.Object) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Confirm(ctx, route.Actor(ctx), in.ID)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/names", "name-patients",
		"Get the identifiers of the patients whom audit events name by id; this is PHI, and is audited", route.Admins), s.namePatients)
	s.addImportRoute(operations, "patients", imports.Importer.Patients)
}

func (s *Routes) registerPatient(ctx context.Context, in *route.Posted[wire.PatientFields]) (wire.Registration, error) {
	identity, err := identityOf(in.Body, false)
	if err != nil {
		return wire.Registration{}, err
	}
	patient, outcome, err := s.patients().Register(ctx, route.Actor(ctx), identity)
	switch p := route.Principal(ctx); {
	case err != nil:
	case outcome == patients.MatchedExisting:
		err = s.auditFound(ctx, patient)
	case !p.Filter().Clinician.IsZero():
		err = s.Access.Assign(ctx, p.Actor(), p.Account, patient.ID)
	}
	return wire.Registration{Patient: patient.Survivor, Outcome: outcome}, err
}

// getPatient is audited once a session, as a study is.
func (s *Routes) getPatient(ctx context.Context, in *route.Object) (wire.Person, error) {
	person, err := s.Privacy.Rights.Person(ctx, in.ID)
	if err != nil {
		return wire.Person{}, err
	}
	if route.Principal(ctx).Role == wire.RolePatient {
		person.Holds = []rings.ID{}
	}
	if !route.Principal(ctx).Product.IsZero() {
		person.Captures = []wire.Capture{} // they may be another product's
	}
	return person, s.Access.Saw(ctx, route.Principal(ctx), "patient", access.Subject{Patient: person.ID})
}

// auditFound commits a search, and that the caller is shown these patients' identifiers.
func (s *Routes) auditFound(ctx context.Context, found ...patients.Patient) error {
	ids := make([]rings.ID, len(found))
	for i, patient := range found {
		ids[i] = patient.ID
	}
	return cmp.Or(s.Searched(ctx), s.SeeListed(ctx, ids...))
}

func (s *Routes) searchPatients(ctx context.Context, in *route.Posted[wire.PatientFields]) ([]wire.PatientRecord, error) {
	identity, err := identityOf(in.Body, true)
	if err != nil {
		return nil, err
	}
	found, err := s.patients().Search(ctx, identity)
	if err != nil {
		return nil, err
	}
	records := make([]wire.PatientRecord, len(found))
	for i, patient := range found {
		records[i] = patient.Shown()
	}
	return records, s.auditFound(ctx, found...)
}

// searchDirectory finds any patient by their identifiers, but by a study only for a caller who may see that study.
func (s *Routes) searchDirectory(ctx context.Context, in *route.Posted[wire.PatientQuery]) (wire.PatientList, error) {
	if err := s.Searched(ctx); err != nil {
		return wire.PatientList{}, err
	}
	p := route.Principal(ctx)
	visible := new(p.Filter())
	if !p.Has("images:read") || !p.Product.IsZero() {
		visible = nil
	}
	list, err := s.Privacy.Rights.Library.FindPatients(ctx, visible, in.Body)
	if err != nil {
		return list, err
	}
	listed := make([]rings.ID, len(list.Items))
	for i, item := range list.Items {
		listed[i] = item.ID
	}
	return list, s.SeeListed(ctx, listed...)
}

func (s *Routes) listMergeReviews(ctx context.Context, query *route.PageQuery) ([]wire.MergeReview, error) {
	rows, err := s.Catalog.PatientsInDoubt(ctx, query.After, query.Limit)
	if err != nil {
		return nil, err
	}
	reviews := make([]wire.MergeReview, len(rows))
	var shown []patients.Patient
	for i, row := range rows {
		reviews[i] = wire.MergeReview{PatientRecord: wire.PatientRecord{ID: row.ID, Provisional: true, Doubt: row.Doubt}, Candidates: []wire.MergeCandidate{}}
		patient, err := s.patients().Open(ctx, row)
		if patients.IsUnreadable(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		candidates, err := s.patients().Candidates(ctx, patient)
		if err != nil {
			return nil, err
		}
		reviews[i].PatientRecord, shown = patient.Shown(), append(shown, patient)
		for _, candidate := range candidates {
			reviews[i].Candidates = append(reviews[i].Candidates, wire.MergeCandidate{PatientRecord: candidate.Shown(), Agrees: candidate.Agrees})
			shown = append(shown, candidate.Patient)
		}
	}
	return reviews, s.auditFound(ctx, shown...)
}

// An ImportRequest is a file, and how to read it.
type ImportRequest struct {
	DryRun   bool   `query:"dry_run"`
	Order    string `query:"date_order" enum:"dmy,mdy" doc:"How to read 01/02/2024. Without it such a date is an error."`
	Encoding string `query:"encoding" maxLength:"40" doc:"Such as windows-1251. UTF-8, UTF-16 and Windows-1252 are detected."`
	Sheet    string `query:"sheet" maxLength:"31" doc:"Of an .xlsx workbook, if several have the columns."`
	RawBody  []byte `contentType:"text/csv"`
}

// Options returns how.
func (in ImportRequest) Options() imports.Options {
	return imports.Options{DryRun: in.DryRun, Order: spreadsheet.Order(in.Order), Encoding: in.Encoding, Sheet: in.Sheet}
}

func (s *Routes) addImportRoute(operations huma.API, what string,
	run func(imports.Importer, context.Context, policy.Actor, []byte, imports.Options) (wire.ImportReport, error),
) {
	operation := route.For(http.MethodPost, "/v1/imports/"+what, "import-"+what, "Import "+what+" from CSV or .xlsx; if a row is wrong, nothing is stored", route.Admins)
	route.Answer(s.Kit, operations, route.Taking(imports.MaxBytes, operation), func(ctx context.Context, in *ImportRequest) (wire.ImportReport, error) {
		return run(imports.Importer{Book: s.Privacy.Consent}, ctx, route.Actor(ctx), in.RawBody, in.Options())
	})
}
