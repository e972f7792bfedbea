// Package feed tells other systems what has happened, by webhook or when they
// ask. It reads the audit log, so it misses nothing, and passes on references alone.
package feed

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strconv"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A kind is one type of event, and the audit events that make it.
type kind struct {
	name, resource, text string
	subtype, outcome     rings.Code
}

var kinds = []kind{
	{"patient.created", "patient", "A patient has been added.", patients.EventCreated, policy.OutcomeAllowed},
	{"patient.merge_candidate_flagged", "patient", "A patient is waiting for review.", patients.EventCreated, policy.OutcomeAllowed},
	{"patient.merged", "patient", "Two patient records have been merged.", patients.EventMerged, policy.OutcomeAllowed},
	{"patient.unmerged", "patient", "A merge has been undone.", "patient_unmerged", policy.OutcomeAllowed},
	{"patient.erased", "patient", "A patient has been erased.", "erasure", policy.OutcomeAllowed},
	{"patient.glass_broken", "patient", "Emergency access has been used.", "break_glass", policy.OutcomeAllowed},
	{"consent.changed", "patient", "A consent has changed.", consent.EventChanged, policy.OutcomeAllowed},
	{"case.updated", "study", "A study has been updated.", studies.EventDeclared, policy.OutcomeAllowed},
	{"image.processed", "capture", "A capture is ready to view.", policy.GateDeidentify, policy.OutcomeAllowed},
	{"image.held", "capture", "A capture is waiting for review.", policy.GateDeidentify, policy.OutcomeHeld},
	{"image.failed", "capture", "A capture could not be processed.", policy.GateDeidentify, policy.OutcomeRefused},
	{"image.quarantined", "capture", "A capture has been quarantined.", catalog.ReasonQuarantined, policy.OutcomeRefused},
	{"image.archived", "capture", "A capture has been archived.", archive.EventExported, policy.OutcomeAllowed},
	{"case.created", "case", "A case has been opened.", records.EventCaseCreated, policy.OutcomeAllowed},
	{caseUpdated, "case", "A case has been updated.", records.EventCaseUpdated, policy.OutcomeAllowed},
	{caseUpdated, "case", "A case has been updated.", records.EventSignedOut, policy.OutcomeAllowed},
	{"case.histology.attached", "case", "A histology report has arrived.", records.EventHistologyAttached, policy.OutcomeAllowed},
	{"histology.updated", "histology", "A histology report has been updated.", records.EventHistologyUpdated, policy.OutcomeAllowed},
	{"finding.created", "finding", "A finding has been added.", records.EventFindingCreated, policy.OutcomeAllowed},
	{"finding.updated", "finding", "A finding has been updated.", records.EventFindingUpdated, policy.OutcomeAllowed},
	{"finding.lineage_linked", "finding", "A finding has been linked to an earlier one.", records.EventLineage, policy.OutcomeAllowed},
	{"diagnosis.added", "diagnosis", "A diagnosis has been added.", records.EventDiagnosisAdded, policy.OutcomeAllowed},
	{"diagnosis.updated", "diagnosis", "A diagnosis has been updated.", records.EventDiagnosisUpdated, policy.OutcomeAllowed},
	{"medication.recorded", "medication", "A medication has been recorded.", records.EventMedication, policy.OutcomeAllowed},
	{"medication.status_changed", "medication", "A medication's status has changed.", records.EventMedicationStatus, policy.OutcomeAllowed},
	{"medication.updated", "medication", "A medication has been updated.", records.EventMedicationUpdated, policy.OutcomeAllowed},
	{"release.published", "release", "A release has been published.", policy.GateRelease, policy.OutcomeAllowed},
}

// caseUpdated is what a product knows as case.updated. To everyone else, that name is about a study.
const caseUpdated = "case.record_updated"

// An Audience is who reads the feed. The zero one is the clinic's own, and gets everything.
type Audience struct {
	Product     rings.ID
	AllProducts bool
}

