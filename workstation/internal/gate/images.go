package gate

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/quality"
	"github.com/ringfence/ringfence/workstation/internal/ring1"
)

func (k *Keeper) pass(ctx context.Context, capture catalog.Capture, move policy.Move) error {
	patient, err := k.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	content, err := ring1.OpenWrapped(ctx, k.Ring1, k.Catalog.Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
	if err != nil {
		return err
	}
	defer content.Close()
	measures, err := measure(content)
	if err != nil {
		return err
	}
	gate := policy.NewGate(k.Site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return k.commit(ctx, capture, decision)
	})
	cleared, err := gate.Deidentify(ctx, move, policy.Capture{
		Content: content, Size: content.Size(), Profile: k.Rules.profile, Measures: measures,
		PatientKey: patient.Key, Pseudonym: patient.Pseudonym, Provisional: patient.Provisional,
	})
	if err != nil {
		return err
	}
	// A record that exists was written, whole, by an attempt that ended before it could say so.
	if err := k.Ring2.Write(ctx, cleared.Permit, move.To, cleared.Content); err != nil && !errors.Is(err, store.ErrExists) {
		return fault.Wrap(err, "write to Ring 2")
	}
	return k.Catalog.Settle(ctx, capture, catalog.StateRing2, "")
}

// measure leaves a file that cannot be read for the gate to refuse.
func measure(content ring1.Content) (map[rings.Code]float64, error) {
	file, err := dicom.Read(content, content.Size())
	var measures map[rings.Code]float64
	if err == nil {
		measures, err = quality.Measure(file.Data)
	}
	if dicom.IsBadInput(err) {
		return nil, nil
	}
	return measures, err
}
