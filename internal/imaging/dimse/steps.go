package dimse

import (
	"context"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

// Modality Performed Procedure Step: PS3.4 annex F.
const (
	stepClass = standardRoot + "3.1.2.3.3"
	// mostSteps are remembered. Past that, the oldest is forgotten.
	mostSteps = 256
)

// A StepStatus is how far a scanner's examination has come.
type StepStatus string

// The statuses, as a scanner writes them.
const (
	InProgress   StepStatus = "IN PROGRESS"
	Completed    StepStatus = "COMPLETED"
	Discontinued StepStatus = "DISCONTINUED"
)

// A step keeps nothing of what the scanner said of the patient.
type step struct {
	caller, instance phi.Text
	// ctx is for what its caller stores meanwhile. end is nil once it is over.
	ctx context.Context
	end func()
}

// steps are those of all associations, oldest first.
type steps struct {
	mu    sync.Mutex
	known []*step
}

// during returns the context of the caller's step in progress, or else ctx. So a series
// that comes over many associations stays open between them, and closes with its step.
func (s *steps) during(ctx context.Context, caller phi.Text) context.Context {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, one := range slices.Backward(s.known) {
		// An earlier one that was never ended has been abandoned.
		if one.caller.Reveal() == caller.Reveal() {
			if one.end != nil {
				return one.ctx
			}
			break
		}
	}
	return ctx
}

// performStep answers an N-CREATE or an N-SET.
func (a *association) performStep(ctx context.Context, c command, via presentation, dataSet *message) error {
	head, whole, err := dataSet.head(MaxQuery)
	defer clear(head)
	if err != nil {
		return err
	}
	var attributes *dicom.DataSet
	if whole {
		attributes, err = readDataSet(head, via.syntax)
	} else {
		// The status comes before the list of images, which may be of any length.
		file := asFile(head, via.syntax)
		attributes, err = dicom.Salvage(file, file.Size())
	}
	if err != nil {
		return a.reply(c, via, outcome{statusProcessingFailure, "the attributes are not a DICOM data set"})
	}
	if c.operation == operationCreate && c.instance.IsEmpty() {
		c.instance = phi.New(dicom.NewUID())
	}
	return a.reply(c, via, a.changeStep(ctx, c, StepStatus(attributes.Text(tag.PerformedProcedureStepStatus))))
}

func (a *association) changeStep(ctx context.Context, c command, status StepStatus) outcome {
	s, caller, creating := &a.server.steps, a.proposed.calling(), c.operation == operationCreate
	s.mu.Lock()
	defer s.mu.Unlock()
	at := slices.IndexFunc(s.known, func(one *step) bool {
		return one.instance.Reveal() == c.instance.Reveal() && one.caller.Reveal() == caller.Reveal()
	})
	switch {
	case !isUID(c.instance.Reveal()):
		return outcome{statusBadInstance, "the step's UID is not one"}
	case creating && at >= 0:
		return outcome{statusDuplicate, "this step has been started already"}
	case creating && status != InProgress:
		return outcome{statusBadValue, "a new step must be IN PROGRESS"}
	case creating:
	case at < 0:
		return outcome{statusNoSuchInstance, "the step is unknown; the edge may have restarted"}
	case s.known[at].end == nil:
		return outcome{statusProcessingFailure, "the step has ended, and may no longer be updated"}
	case status == "" || status == InProgress:
		return outcome{}
	case status != Completed && status != Discontinued:
		return outcome{statusBadValue, "the step's status is unknown"}
	}
	if err := a.server.Step(caller, status); err != nil {
		a.server.Log.Warn("cannot note a scanner's procedure step", safelog.Err(err))
		return outcome{statusResourceLimit, "the edge cannot audit the step; check its disk"}
	}
	if !creating {
		s.known[at].end()
		s.known[at].end = nil
		return outcome{}
	}
	if len(s.known) == mostSteps {
		if oldest := s.known[0]; oldest.end != nil {
			oldest.end()
		}
		s.known = s.known[1:]
	}
	started := &step{caller: caller, instance: c.instance}
	started.ctx, started.end = a.server.begin(ctx)
	s.known = append(s.known, started)
	return outcome{}
}
