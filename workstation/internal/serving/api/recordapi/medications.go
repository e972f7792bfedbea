package recordapi

import (
	"context"
	"net/http"

	"github.com/danielgtaylor/huma/v2"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

var medication = part[wire.Medication]{
	"medications:read", func(c wire.Case) []wire.Medication { return c.Medications }, func(m *wire.Medication) *wire.Entry { return &m.Entry },
}

type medicationChange struct {
	wire.Seen
	wire.MedicationFields
}

func (s *Routes) addMedicationRoutes(operations huma.API) {
	for _, kind := range []rings.Code{recordrows.Case, recordrows.Finding} {
		name := string(kind)
		route.Answer(s.Kit, operations, creating("/v1/"+name+"s/{id}/medications", "add-"+name+"-medication", "Record a medication for a "+name),
			func(ctx context.Context, in *route.PostedTo[wire.MedicationFields]) (wire.Medication, error) {
				id, err := s.book().AddMedication(ctx, route.Actor(ctx), in.ID, kind, in.Body)
				return medication.shown(ctx, s, id, err)
			})
	}
	medication.addRead(s, operations, "/v1/medications/{id}", "get-medication", "Get a medication")
	route.Answer(s.Kit, operations, operation(http.MethodPatch, "/v1/medications/{id}", "change-medication", "Change a medication's status or dose; its earlier revisions are kept"),
		func(ctx context.Context, in *patching[medicationChange]) (wire.Medication, error) {
			return medication.shown(ctx, s, in.ID, s.book().ChangeMedication(ctx, route.Actor(ctx), in.ID, in.patch(in.Body.Seen)))
		})
	route.Answer(s.Kit, operations, operation(http.MethodGet, "/v1/medications/{id}/history", "list-medication-revisions", "List every status and dose that a medication has had"),
		func(ctx context.Context, in *route.Object) ([]wire.Medication, error) {
			return records.History(ctx, s.book(), in.ID, recordrows.Medication, func(head wire.Entry, fields wire.MedicationFields) wire.Medication {
				return wire.Medication{Entry: head, MedicationFields: fields}
			})
		})
}
