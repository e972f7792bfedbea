package api

import (
	"cmp"
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
)

func (s *Server) patients() *patients.Registry { return s.Privacy.Consent.Patients }

func (s *Server) addPatientRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodPost, "/v1/patients", "register-patient",
		"Find the matching patient, or register a new one", custodians), s.registerPatient)
	answer(s, operations, route(http.MethodPost, "/v1/patients/search", "search-patients",
		"Find patients by id, name or birth date, each given in full", custodians), s.searchPatients)
	answer(s, operations, route(http.MethodGet, "/v1/patients/{id}", "get-patient",
		"Get a patient, with merged records, captures, consents and holds", orPatient(custodians)), s.getPatient)
	perform(s, operations, route(http.MethodPut, "/v1/patients/{id}/identity", "correct-patient",
		"Replace a patient's identifiers", admins), func(ctx context.Context, in *postedTo[wire.PatientIdentity]) error {
		if err := in.Body.Check(false); err != nil {
			return err
		}
		return s.patients().Correct(ctx, actorOf(ctx), in.ID, patients.IdentityOf(in.Body))
	})
	answer(s, operations, route(http.MethodGet, "/v1/merge-reviews", "list-merge-reviews",
		"List the provisional patients who wait for review, by id, each with their possible matches", admins), s.listMergeReviews)
	perform(s, operations, route(http.MethodPost, "/v1/patients/{id}/merge", "merge-patient",
		"Merge a patient into another; the stricter consent applies", admins), func(ctx context.Context, in *postedTo[wire.Merge]) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Merge(ctx, actorOf(ctx), in.ID, in.Body.Into)
	})
	perform(s, operations, route(http.MethodPost, "/v1/patients/{id}/unmerge", "unmerge-patient",
		"Make a merged record a patient of its own again", admins), func(ctx context.Context, in *object) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Unmerge(ctx, actorOf(ctx), in.ID)
	})
	perform(s, operations, route(http.MethodPost, "/v1/patients/{id}/confirm", "confirm-patient",
		"Confirm that a provisional patient is not a duplicate", admins), func(ctx context.Context, in *object) error {
		defer s.Privacy.Consent.Changed()
		return s.patients().Confirm(ctx, actorOf(ctx), in.ID)
	})
	s.addImportRoute(operations, "patients", imports.Importer.Patients)
}

func (s *Server) registerPatient(ctx context.Context, in *posted[wire.PatientIdentity]) (wire.Registration, error) {
	if err := in.Body.Check(false); err != nil {
		return wire.Registration{}, err
	}
	patient, outcome, err := s.patients().Register(ctx, actorOf(ctx), patients.IdentityOf(in.Body))
	switch p := principal(ctx); {
	case err != nil:
	case outcome == patients.MatchedExisting:
		err = s.auditFound(ctx, patient)
	case !p.Filter().Clinician.IsZero():
		err = s.Access.Assign(ctx, p.Actor(), p.Account, patient.ID)
	}
	return wire.Registration{Patient: patient.Survivor, Outcome: outcome}, err
}

// getPatient is audited once a session, as a case is.
func (s *Server) getPatient(ctx context.Context, in *object) (wire.Person, error) {
	person, err := s.Privacy.Rights.Person(ctx, in.ID)
	if err != nil {
		return wire.Person{}, err
	}
	if principal(ctx).Role == wire.RolePatient {
		person.Holds = []rings.ID{}
	}
	return person, s.Access.Saw(ctx, principal(ctx), "patient", access.Subject{Patient: person.ID})
}

// auditFound commits a search, and that the caller is shown these patients' identifiers.
func (s *Server) auditFound(ctx context.Context, found ...patients.Patient) error {
	ids := make([]rings.ID, len(found))
	for i, patient := range found {
		ids[i] = patient.ID
	}
	return cmp.Or(s.Catalog.Record(ctx, s.Site.Event(audit.TypeView, "patient_search", actorOf(ctx), rings.Ref{})), s.seeListed(ctx, ids...))
}

func (s *Server) searchPatients(ctx context.Context, in *posted[wire.PatientIdentity]) ([]wire.PatientRecord, error) {
	if err := in.Body.Check(true); err != nil {
		return nil, err
	}
	found, err := s.patients().Search(ctx, patients.IdentityOf(in.Body))
	if err != nil {
		return nil, err
	}
	records := make([]wire.PatientRecord, len(found))
	for i, patient := range found {
		records[i] = patient.Shown()
	}
	return records, s.auditFound(ctx, found...)
}

func (s *Server) listMergeReviews(ctx context.Context, query *pageQuery) ([]wire.MergeReview, error) {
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

type importRequest struct {
	DryRun   bool   `query:"dry_run"`
	Order    string `query:"date_order" enum:"dmy,mdy" doc:"How to read 01/02/2024. Without it such a date is an error."`
	Encoding string `query:"encoding" maxLength:"40" doc:"Such as windows-1251. UTF-8, UTF-16 and Windows-1252 are detected."`
	RawBody  []byte `contentType:"text/csv"`
}

func (s *Server) addImportRoute(operations huma.API, what string,
	run func(imports.Importer, context.Context, policy.Actor, []byte, imports.Options) (wire.ImportReport, error),
) {
	operation := route(http.MethodPost, "/v1/imports/"+what, "import-"+what, "Import "+what+" from CSV; if a row is wrong, nothing is stored", admins)
	answer(s, operations, taking(imports.MaxBytes, operation), func(ctx context.Context, in *importRequest) (wire.ImportReport, error) {
		return run(imports.Importer{Book: s.Privacy.Consent}, ctx, actorOf(ctx), in.RawBody,
			imports.Options{DryRun: in.DryRun, Order: spreadsheet.Order(in.Order), Encoding: in.Encoding})
	})
}
