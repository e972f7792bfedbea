package deidcmd

import (
	"context"
	"errors"
	"io"
	"math"
	"runtime"
	"runtime/debug"
	"sync"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/subjects"
	"github.com/ringfence/ringfence/cmd/ringfence/internal/inputs"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/faces"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	// lookAhead is how many inputs wait for a worker.
	lookAhead = 128
	// maxWorkers keeps memory small on a large machine, where the disk is the limit anyway.
	maxWorkers      = 16
	softMemoryLimit = 72 << 20
	// bytesForAnInput is about what the survey keeps of each.
	bytesForAnInput = 1 << 10
)

var errInterrupted = fault.New("interrupted", "interrupted; each file in OUT is complete", "run it again into an empty folder, or with the same --key-file")

// A job is one input, and once it is done, what became of it.
type job struct {
	input  inputs.Input
	series *series
	// patient is nil for what is not DICOM.
	patient *subjects.Entry
	place   slicestack.Place
	planes  []faces.Plane
	// cut takes the face off its series, and is kept only while the job waits.
	cut  *faces.Cut
	done *outcome
}

type outcome struct {
	capture rings.ID
	result  deid.Result
	// next is what to do about a file that was not released.
	next   string
	output string
	// note is what the operator should know about its patient.
	note rings.Code
}

// settings are what was asked of every input.
type settings struct {
	deid.Options
	deface bool
	// codes is nil without --map.
	codes *subjects.Map
}

// A destination gives each worker a stage.
type destination interface {
	newStage(number int) (stage, error)
}

// A stage is where one worker writes a file, until it is known what became of it.
type stage interface {
	open() (io.Writer, error)
	close() error
	commit(context.Context, *outcome) error
}

func workers() int { return min(runtime.GOMAXPROCS(0), maxWorkers) }

// scrubAll works through each series on every core, and reports in the order of the inputs.
func scrubAll(parent context.Context, root string, asked settings, out destination, account *account) error {
	// So little stays live that the default would collect after every few dozen files.
	defer debug.SetGCPercent(debug.SetGCPercent(250))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(softMemoryLimit))

	group, ctx := task.WithContext(parent)
	waiting := make(chan *job, lookAhead)
	var reporting sync.Mutex
	var unreported []*job
	expect := func(jobs ...*job) {
		reporting.Lock()
		defer reporting.Unlock()
		unreported = append(unreported, jobs...)
	}
	group.Go(func() error {
		defer close(waiting)
		return sendBySeries(ctx, root, asked, waiting, expect)
	})
	report := func(j *job, done *outcome) error {
		reporting.Lock()
		defer reporting.Unlock()
		for j.done = done; len(unreported) > 0 && unreported[0].done != nil; unreported = unreported[1:] {
			if err := account.add(unreported[0].input.Name, unreported[0].done); err != nil {
				return err
			}
			unreported[0].done = nil
		}
		return nil
	}
	for number := range workers() {
		group.Go(func() error { return work(ctx, waiting, asked, out, number, report) })
	}
	if err := group.Wait(); parent.Err() == nil {
		return err
	}
	return errInterrupted
}

func sendBySeries(ctx context.Context, root string, asked settings, waiting chan<- *job, expect func(...*job)) error {
	debug.SetMemoryLimit(math.MaxInt64) // until the inputs are counted
	jobs, all, err := survey(ctx, root, asked)
	if err != nil {
		return err
	}
	debug.SetMemoryLimit(softMemoryLimit + bytesForAnInput*int64(len(jobs)))
	expect(jobs...)
	for _, s := range all {
		cut, err := s.judgeFace(ctx, asked)
		for _, j := range s.jobs {
			if j.cut = cut; err != nil || !send(ctx, waiting, j) {
				return err
			}
		}
	}
	return nil
}

func send(ctx context.Context, jobs chan<- *job, j *job) bool {
	select {
	case jobs <- j:
		return true
	case <-ctx.Done():
		return false
	}
}

func work(ctx context.Context, waiting <-chan *job, asked settings, out destination, number int, report func(*job, *outcome) error) error {
	options := asked.Options
	stage, err := out.newStage(number)
	if err != nil {
		return err
	}
	for j := range waiting {
		if ctx.Err() != nil {
			break
		}
		done := &outcome{capture: rings.NewID()}
		options.SeriesFaceRisk, options.Subject = j.series.face, deid.Subject{Unlisted: asked.codes != nil}
		if j.patient != nil {
			options.Subject, done.note = j.patient.Subject, j.patient.Note
		}
		if err := errors.Join(done.scrub(ctx, j, stage, options), stage.close()); err != nil {
			return errOutput.Because(err)
		}
		if err := stage.commit(ctx, done); err != nil {
			return err
		}
		done.result.Trace, done.result.Masks, j.cut = nil, nil, nil // it may wait a while to be reported
		if err := report(j, done); err != nil {
			return err
		}
	}
	return nil
}

// scrub returns an error only if the output cannot be written, which would stop every other file too.
func (o *outcome) scrub(ctx context.Context, j *job, stage stage, options deid.Options) error {
	input, opened := j.input, false
	err := input.Read(func(source io.ReaderAt, size int64) error {
		opened = true
		file, err := stage.open()
		if err != nil {
			return err
		}
		return fault.Catch(func() (err error) {
			if source, err = defaced(source, size, j.cut); err == nil {
				o.result, err = deid.Scrub(ctx, file, source, size, options)
			}
			return err
		})
	})
	switch {
	case err == nil:
		_, o.next, _ = deid.Explain(o.result.Reason)
	case !opened, errors.Is(err, dicom.ErrSource), errors.Is(err, dicom.ErrUnwritable), errors.Is(err, fault.ErrPanic), dicom.IsBadInput(err):
		o.result = deid.Result{Status: deid.StatusRefused, Reason: fault.CodeOf(err), Detail: fault.Describe(err), Trace: new(deid.Trace)}
		if o.next = fault.HintOf(err); input.Skipped {
			o.result.Status = deid.StatusSkipped
		}
	default:
		return err
	}
	return nil
}
