package releases

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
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

// Tables returns the feature tables as of now.
func (d *Desk) Tables(ctx context.Context, actor policy.Actor) (tables wire.FeatureTables, err error) {
	// Newer tables may take their place between the refresh and the read.
	const attempts = 3
	for range attempts {
		event := d.Site.Event(audit.TypeView, "table_read", actor, rings.Ref{})
		if err = d.read(ctx, event, func(current rings.ID) rings.ID { return current }, &tables); !errors.Is(err, store.ErrNotFound) {
			break
		}
	}
	return tables, err
}

// read has the cloud apply every notice, commits event, and then opens the document that pick names.
func (d *Desk) read(ctx context.Context, event audit.Event, pick func(tables rings.ID) rings.ID, into any) error {
	waiting, cancel := context.WithTimeout(ctx, readerWaits)
	defer cancel()
	var tables rings.ID
	if err := d.inCloud(waiting, wire.TablesWorkflow, event.ID, wire.ReleaseOrder{Actor: event.Actor}, &tables); err != nil {
		return err
	}
	event.Target = d.Catalog.Ref(rings.Features, pick(tables))
	if err := d.Catalog.Record(ctx, event); err != nil {
		return err
	}
	content, err := ring2doc.Open(ctx, d.Ring2, d.Keys, event.Target)
	if err == nil && json.Unmarshal(content, into) != nil {
		return ring2doc.ErrFormat
	}
	return err
}
