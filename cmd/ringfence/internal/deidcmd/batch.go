package deidcmd

import (
	"context"
	"errors"
	"runtime"
	"runtime/debug"

	"github.com/ringfence/ringfence/cmd/ringfence/internal/deidcmd/inputs"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	// lookAhead is how many inputs are open at once.
	lookAhead = 128
	// maxWorkers keeps memory small on a large machine, where the disk is the limit anyway.
	maxWorkers      = 16
	softMemoryLimit = 72 << 20
)

var errInterrupted = fault.New("interrupted", "interrupted; each file in OUT is complete", "run it again into an empty folder, or with the same --key-file")

// A job is one input, and once done is closed, what became of it.
type job struct {
	input inputs.Input
	done  chan struct{}

	capture rings.ID
	result  deid.Result
	// next is what to do about a file that was not released.
	next   string
	output string
}

// scrubAll works on every core, and reports in the order of the inputs.
func scrubAll(parent context.Context, root string, options deid.Options, out *output, account *account) error {
	// So little stays live that the default would collect after every few dozen files.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(softMemoryLimit))

	group, ctx := task.WithContext(parent)
	waiting, unreported := make(chan *job, lookAhead), make(chan *job, lookAhead)
	group.Go(func() error {
		defer close(waiting)
		defer close(unreported)
		for input := range inputs.Under(root) {
			j := &job{input: input, done: make(chan struct{})}
			if !send(ctx, unreported, j) || !send(ctx, waiting, j) {
				break
			}
		}
		return nil
	})
	for number := range min(runtime.GOMAXPROCS(0), maxWorkers) {
		group.Go(func() error { return work(ctx, waiting, options, out, number) })
	}
	group.Go(func() error {
		for j := range unreported {
			select {
			case <-ctx.Done():
				return nil
			case <-j.done:
			}
			j.input.Done()
			if err := account.add(j); err != nil {
				return err
			}
		}
		return nil
	})
	err := group.Wait()
	if parent.Err() != nil {
		return errInterrupted
	}
	return err
}

func send(ctx context.Context, jobs chan<- *job, j *job) bool {
	select {
	case jobs <- j:
		return true
	case <-ctx.Done():
		return false
	}
}

func work(ctx context.Context, waiting <-chan *job, options deid.Options, out *output, number int) error {
	stage, err := out.newStage(number)
	if err != nil {
		return err
	}
	for j := range waiting {
		if ctx.Err() != nil {
			break
		}
		if err := errors.Join(j.scrub(ctx, stage, options), stage.close()); err != nil {
			return errOutput.Because(err)
		}
		if err := out.commit(j, stage); err != nil {
			return err
		}
		close(j.done)
	}
	return nil
}

// scrub returns an error only if the output cannot be written, which would stop every other file too.
func (j *job) scrub(ctx context.Context, stage *stage, options deid.Options) error {
	j.capture = rings.NewID()
	if j.input.Err != nil {
		j.fail(j.input.Err)
		return nil
	}
	source, size, err := j.input.Open()
	if err != nil {
		j.fail(err)
		return nil
	}
	file, err := stage.open()
	if err != nil {
		return err
	}
	err = fault.Catch(func() (err error) {
		j.result, err = deid.Scrub(ctx, file, source, size, options)
		return err
	})
	switch {
	case err == nil:
		_, j.next, _ = deid.Explain(j.result.Reason)
	case errors.Is(err, dicom.ErrSource), errors.Is(err, dicom.ErrUnwritable), errors.Is(err, fault.ErrPanic), dicom.IsBadInput(err):
		j.fail(err)
	default:
		return err
	}
	return nil
}

func (j *job) fail(cause error) {
	j.result = deid.Result{Status: deid.StatusRefused, Reason: fault.CodeOf(cause), Detail: fault.Describe(cause), Trace: new(deid.Trace)}
	if j.next = fault.HintOf(cause); j.input.Skipped {
		j.result.Status = deid.StatusSkipped
	}
}
