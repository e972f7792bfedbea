package workflows

import (
	"context"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
)

type order struct{ Patient phi.Text }

func start(ctx context.Context, c client.Client, o order, id rings.ID) {
	name := o.Patient.Reveal()
	_, _ = c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{}, "w", o)              // want "PHI given to Temporal"
	_, _ = c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: "of-" + name}, "w") // want "PHI given to Temporal"
	_ = c.SignalWorkflow(ctx, "w", "", "signal", name)                                // want "PHI given to Temporal"
	_, _ = c.QueryWorkflow(ctx, "w", "", "query", o)                                  // want "PHI given to Temporal"
	var options client.StartWorkflowOptions
	options.Memo = map[string]any{"who": o}
	_, _ = c.ExecuteWorkflow(ctx, options, "w")          // want "PHI given to Temporal"
	activity.RecordHeartbeat(ctx, name)                  // want "PHI given to Temporal"
	_ = temporal.NewApplicationError(name, "kind")       // want "PHI given to Temporal"
	_ = temporal.NewApplicationError("fixed", "kind", o) // want "PHI given to Temporal"

	_, _ = c.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: id.String()}, takesID, id)
}

func takesPHI(ctx workflow.Context, o order) error {
	_ = workflow.UpsertMemo(ctx, map[string]any{"who": o.Patient}) // want "PHI given to Temporal"
	key := temporal.NewSearchAttributeKeyKeyword("who")
	_ = workflow.UpsertTypedSearchAttributes(ctx, key.ValueSet(o.Patient.Reveal()))                     // want "PHI given to Temporal"
	_ = workflow.SetQueryHandler(ctx, "who", func() (string, error) { return o.Patient.Reveal(), nil }) // want "parameters or results"
	_ = workflow.SetQueryHandler(ctx, "known", func() (bool, error) { return o.Patient.IsEmpty(), nil })
	return workflow.ExecuteActivity(ctx, "a", o).Get(ctx, nil) // want "PHI given to Temporal"
}

func takesID(ctx workflow.Context, id rings.ID) error {
	return workflow.ExecuteActivity(ctx, "a", id).Get(ctx, nil)
}

type careless struct{ last order }

func (c *careless) Fetch(context.Context) ([]order, error) { return []order{c.last}, nil }
func (c *careless) name(context.Context) (string, error)   { return c.last.Patient.Reveal(), nil }

type careful struct{ last order }

func (*careful) Count(context.Context, rings.ID) (int, error) { return 1, nil }
func (c *careful) fetch() order                               { return c.last }

func register(registry worker.Registry, bad *careless, good *careful) {
	registry.RegisterWorkflow(takesPHI)                                         // want "parameters or results"
	registry.RegisterActivityWithOptions(bad.Fetch, activity.RegisterOptions{}) // want "parameters or results"
	registry.RegisterActivity(bad.name)                                         // want "parameters or results"
	registry.RegisterActivity(bad)                                              // want "parameters or results.*Fetch"

	registry.RegisterWorkflow(takesID)
	registry.RegisterActivity(good.Count)
	registry.RegisterActivity(good)
}
