package studies

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

const pageSize = 200

// A Library is safe for concurrent use. Its callers authorise and audit each read.
type Library struct {
	Patients *patients.Registry
	// Ring1 falls back on the archive.
	Ring1 store.Store
	// Explain words a reason.
	Explain func(rings.Code) wire.Reason
	Log     *safelog.Logger

	directory directory
}

func (l *Library) rows() *catalog.Catalog { return l.Patients.Catalog }

// Open returns a capture's plaintext, which is decrypted by range as it is read.
func (l *Library) Open(ctx context.Context, capture catalog.Capture) (ring1.Content, error) {
	if capture.Reason == catalog.ReasonQuarantined {
		return ring1.Content{}, catalog.ErrQuarantined
	}
	patient, err := l.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return ring1.Content{}, err
	}
	return ring1.OpenWrapped(ctx, l.Ring1, l.rows().Ref(rings.Local, capture.Object), patient.Key, capture.DataKey)
}

// Studies yields the studies that filter chooses, the newest first, without their States.
// It passes over those whose key has gone.
func (l *Library) Studies(ctx context.Context, filter catalog.StudyFilter) iter.Seq2[wire.WorklistItem, error] {
	return func(yield func(wire.WorklistItem, error) bool) {
		for {
			rows, err := l.rows().Studies(ctx, filter, pageSize)
			if !l.yieldItems(ctx, rows, err, yield) || len(rows) < pageSize {
				return
			}
			filter.After = rows[len(rows)-1]
		}
	}
}

// yieldItems yields rows, or the error of reading them, and reports whether more are wanted.
func (l *Library) yieldItems(ctx context.Context, rows []catalog.Study, err error, yield func(wire.WorklistItem, error) bool) bool {
	if err != nil {
		yield(wire.WorklistItem{}, err)
		return false
	}
	for _, row := range rows {
		if item, _, err := l.item(ctx, row); !patients.IsUnreadable(err) && (!yield(item, err) || err != nil) {
			return false
		}
	}
	return true
}

// item shows a study under the person's present name, and also returns the record whose key seals it.
func (l *Library) item(ctx context.Context, row catalog.Study) (wire.WorklistItem, patients.Patient, error) {
	item := wire.WorklistItem{ID: row.ID, Arrived: row.Arrived.Time, Review: row.Review}
	owner, err := l.Patients.Patient(ctx, row.Patient)
	if err != nil {
		return item, owner, err
	}
	if item.Patient = owner.Shown(); owner.Survivor != owner.ID {
		survivor, err := l.Patients.Patient(ctx, owner.Survivor)
		if err != nil {
			return item, owner, err
		}
		item.Patient = survivor.Shown()
	}
	err = unseal(owner, row.Summary, studyContext, &item.StudySummary)
	return item, owner, err
}

// Study returns a study with its series.
func (l *Library) Study(ctx context.Context, id rings.ID) (wire.Study, error) {
	study := wire.Study{Series: []wire.Series{}}
	row, err := l.rows().Study(ctx, id)
	if err != nil {
		return study, err
	}
	item, owner, err := l.item(ctx, row)
	if err != nil {
		return study, err
	}
	captures, err := l.rows().CapturesIn(ctx, id)
	if err != nil {
		return study, err
	}
	study.WorklistItem, study.States = item, map[rings.Code]int{}
	depths, placeOf := map[rings.ID]float64{}, map[string]int{}
	for _, capture := range captures {
		var own summary
		if err := unseal(owner, capture.Summary, captureContext(capture.ID), &own); err != nil {
			return study, err
		}
		place, known := placeOf[own.Series.UID]
		if !known {
			place, placeOf[own.Series.UID] = len(study.Series), len(study.Series)
			study.Series = append(study.Series, wire.Series{ID: patients.DeriveID(owner.Key, "series", id.String()+own.Series.UID), SeriesSummary: own.Series})
		}
		instance := wire.StudyInstance{Capture: capture.Shown(l.Explain), InstanceSummary: own.Instance}
		if capture.ImageHeld != "" {
			instance.ImageHeld = new(l.Explain(capture.ImageHeld))
		}
		l.rows().NameAttribute(ctx, capture.ID, instance.Reason, instance.ImageHeld)
		if study.States[capture.State]++; own.Depth != nil {
			depths[capture.ID] = *own.Depth
		}
		study.Series[place].Instances = append(study.Series[place].Instances, instance)
	}
	for _, series := range study.Series {
		order(series.Instances, depths)
	}
	slices.SortFunc(study.Series, func(a, b wire.Series) int { return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.UID, b.UID)) })
	return study, nil
}

// order goes by instance number, which scanners mean for display, and then by position and time.
func order(instances []wire.StudyInstance, depths map[rings.ID]float64) {
	slices.SortFunc(instances, func(a, b wire.StudyInstance) int {
		if by := cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(depths[a.ID], depths[b.ID]), a.Taken.Compare(b.Taken)); by != 0 {
			return by
		}
		return cmp.Compare(a.ID.String(), b.ID.String())
	})
}

// DescribeAgain puts a capture in its study, after an upgrade or once it has been given its patient.
func DescribeAgain(ctx context.Context, registry *patients.Registry, objects store.Store, capture catalog.Capture) error {
	l := Library{Patients: registry, Ring1: objects}
	patient, err := l.Patients.Patient(ctx, capture.Patient)
	if err != nil {
		return err
	}
	content, err := l.Open(ctx, capture)
	if err != nil {
		return err
	}
	defer content.Close()
	file, err := Header(content)
	if err != nil {
		return err
	}
	description, err := GlanceAt(content, file).Describe(l.Patients.Index, patient, capture)
	if err != nil {
		return err
	}
	return l.rows().Describe(ctx, capture, description)
}

// CatchUp describes every capture that is in no study. It passes over those that are lost.
func (l *Library) CatchUp(ctx context.Context) error {
	for after := (rings.ID{}); ; {
		captures, err := l.rows().Undescribed(ctx, after, pageSize)
		if err != nil || len(captures) == 0 {
			return err
		}
		after = captures[len(captures)-1].ID
		site := l.Patients.Site
		event := site.Event(audit.TypeView, "index_read", site.System(), rings.Ref{})
		event.Payload.Count = int64(len(captures))
		if err := l.rows().Record(ctx, event); err != nil {
			return err
		}
		var work task.Group
		work.SetLimit(8)
		for _, capture := range captures {
			work.Go(func() error {
				if err := DescribeAgain(ctx, l.Patients, l.Ring1, capture); !ring1.IsLost(err) {
					return err
				}
				return nil
			})
		}
		if err := work.Wait(); err != nil {
			return err
		}
	}
}

// Run catches up once, waiting for a store or the keyring if need be.
func (l *Library) Run(ctx context.Context) error {
	for err := l.CatchUp(ctx); err != nil && ctx.Err() == nil; err = l.CatchUp(ctx) {
		l.Log.Warn("cannot put the earlier captures in studies; will keep trying", safelog.Err(err))
		task.Sleep(ctx, time.Minute)
	}
	return nil
}
