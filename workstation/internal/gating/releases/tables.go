package releases

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/formats/dataset"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// readerWaits is how long a request waits for the cloud, which then goes on without it.
const readerWaits = 2 * time.Minute

// KeepFresh has the cloud refresh the tables when Changed rings, and otherwise every so often.
// That is when an erased subject leaves them, if no one reads or releases before.
func (d *Desk) KeepFresh(ctx context.Context, every time.Duration) error {
	for d.Changed.Wait(ctx, every) {
		err := d.inCloud(ctx, wire.TablesWorkflow, d.Site.Device, wire.ReleaseOrder{Actor: d.Site.System()}, nil)
		if err != nil && task.Sleep(ctx, retryPause) {
			d.Log.Warn("the feature tables will be refreshed again", safelog.Err(err))
			d.Changed.Ring()
		}
	}
	return nil
}

// Table returns the feature table with a name, as of now.
func (d *Desk) Table(ctx context.Context, actor policy.Actor, name string) (t *table.Table, err error) {
	err = d.withTables(ctx, actor, "table_read", "", func(shelf featuretable.Shelf, manifest featuretable.Manifest) (err error) {
		t, err = shelf.Table(ctx, manifest, featuretable.Named[name], nil)
		return err
	})
	return t, err
}

// Dataset returns the series of the people who allow a purpose, as of now. An empty modality stands for all.
func (d *Desk) Dataset(ctx context.Context, actor policy.Actor, purpose rings.Code, modality string) (*dataset.Pull, error) {
	pull := &dataset.Pull{
		Manifest: dataset.Manifest{Pulled: time.Now().UTC().Truncate(time.Second), Purpose: purpose, Modality: strings.ToLower(modality)},
		Open: func(id rings.ID) ([]byte, error) {
			return ring2doc.Open(ctx, d.Ring2, d.Keys, d.Catalog.Ref(rings.Features, id))
		},
	}
	return pull, d.withTables(ctx, actor, "dataset_read", purpose, func(shelf featuretable.Shelf, manifest featuretable.Manifest) error {
		rows, err := shelf.Table(ctx, manifest, featuretable.PieceSeries, nil)
		documents, refuses := map[string][]rings.ID{}, map[string]bool{}
		for _, part := range manifest.Parts {
			var roster map[rings.ID]featuretable.Enrolled
			if err == nil {
				roster, err = shelf.Roster(ctx, part)
			}
			for _, subject := range roster {
				person := subject.Person.String()
				documents[person] = slices.AppendSeq(documents[person], maps.Keys(subject.Documents))
				refuses[person] = refuses[person] || purpose == wire.ForTraining && !subject.Training
			}
		}
		findings, findingsErr := shelf.Table(ctx, manifest, featuretable.PieceFindings, nil)
		if errors.Is(findingsErr, featuretable.ErrLayout) {
			findings, findingsErr = nil, nil // an earlier cloud worker's pull goes without them
		}
		if err = cmp.Or(err, findingsErr); err != nil {
			return err
		}
		isWanted := func(cell func(string) string) bool {
			return !refuses[cell(featuretable.SubjectColumn)] && (pull.Modality == "" || cell("modality") == pull.Modality)
		}
		if pull.Documents, pull.Findings = nil, nil; findings != nil {
			pull.Findings = featuretable.Where(findings, featuretable.PieceFindings, func(cell func(string) string) bool {
				return isWanted(cell) && cell(featuretable.SeriesColumn) != ""
			})
		}
		pull.Rows = featuretable.Where(rows, featuretable.PieceSeries, func(cell func(string) string) bool {
			person, wanted := cell(featuretable.SubjectColumn), isWanted(cell)
			if wanted && documents[person] != nil {
				pull.Documents, documents[person] = append(pull.Documents, documents[person]), nil
			}
			return wanted
		})
		return nil
	})
}

// withTables commits the event of a read, and gives read the tables as of now. It may call it again.
func (d *Desk) withTables(ctx context.Context, actor policy.Actor, subtype, purpose rings.Code, read func(featuretable.Shelf, featuretable.Manifest) error) (err error) {
	shelf := featuretable.Shelf{Store: d.Ring2, Keys: d.Keys, Tenant: d.Site.Tenant}
	// Newer parts may take the place of some between the refresh and the read.
	const attempts = 4
	var failed rings.ID
	for range attempts {
		event := d.Site.Event(audit.TypeView, subtype, actor, rings.Ref{})
		event.Payload.Purpose = purpose
		id, unread := d.refresh(ctx, event)
		if unread != nil {
			return unread
		}
		event.Target = d.Catalog.Ref(rings.Features, id)
		if err := d.Catalog.Record(ctx, event); err != nil {
			return err
		}
		var manifest featuretable.Manifest
		if manifest, err = shelf.Manifest(ctx, id); err == nil {
			err = read(shelf, manifest)
		}
		if !featuretable.IsLost(err) {
			break
		}
		// There are no newer ones, so a part is lost, and the cloud has to build it again.
		if id == failed {
			if err := d.Notices.Tell(ctx, rings.ID{}); err != nil {
				return err
			}
		}
		failed = id
	}
	return err
}

// refresh has the cloud apply every notice before the read that event stands for, and returns the tables' manifest.
func (d *Desk) refresh(ctx context.Context, event audit.Event) (manifest rings.ID, err error) {
	waiting, cancel := context.WithTimeout(ctx, readerWaits)
	defer cancel()
	err = d.inCloud(waiting, wire.TablesWorkflow, event.ID, wire.ReleaseOrder{Actor: event.Actor}, &manifest)
	return manifest, err
}

// read has the cloud apply every notice, commits event, and then opens its target.
func (d *Desk) read(ctx context.Context, event audit.Event, into any) error {
	if _, err := d.refresh(ctx, event); err != nil {
		return err
	}
	if err := d.Catalog.Record(ctx, event); err != nil {
		return err
	}
	content, err := ring2doc.Open(ctx, d.Ring2, d.Keys, event.Target)
	if err == nil && json.Unmarshal(content, into) != nil {
		return ring2doc.ErrFormat
	}
	return err
}
