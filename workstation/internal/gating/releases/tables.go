package releases

import (
	"context"
	"encoding/json"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/disclosure/table"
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
	shelf := featuretable.Shelf{Store: d.Ring2, Keys: d.Keys, Tenant: d.Site.Tenant}
	// Newer parts may take the place of some between the refresh and the read.
	const attempts = 4
	var failed rings.ID
	for range attempts {
		event := d.Site.Event(audit.TypeView, "table_read", actor, rings.Ref{})
		id, unread := d.refresh(ctx, event)
		if unread != nil {
			return nil, unread
		}
		event.Target = d.Catalog.Ref(rings.Features, id)
		if err := d.Catalog.Record(ctx, event); err != nil {
			return nil, err
		}
		var manifest featuretable.Manifest
		if manifest, err = shelf.Manifest(ctx, id); err == nil {
			t, err = shelf.Table(ctx, manifest, featuretable.Named[name], nil)
		}
		if !featuretable.IsLost(err) {
			break
		}
		// There are no newer ones, so a part is lost, and the cloud has to build it again.
		if id == failed {
			if err := d.Notices.Tell(ctx, rings.ID{}); err != nil {
				return nil, err
			}
		}
		failed = id
	}
	return t, err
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
