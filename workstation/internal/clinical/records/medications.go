package records

import (
	"cmp"
	"context"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// AddMedication adds one to the case with this id, or to the finding with it.
func (b *Book) AddMedication(ctx context.Context, actor policy.Actor, to rings.ID, kind rings.Code, fields wire.MedicationFields) (id rings.ID, err error) {
	id = rings.NewID()
	return id, b.writeTo(ctx, actor, to, kind, func(w *writing, _ recordrows.Entry) error {
		if kind == recordrows.Finding {
			w.wrong.Unless(cmp.Or(fields.Finding, to) == to, "finding_id", "is not the finding of the address")
			fields.Finding = to
		}
		w.checkMedication(&fields)
		w.tell(EventMedication, add(w, recordrows.Entry{ID: id, Kind: recordrows.Medication}, fields).ID)
		return nil
	})
}

// ChangeMedication applies a patch of [wire.MedicationFields].
func (b *Book) ChangeMedication(ctx context.Context, actor policy.Actor, id rings.ID, patch Patch) error {
	return change(ctx, b, actor, id, recordrows.Medication, patch.Revision, func(w *writing, _ *recordrows.Entry, fields *wire.MedicationFields) (err error) {
		was := fields.Status
		*fields, err = Patched(*fields, patch)
		recode(patch, "medication_code_system", "medication_code_value", &fields.System, &fields.Display)
		if w.checkMedication(fields); fields.Status != was {
			w.tell(EventMedicationStatus, id)
		} else {
			w.tell(EventMedicationUpdated, id)
		}
		return err
	})
}

func (w *writing) checkMedication(m *wire.MedicationFields) {
	m.Status = cmp.Or(m.Status, "active")
	w.wrong.Unless(m.Type != "", "statement_type", "is needed")
	w.wrong.Unless(strings.TrimSpace(m.Code+m.Text) != "", "medication_code_value", "or medication_free_text is needed")
	w.wrong.Unless((m.DoseAmount == 0) == (strings.TrimSpace(m.DoseUnit) == ""), "dose_amount", "goes with dose_unit")
	w.wrong.Unless(m.End == "" || m.Start <= m.End, "end_date", "is before start_date")
	code, err := w.Products.Resolve(w.ctx, wire.Medications, wire.Coding{System: m.System, Code: m.Code, Display: m.Display}, "medication_code_value", &w.wrong)
	w.fail(err)
	m.System, m.Code, m.Display = code.System, code.Code, code.Display
	w.part(m.Finding, "finding_id", recordrows.Finding)
	w.part(m.Diagnosis, "reason_diagnosis_id", recordrows.Diagnosis, recordrows.Histology)
}
