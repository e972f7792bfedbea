package flow

import (
	"context"
	"errors"

	commonpb "go.temporal.io/api/common/v1"
	"go.temporal.io/sdk/converter"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/keyring"
)

// byCaller gives workflows a converter of their own.
type byCaller struct {
	converter.DataConverter
	inWorkflow converter.DataConverter
}

// WithWorkflowContext implements [workflow.ContextAware].
func (b byCaller) WithWorkflowContext(workflow.Context) converter.DataConverter { return b.inWorkflow }

// WithContext implements [workflow.ContextAware].
func (b byCaller) WithContext(context.Context) converter.DataConverter { return b }

// workflowCodec makes a workflow wait for a root that is out of reach. An error
// would end the workflow for good; a panic fails its task, which Temporal repeats.
type workflowCodec struct{ codec *codec }

func (w workflowCodec) Encode(payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
	return orTryLater(w.codec.Encode(payloads))
}

func (w workflowCodec) Decode(payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
	return orTryLater(w.codec.Decode(payloads))
}

func orTryLater(payloads []*commonpb.Payload, err error) ([]*commonpb.Payload, error) {
	if errors.Is(err, keyring.ErrUnavailable) || errors.Is(err, keyring.ErrNoKey) {
		panic(fault.Describe(err))
	}
	return payloads, err
}
