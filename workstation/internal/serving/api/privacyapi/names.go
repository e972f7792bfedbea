package privacyapi

import (
	"context"
	"errors"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/route"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

type namesRequest struct {
	Patients []rings.ID `json:"patients" maxItems:"250"`
}

// namePatients leaves out an id that is no patient's, or is an erased one's.
func (s *Routes) namePatients(ctx context.Context, in *route.Posted[namesRequest]) ([]wire.PatientRecord, error) {
	records := []wire.PatientRecord{}
	var shown []rings.ID
	for _, id := range in.Body.Patients {
		patient, err := s.patients().Patient(ctx, id)
		if errors.Is(err, catalog.ErrNotFound) || errors.Is(err, catalog.ErrErased) || patients.IsUnreadable(err) {
			continue
		}
		if err != nil {
			return nil, err
		}
		records, shown = append(records, patient.Shown()), append(shown, id)
	}
	return records, s.SeeListed(ctx, shown...)
}
