// Package flowtest replays saved workflow histories, so that a change to a workflow cannot strand one that is under way.
package flowtest

import (
	"path/filepath"
	"testing"

	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
)

// A registry keeps the workflows alone, since a replay runs no activity.
type registry struct {
	worker.Registry
	replayer worker.WorkflowReplayer
	names    []string
}

func (r *registry) RegisterWorkflowWithOptions(w any, options workflow.RegisterOptions) {
	r.replayer.RegisterWorkflowWithOptions(w, options)
	r.names = append(r.names, options.Name)
}

func (*registry) RegisterActivityWithOptions(any, activity.RegisterOptions) {}

// Replay runs the histories in testdata/histories, each named WORKFLOW.ANYTHING.json, through
// the workflows that are registered. It fails for a workflow with none, and for a history with no workflow.
func Replay(t *testing.T, registrations ...func(worker.Registry)) {
	r := &registry{replayer: worker.NewWorkflowReplayer()}
	for _, register := range registrations {
		register(r)
	}
	saved := func(name string) []string {
		paths, _ := filepath.Glob(filepath.Join("testdata", "histories", name+".*.json"))
		if len(paths) == 0 {
			t.Errorf("there is no saved history of %s; docs/guides/scale.md says how to record one", name)
		}
		return paths
	}
	for _, name := range r.names {
		saved(name)
	}
	for _, path := range saved("*") {
		if err := r.replayer.ReplayWorkflowHistoryFromJSONFile(nil, path); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}
