package privacyapi

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"time"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/fhir"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
)

const (
	zipType  = "application/zip"
	pdfType  = "application/pdf"
	jsonType = "application/json"
	textCSV  = "text/csv; charset=utf-8"
)

func (s *Routes) addRightsRoutes(operations huma.API) {
	route.Answer(s.Kit, operations, route.For(http.MethodPost, "/v1/patients/{id}/erasure", "erase-patient",
		"Erase a patient permanently", route.Admins), func(ctx context.Context, in *route.PostedTo[wire.ErasureOrder]) (wire.Erasure, error) {
		return s.Privacy.Eraser.Erase(ctx, route.Actor(ctx), in.ID, in.Body)
	})
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/erasures", "list-erasures",
		"List the ledger of erasures", route.Auditors), func(context.Context, *route.Nothing) ([]wire.Erasure, error) { return s.Privacy.Eraser.List() })
	route.Answer(s.Kit, operations, route.For(http.MethodGet, "/v1/erasures/{id}", "get-erasure",
		"Get an erasure, with its certificate", route.Auditors), func(_ context.Context, in *route.Object) (wire.Erasure, error) { return s.Privacy.Eraser.Get(in.ID) })
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/export", "export-patient",
		"Get a copy of all a patient's data, unencrypted", route.OrPatient(route.Admins)), []string{zipType}, func(ctx context.Context, in *route.Object) (route.Download, error) {
		export, err := s.Privacy.Rights.Export(ctx, route.Actor(ctx), in.ID)
		return route.Download{ContentType: zipType, Name: "patient-" + in.ID.String() + ".zip", Write: func(w io.Writer) error { return export.Write(ctx, w) }}, err
	})
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/fhir", "export-fhir",
		"Get a patient's clinical record as a FHIR R4 bundle", route.OrPatient(route.Admins)), []string{fhir.MediaType}, func(ctx context.Context, in *route.Object) (route.Download, error) {
		record, err := s.Privacy.Rights.FHIR(ctx, route.Actor(ctx), in.ID)
		return route.Download{ContentType: fhir.MediaType, Name: "record-" + in.ID.String() + ".json", Write: record.Write}, err
	})
	route.Send(s.Kit, operations, route.For(http.MethodGet, "/v1/patients/{id}/disclosures", "list-disclosures",
		"List who received a patient's data, and on what legal basis", route.OrPatient(route.Auditors)), []string{jsonType, textCSV, pdfType}, s.listDisclosures)
}

type disclosuresQuery struct {
	ID     rings.ID  `path:"id"`
	Format string    `query:"format" enum:"json,csv,pdf" default:"json"`
	From   time.Time `query:"from" doc:"Six years before until, if absent."`
	Until  time.Time `query:"until"`
}

func (s *Routes) listDisclosures(ctx context.Context, in *disclosuresQuery) (route.Download, error) {
	accounting, err := s.Privacy.Rights.Accounting(ctx, route.Actor(ctx), in.ID, in.From, in.Until)
	if route.Principal(ctx).Role == wire.RoleAuditor {
		accounting.Identity = wire.PatientIdentity{}
	}
	name := "disclosures-" + in.ID.String() + "." + in.Format
	switch in.Format {
	case "csv":
		return route.Download{ContentType: textCSV, Name: name, Write: accounting.WriteCSV}, err
	case "pdf":
		return route.Download{ContentType: pdfType, Name: name, Write: accounting.WritePDF}, err
	}
	return route.Download{ContentType: jsonType, Write: func(w io.Writer) error { return json.NewEncoder(w).Encode(accounting) }}, err
}
