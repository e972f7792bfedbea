package deidcmd

import (
	"context"
	"crypto/sha256"
	"io"
	"slices"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/subjects"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/inputs"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/imaging/subject"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// A series is the inputs that are judged together, as the gate judges them.
type series struct {
	jobs []*job
	face rings.Code
}

// A glance is what an input's header says of its series.
type glance struct {
	// series is a hash of the patient and the series' UID, or zero for an input that goes alone.
	series [sha256.Size]byte
	place  slicestack.Place
	planes []faces.Plane
	face   rings.Code
	// patient is nil unless the input is DICOM.
	patient *subject.Patient
	start   subject.Start
}

// survey reads every header, since the files of a series or a study may lie anywhere among the inputs. It returns the
// jobs in the order of the inputs, and the series in that of their first input, each in its order in space.
func survey(ctx context.Context, root string, asked settings) (jobs []*job, all []*series, err error) {
	for input := range inputs.Under(root) {
		if jobs = append(jobs, &job{input: input}); ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
	}
	known := map[[sha256.Size]byte]*series{}
	var roll subjects.Roll
	// Where pixels are kept, no input's fate depends on its series.
	bySeries := asked.Pixels != deid.PixelsKeep || asked.deface
	const together = 64
	err = task.InOrder(ctx, slices.Collect(slices.Chunk(jobs, together)), workers(), func(_ context.Context, some []*job) ([]glance, error) {
		seen := make([]glance, len(some))
		for i, j := range some {
			seen[i] = glanceAt(j.input, bySeries)
		}
		return seen, nil
	}, func(some []*job, seen []glance) error {
		for i, j := range some {
			if seen[i].patient != nil {
				j.patient = roll.Add(*seen[i].patient, seen[i].start)
			}
			if j.series = known[seen[i].series]; j.series == nil {
				j.series = new(series)
				if all = append(all, j.series); seen[i].series != [sha256.Size]byte{} {
					known[seen[i].series] = j.series
				}
			}
			if j.series.jobs, j.place, j.planes = append(j.series.jobs, j), seen[i].place, seen[i].planes; seen[i].face == faces.HeadVolume {
				j.series.face = faces.HeadVolume
			}
		}
		return nil
	})
	roll.Settle(asked.codes)
	for _, s := range all {
		slices.SortStableFunc(s.jobs, func(a, b *job) int { return a.place.Compare(b.place) })
	}
	return jobs, all, err
}

// glanceAt finds nothing in what cannot be read. That is met again, and reported, when it is de-identified.
func glanceAt(input inputs.Input, bySeries bool) (seen glance) {
	_ = fault.Catch(func() error {
		return input.Peek(func(source io.ReaderAt, size int64) error {
			file, err := dicom.Read(source, size)
			if err != nil {
				return err
			}
			data := file.Data
			if seen.patient, seen.start = new(subject.Of(data)), subject.StartOf(data); !bySeries {
				return nil
			}
			if seen.place, seen.planes, seen.face = slicestack.PlaceOf(data), faces.PlanesOf(data), faces.InHeader(data); data.Text(tag.SeriesInstanceUID) != "" {
				seen.series = sha256.Sum256([]byte(data.Text(tag.PatientID) + "\x00" + data.Text(tag.SeriesInstanceUID)))
			}
			return nil
		})
	})
	return seen
}
