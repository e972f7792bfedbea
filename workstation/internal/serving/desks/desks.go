// Package desks answers what an edge asks for the people at its desk: who they are, and which patient they mean.
package desks

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/search"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const (
	mostListed = 50
	// longestDay leaves room for a change of the clocks.
	longestDay    = 25 * time.Hour
	longestSearch = 200
)

// Desks is safe for concurrent use.
type Desks struct {
	*access.Control
	Library *studies.Library
}

// Stands reports whether a ticket is still good at this edge.
func (d Desks) Stands(edge rings.ID, ticket wire.Ticket) bool {
	_, err := d.Holder(edge, ticket)
	return err == nil
}

// Patients audits the search and whom it shows, and returns them.
func (d Desks) Patients(ctx context.Context, edge rings.ID, query wire.DeskQuery) (wire.DeskPatients, error) {
	none, registry := wire.DeskPatients{}, d.Library.Patients
	operator, err := d.Holder(edge, query.Ticket)
	if err == nil {
		err = d.AllowDeskSearch(operator)
	}
	if err != nil {
		return none, err
	}
	ctx = audit.WithRequest(ctx, operator.Request(rings.NewID()))
	searched := registry.Site.Event(audit.TypeView, "patient_search", operator.Actor(), rings.Ref{})
	searched.Device = edge
	if err := registry.Catalog.Record(ctx, searched); err != nil {
		return none, err
	}
	var found []wire.PatientRecord
	if strings.TrimSpace(query.Text) == "" {
		found, err = d.today(ctx, operator, query.Since)
	} else {
		found, err = d.matching(ctx, operator, query.Text)
	}
	if err != nil {
		return none, err
	}
	answer, shown := wire.DeskPatients{Patients: []wire.Patient{}, More: len(found) > mostListed}, []access.Subject{}
	for _, record := range found[:min(len(found), mostListed)] {
		who := record.Identity
		// A session finds its patient again by the id, so one without an id cannot be offered.
		if patient := (wire.Patient{ID: who.ID, Issuer: who.Issuer, Name: who.Name, BirthDate: who.BirthDate}); patient.Check() == nil {
			answer.Patients, shown = append(answer.Patients, patient), append(shown, access.Subject{Patient: record.ID})
		}
	}
	if err := d.Saw(ctx, operator, "patient_found", shown...); err != nil {
		return none, err
	}
	return answer, nil
}

func (d Desks) matching(ctx context.Context, operator access.Principal, text string) ([]wire.PatientRecord, error) {
	if len(text) > longestSearch {
		return nil, wire.ErrDeskSearch
	}
	list, err := d.Library.FindPatients(ctx, new(operator.Filter()), wire.PatientQuery{Text: text, Limit: mostListed + 1})
	if errors.Is(err, search.ErrEmpty) || errors.Is(err, search.ErrRange) {
		err = wire.ErrDeskSearch
	}
	return list.Items, err
}

// today returns those who were registered since then, the latest first, and then those with a new study that the operator may see.
func (d Desks) today(ctx context.Context, operator access.Principal, since time.Time) (found []wire.PatientRecord, _ error) {
	registry := d.Library.Patients
	if earliest := time.Now().Add(-longestDay); since.Before(earliest) {
		since = earliest
	}
	ids, err := registry.Catalog.RegisteredSince(ctx, since, mostListed+1)
	if err != nil {
		return nil, err
	}
	latest, err := registry.Catalog.Studies(ctx, operator.Filter(), mostListed+1)
	if err != nil {
		return nil, err
	}
	for _, study := range latest {
		if !study.Arrived.Before(since) {
			ids = append(ids, study.Patient)
		}
	}
	for _, id := range ids {
		patient, err := registry.Patient(ctx, id)
		if err == nil && patient.Survivor != patient.ID {
			patient, err = registry.Patient(ctx, patient.Survivor)
		}
		switch {
		case patients.IsUnreadable(err):
		case err != nil:
			return nil, err
		case !slices.ContainsFunc(found, func(listed wire.PatientRecord) bool { return listed.ID == patient.ID }):
			found = append(found, patient.Shown())
		}
	}
	return found, nil
}
