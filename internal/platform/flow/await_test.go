package flow

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	workflowpb "go.temporal.io/api/workflow/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"
)

// A muteServer has dropped its notice: a wait that began before the workflow closed hears nothing.
type muteServer struct {
	client.Client
	client.WorkflowRun
	closes  time.Time
	attempt int32
}

func (s muteServer) GetID() string    { return "id" }
func (s muteServer) GetRunID() string { return "run" }

func (s muteServer) Get(ctx context.Context, _ any) error {
	if time.Now().Before(s.closes) {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (s muteServer) DescribeWorkflowExecution(context.Context, string, string) (*workflowservice.DescribeWorkflowExecutionResponse, error) {
	return &workflowservice.DescribeWorkflowExecutionResponse{PendingWorkflowTask: &workflowpb.PendingWorkflowTaskInfo{Attempt: s.attempt}}, nil
}

// The clock is simulated.
func TestAWaitOutlivesADroppedNoticeAndGivesUpOnAStuckWorkflow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		started := time.Now()
		server := muteServer{closes: started.Add(100 * time.Millisecond), attempt: 1}
		if err := Await(t.Context(), server, server, nil); err != nil || time.Since(started) != time.Second {
			t.Errorf("after %v: %v", time.Since(started), err)
		}
		server = muteServer{closes: started.Add(time.Hour), attempt: 4}
		if err := Await(t.Context(), server, server, nil); !errors.Is(err, ErrStuck) {
			t.Errorf("got %v", err)
		}
	})
}
