package flow

import (
	"context"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/workflow"
)

// batchesPerRun keeps a history short. The caller starts another run for what is left.
const batchesPerRun = 200

// InBatches repeats an activity for as long as it reports that there may be more.
func InBatches(ctx workflow.Context, activityName string, input any) error {
	ctx = WithActivityOptions(ctx)
	for batch, more := 0, true; more && batch < batchesPerRun; batch++ {
		if err := workflow.ExecuteActivity(ctx, activityName, input).Get(ctx, &more); err != nil {
			return err
		}
	}
	return nil
}

// Execute runs a workflow, whose every step can be repeated, to its end.
func Execute(ctx context.Context, temporalClient client.Client, queue, workflowName, id string, input, output any) error {
	run, err := temporalClient.ExecuteWorkflow(ctx, client.StartWorkflowOptions{
		ID: workflowName + "-" + id, TaskQueue: queue,
		// Callers start only what they are not waiting on, so a run that exists is
		// left from a crash. Replacing it saves waiting out its timeouts.
		WorkflowIDConflictPolicy: enums.WORKFLOW_ID_CONFLICT_POLICY_TERMINATE_EXISTING,
	}, workflowName, input)
	if err != nil {
		return err
	}
	return run.Get(ctx, output)
}
