package rights

import (
	"archive/zip"
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/fhir"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const eventFHIR rings.Code = "fhir_export"

// FHIR audits the request, and returns a person's clinical record for a bundle.
func (d *Desk) FHIR(ctx context.Context, reader policy.Actor, id rings.ID) (fhir.Record, error) {
	family, err := d.open(ctx, audit.TypeView, eventFHIR, reader, id)
	if err != nil {
		return fhir.Record{}, err
	}
	return d.record(ctx, family)
}

func (d *Desk) record(ctx context.Context, family []patients.Patient) (r fhir.Record, err error) {
	if r.Person, err = d.person(ctx, family); err == nil {
		r.Consents, err = d.Book.Shown(ctx, r.Person.ID)
	}
	if err == nil {
		r.Products, err = d.Records.Products.All(ctx)
	}
	if err == nil {
		r.Cases, err = d.Records.CasesOf(ctx, family)
	}
	return r, err
}

func (e *Export) addClinical(ctx context.Context) error {
	record, err := e.desk.record(ctx, e.family)
	if err != nil {
		return err
	}
	revisions, err := e.desk.Records.Revisions(ctx, e.family)
	earlier := map[rings.ID][]wire.EarlierIdentity{}
	for _, member := range e.family {
		if err == nil {
			earlier[member.ID], err = e.desk.Book.Patients.Earlier(ctx, member)
		}
		err = cmp.Or(err, e.addFindings(ctx, member))
	}
	return cmp.Or(err, e.addJSON("record/cases.json", record.Cases), e.addJSON("record/revisions.json", revisions),
		e.addJSON("record/earlier-identifiers.json", earlier), e.add("record/fhir.json", zip.Deflate, record.Write))
}

func (e *Export) addFindings(ctx context.Context, owner patients.Patient) error {
	ring2 := e.desk.Editions.Ring2
	content, err := ring2doc.Open(ctx, ring2.Store, ring2.Keys, e.desk.rows().Ref(rings.Features, e.desk.Book.Patients.FindingsID(owner.ID)))
	if ring1.IsLost(err) {
		return nil
	}
	if err != nil {
		return err
	}
	return e.addBytes("deidentified/findings-"+owner.ID.String()+".json", content)
}