// hears returns an event as the audience gets it, if it does.
func (a Audience) hears(event wire.FeedEvent) (wire.FeedEvent, bool) {
	if a.Product.IsZero() {
		return event, true
	}
	if event.Type == caseUpdated {
		event.Type = "case.updated"
	}
	if event.ResourceType == "capture" {
		event.ResourceType = "image"
	}
	return event, event.ResourceType == "patient" || event.Product == a.Product || a.AllProducts && !event.Product.IsZero()
}

// mostRead bounds the audit events that one page looks through.
const mostRead = 5000

// ErrCursor reports a cursor that the feed did not give.
var ErrCursor = fault.New("bad_cursor", "that is not a cursor of this feed", "send next_cursor as it came, or none to start at the beginning")

// Page returns events from a cursor on. It may return none though there are more; the cursor has moved then.
func Page(ctx context.Context, rows *catalog.Catalog, to Audience, cursor string, limit int) (wire.Feed, error) {
	position, err := strconv.ParseInt(cmp.Or(cursor, "0"), 10, 64)
	if err != nil || position < 0 {
		return wire.Feed{}, ErrCursor
	}
	events, position, err := read(ctx, rows, to, position, limit)
	return wire.Feed{Items: events, NextCursor: strconv.FormatInt(position, 10)}, err
}

func read(ctx context.Context, rows *catalog.Catalog, to Audience, from int64, limit int) (events []wire.FeedEvent, next int64, err error) {
	events, next = []wire.FeedEvent{}, from
	for entry, err := range rows.FindEntries(ctx, audit.Filter{}, from) {
		if err != nil {
			return nil, from, err
		}
		for event := range entry.Event.Each() {
			made, err := eventsOf(ctx, rows, event, len(entry.Event.Captures) > 0)
			if err != nil {
				return nil, from, err
			}
			for _, one := range made {
				if one, heard := to.hears(one); heard {
					events = append(events, one)
				}
			}
		}
		if next = entry.Index + 1; len(events) >= limit || next-from >= mostRead {
			break
		}
	}
	return events, next, nil
}

func eventsOf(ctx context.Context, rows *catalog.Catalog, event audit.Event, ofBatch bool) (made []wire.FeedEvent, _ error) {
	// What another system has reported must not pass for our own.
	if !event.Payload.Received.IsZero() || event.Payload.Again {
		return nil, nil
	}
	for _, k := range kinds {
		if k.subtype != event.Subtype || k.outcome != event.Outcome || k.name == "patient.merge_candidate_flagged" && event.Reason == "" {
			continue
		}
		resource := event.Target.ID
		switch {
		case k.resource == "release":
			resource = event.To.ID
		case k.name == "image.processed" && event.Payload.Purpose != audit.PurposeRecords:
			// A capture's maps have a decision of their own, which is no news.
			capture, err := rows.Capture(ctx, resource)
			if err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return nil, err
			}
			if capture.Record != event.To.ID {
				continue
			}
		}
		product := event.Payload.Product
		if k.resource == "capture" && !ofBatch {
			// A photo that came through a product has its image's id.
			image, err := rows.Records.Entry(ctx, resource)
			if err != nil && !errors.Is(err, catalog.ErrNotFound) {
				return nil, err
			}
			if image.Kind == recordrows.Image {
				product = image.Product
			}
		}
		name := event.ID.String() + k.name
		if ofBatch {
			name += resource.String()
		}
		sum := sha256.Sum256([]byte(name))
		id, _ := rings.ParseID(hex.EncodeToString(sum[:16]))
		made = append(made, wire.FeedEvent{
			ID: id, Type: k.name, Text: k.text, Time: event.Time, Tenant: event.Tenant, ResourceType: k.resource, Resource: resource,
			Product: product, Correlation: event.Payload.Correlation,
		})
	}
	return made, nil
}
