package intake

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const sweepEvery = time.Second

// Assign gives captures that came with no patient to the one that actor names, all or none.
func (in *Intake) Assign(ctx context.Context, actor policy.Actor, named wire.Patient, ids []rings.ID) error {
	if err := named.Check(); err != nil {
		return err
	}
	assignments, dataKeys := make([]catalog.Assignment, len(ids)), make([]rings.Key, len(ids))
	series := make([]string, len(ids))
	for i, id := range ids {
		capture, err := in.Catalog.Capture(ctx, id)
		if err != nil {
			return err
		}
		event := in.Site.Event(audit.TypeAction, "patient_assigned", actor, in.Catalog.Ref(rings.Local, id))
		if !capture.Unassigned {
			return errors.Join(catalog.ErrAssigned, in.Catalog.Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(catalog.ErrAssigned))))
		}
		standIn, err := in.Patients.Patient(ctx, capture.Patient)
		if err != nil {
			return err
		}
		if dataKeys[i], err = sealed.UnwrapKey(standIn.Key, capture.DataKey, in.Catalog.Ref(rings.Local, capture.Object).String()); err != nil {
			return err
		}
		assignments[i] = catalog.Assignment{Capture: id, Object: capture.Object, Event: event}
		if series[i] = "assigned"; capture.Kind == "" {
			series[i] = capture.Series.String()
		}
	}
	patient, err := in.Patients.Match(ctx, identityOf(named))
	if err != nil {
		return err
	}
	for i, assignment := range assignments {
		assignments[i].DataKey = ring1.WrapKey(patient.Key, dataKeys[i], in.Catalog.Ref(rings.Local, assignment.Object))
		assignments[i].SeriesLookup = patient.SeriesLookup(phi.New(series[i]))
	}
	defer in.Arrived.Ring()
	if err := in.Catalog.Assign(ctx, patient.ID, assignments); err != nil {
		return err
	}
	for _, id := range ids {
		capture, err := in.Catalog.Capture(ctx, id)
		if err == nil {
			err = studies.DescribeAgain(ctx, in.Patients, in.Objects, capture)
		}
		if err != nil {
			in.Log.Warn("an assigned capture is in no study until the next start", safelog.ID("capture", id), safelog.Err(err))
		}
	}
	return nil
}

// Recorded returns a clip, a recording or what was made of one, that has not expired, or is on hold.
func (in *Intake) Recorded(ctx context.Context, id rings.ID) (catalog.Capture, error) {
	capture, err := in.Catalog.Capture(ctx, id)
	if err != nil || capture.Expires > time.Now().Unix() {
		return capture, err
	}
	holds, err := in.Catalog.HoldsOn(ctx, capture.Patient, id)
	if err == nil && (len(holds) == 0 || capture.Expires == 0) {
		err = catalog.ErrNotFound
	}
	return capture, err
}

// DestroyRecording ends any of those before its time.
func (in *Intake) DestroyRecording(ctx context.Context, actor policy.Actor, id rings.ID) error {
	capture, err := in.Recorded(ctx, id)
	if err != nil {
		return err
	}
	return in.Destroy(ctx, actor, capture)
}

// Destroy ends a capture that expires, with its transcript. It deletes the object first, so that after a crash the row is there to try again.
func (in *Intake) Destroy(ctx context.Context, actor policy.Actor, capture catalog.Capture) error {
	transcripts, err := in.Catalog.TranscriptsOf(ctx, capture)
	for _, transcript := range transcripts {
		err = cmp.Or(err, in.Destroy(ctx, actor, transcript))
	}
	if err != nil {
		return err
	}
	return in.Catalog.UnlessOnHold(ctx, capture.Patient, capture.ID, func() error {
		if err := in.Objects.Delete(ctx, in.Catalog.Ref(rings.Local, capture.Object)); err != nil {
			return err
		}
		return in.Catalog.RemoveCapture(ctx, capture.ID, capture.EndEvent(in.Site, actor))
	})
}

// Sweep destroys what has expired by now, and uploads that were never finished.
func (in *Intake) Sweep(ctx context.Context, now time.Time) error {
	in.removeAbandoned(now)
	expired, err := in.Catalog.Expired(ctx, now)
	for _, capture := range expired {
		if failure := in.Destroy(ctx, in.Site.System(), capture); !errors.Is(failure, catalog.ErrOnHold) {
			err = errors.Join(err, failure)
		}
	}
	return err
}

// Run sweeps until ctx ends.
func (in *Intake) Run(ctx context.Context) error {
	for task.Sleep(ctx, sweepEvery) {
		if err := in.Sweep(ctx, time.Now()); err != nil && ctx.Err() == nil {
			in.Log.Error("cannot destroy an expired recording; will retry", safelog.Err(err))
			task.Sleep(ctx, time.Minute)
		}
	}
	return nil
}
