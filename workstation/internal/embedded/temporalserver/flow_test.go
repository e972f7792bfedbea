package temporalserver_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/api/serviceerror"
	"go.temporal.io/sdk/activity"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
)

const secret = "CANARYSON"

// step fails on its first attempt, in the way that its input names.
func step(attempts *atomic.Int64) func(context.Context, string, string) (string, error) {
	return func(ctx context.Context, failure, echo string) (string, error) {
		attempts.Add(1)
		switch {
		case failure == "refuse":
			return "", fault.Wrap(&policy.Refusal{Outcome: policy.OutcomeRefused, Reason: policy.ReasonInwardMove}, "move")
		case activity.GetInfo(ctx).Attempt > 1:
		case failure == "fail":
			return "", errors.New(secret)
		case failure == "panic":
			panic(secret)
		}
		return echo, nil
	}
}

func run(ctx workflow.Context, failure, echo string) (answer string, err error) {
	if failure == "workflow" {
		return "", errors.New(secret)
	}
	err = workflow.ExecuteActivity(flow.WithActivityOptions(ctx), "step", failure, echo).Get(ctx, &answer)
	return answer, err
}

func TestAgainstARealServer(t *testing.T) {
	testenv.Slow(t)
	ctx, site, dir := t.Context(), pkitest.NewSite(t), t.TempDir()
	keys := keyring.Generate(keyring.Root{Tenant: site.Tenant, Ring: rings.Features})
	logPath := filepath.Join(dir, "log")
	logFile := Must(os.Create(logPath))
	defer logFile.Close()
	log := safelog.New(logFile, safelog.Debug)
	credentials, _ := site.Machine(t, pki.RoleWorkstation)
	server := Must(temporalserver.Start(temporalserver.Config{
		Listen: "127.0.0.1:0", Dir: dir, Namespace: flow.DefaultNamespace, Credentials: credentials, Log: log,
	}))
	defer func() { Must(0, server.Stop()) }()
	dial := func(role rings.Code) client.Client {
		own, identity := site.Machine(t, role)
		return Must(flow.Dial(flow.Config{Address: server.Address}, flow.Caller{Identity: identity, Credentials: own, Keys: keys, Log: log}))
	}
	station := dial(pki.RoleWorkstation)
	defer station.Close()

	var attempts atomic.Int64
	var serving task.Group
	working, stop := context.WithCancel(ctx)
	serving.Go(func() error {
		return flow.Serve(working, station, "queue", log, func(registry worker.Registry) {
			registry.RegisterWorkflow(run)
			registry.RegisterActivityWithOptions(step(&attempts), activity.RegisterOptions{Name: "step"})
		})
	})
	defer func() { stop(); Must(0, serving.Wait()) }()

	for failure, wantAttempts := range map[string]int64{"none": 1, "fail": 2, "panic": 2, "refuse": 1, "workflow": 0} {
		attempts.Store(0)
		var answer string
		started := Must(station.ExecuteWorkflow(ctx, client.StartWorkflowOptions{ID: failure, TaskQueue: "queue"}, run, failure, secret))
		err := started.Get(ctx, &answer)
		if attempts.Load() != wantAttempts {
			t.Errorf("%s: %d attempts, want %d", failure, attempts.Load(), wantAttempts)
		}
		failed, _ := errors.AsType[*temporal.ApplicationError](err)
		switch failure {
		case "refuse":
			if failed == nil || failed.Type() != "inward_move" || !failed.NonRetryable() {
				t.Errorf("a refusal came back as %v", err)
			}
		case "workflow":
			if failed == nil || failed.Message() != secret {
				t.Errorf("a holder of the key could not read the failure: %v", err)
			}
		default:
			if err != nil || answer != secret {
				t.Errorf("%s: got %q, %v", failure, answer, err)
			}
		}
		history := station.GetWorkflowHistory(ctx, failure, "", false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT)
		for history.HasNext() {
			if event := Must(history.Next()); bytes.Contains(Must(event.Marshal()), []byte(secret)) {
				t.Errorf("%s: the history's %s is readable", failure, event.GetEventType())
			}
		}
	}
	for _, path := range Must(filepath.Glob(filepath.Join(dir, "*"))) {
		if bytes.Contains(Must(os.ReadFile(path)), []byte(secret)) {
			t.Errorf("%s holds the secret", filepath.Base(path))
		}
	}

	edge := dial(pki.RoleEdge)
	defer edge.Close()
	_, err := edge.ExecuteWorkflow(ctx, client.StartWorkflowOptions{TaskQueue: "queue"}, run, "none", "")
	if _, denied := errors.AsType[*serviceerror.PermissionDenied](err); !denied {
		t.Errorf("an edge's certificate got %v", err)
	}
}
