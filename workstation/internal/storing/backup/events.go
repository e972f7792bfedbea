package backup

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	eventsFolder = "events-to-record"
	lookEvery    = 2 * time.Second
	failurePause = time.Minute
)

const eventRestored rings.Code = "backup_restored"

// leaveEvent puts an event on stable storage for the workstation, which alone writes to the audit log.
func (s Site) leaveEvent(subtype rings.Code, count int64) error {
	event := s.Event(audit.TypeAction, subtype, s.System(), rings.Ref{})
	event.Payload.Count = count
	text, err := json.Marshal(event)
	if err == nil {
		err = durable.MkdirAll(s.path(eventsFolder))
	}
	if err == nil {
		err = durable.WriteFile(filepath.Join(s.path(eventsFolder), event.ID.String()), text)
	}
	return fault.Wrap(err, "leave an event for the audit log in the data folder")
}

// RecordEvents takes the events of backups, restores and moves into the audit log, until ctx ends.
// It calls restored for a restore, until that has succeeded.
func (s Site) RecordEvents(ctx context.Context, rows *catalog.Catalog, restored func(context.Context) error, log *safelog.Logger) error {
	for pause := time.Duration(0); task.Sleep(ctx, pause); {
		pause = lookEvery
		if err := s.recordLeft(ctx, rows, restored); err != nil && ctx.Err() == nil {
			log.Warn("cannot record a file of events-to-record in the data folder; will keep trying", safelog.Err(err))
			pause = failurePause
		}
	}
	return nil
}

func (s Site) recordLeft(ctx context.Context, rows *catalog.Catalog, restored func(context.Context) error) (failure error) {
	names, failure := namesIn(s.path(eventsFolder))
	for _, name := range names {
		var event audit.Event
		path := filepath.Join(s.path(eventsFolder), name)
		text, err := os.ReadFile(path)
		if err == nil {
			err = json.Unmarshal(text, &event)
		}
		if err == nil {
			err = rows.Record(ctx, event)
		}
		if err == nil && event.Subtype == eventRestored {
			err = restored(ctx)
		}
		if err == nil {
			err = os.Remove(path)
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}
