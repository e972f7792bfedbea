package api

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	zipType  = "application/zip"
	pdfType  = "application/pdf"
	jsonType = "application/json"
	textCSV  = "text/csv; charset=utf-8"
)

func (s *Server) addRightsRoutes(operations huma.API) {
	answer(s, operations, route(http.MethodPost, "/v1/patients/{id}/erasure", "erase-patient",
		"Erase a patient permanently", admins), func(ctx context.Context, in *postedTo[wire.ErasureOrder]) (wire.Erasure, error) {
		return s.Privacy.Eraser.Erase(ctx, actorOf(ctx), in.ID, in.Body)
	})
	answer(s, operations, route(http.MethodGet, "/v1/erasures", "list-erasures",
		"List the ledger of erasures", auditors), func(context.Context, *nothing) ([]wire.Erasure, error) { return s.Privacy.Eraser.List() })
	answer(s, operations, route(http.MethodGet, "/v1/erasures/{id}", "get-erasure",
		"Get an erasure, with its certificate", auditors), func(_ context.Context, in *object) (wire.Erasure, error) { return s.Privacy.Eraser.Get(in.ID) })
	send(s, operations, route(http.MethodGet, "/v1/patients/{id}/export", "export-patient",
		"Get a copy of all a patient's data, unencrypted", orPatient(admins)), []string{zipType}, func(ctx context.Context, in *object) (download, error) {
		export, err := s.Privacy.Rights.Export(ctx, actorOf(ctx), in.ID)
		return download{zipType, "patient-" + in.ID.String() + ".zip", func(w io.Writer) error { return export.Write(ctx, w) }}, err
	})
	send(s, operations, route(http.MethodGet, "/v1/patients/{id}/disclosures", "list-disclosures",
		"List who received a patient's data, and on what legal basis", orPatient(auditors)), []string{jsonType, textCSV, pdfType}, s.listDisclosures)
}

type disclosuresQuery struct {
	ID     rings.ID  `path:"id"`
	Format string    `query:"format" enum:"json,csv,pdf" default:"json"`
	From   time.Time `query:"from" doc:"Six years before until, if absent."`
	Until  time.Time `query:"until"`
}

func (s *Server) listDisclosures(ctx context.Context, in *disclosuresQuery) (download, error) {
	accounting, err := s.Privacy.Rights.Accounting(ctx, actorOf(ctx), in.ID, in.From, in.Until)
	if principal(ctx).Role == wire.RoleAuditor {
		accounting.Identity = wire.PatientIdentity{}
	}
	name := "disclosures-" + in.ID.String() + "." + in.Format
	switch in.Format {
	case "csv":
		return download{textCSV, name, accounting.WriteCSV}, err
	case "pdf":
		return download{pdfType, name, accounting.WritePDF}, err
	}
	return download{jsonType, "", func(w io.Writer) error { return json.NewEncoder(w).Encode(accounting) }}, err
}
