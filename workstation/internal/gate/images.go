package gate

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/pixels"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/catalog"
	"github.com/ringfence/ringfence/workstation/internal/features"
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
	measures, err := measure(ctx, content)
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
func measure(ctx context.Context, content ring1.Content) (map[rings.Code]float64, error) {
	file, err := dicom.Read(content, content.Size())
	var found policy.Features
	var image *pixels.Image
	if err == nil {
		image, err = pixels.Open(ctx, file)
	}
	if err == nil {
		found, err = features.Measure(ctx, features.Source{Data: file.Data, Image: image})
	}
	if dicom.IsBadInput(err) || pixels.IsUndecodable(err) || errors.Is(err, dicom.ErrNoPixels) {
		return nil, nil
	}
	return found.Measures, err
}
