package temporalserver_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.temporal.io/api/enums/v1"
	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"
	"go.temporal.io/sdk/workflow"
	"google.golang.org/grpc"

	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/keyring/vault"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
)

func repeat(_ workflow.Context, text string) (string, error) { return text, nil }

func TestAWorkflowWaitsWhileVaultIsSealed(t *testing.T) {
	testenv.Slow(t)
	ctx, site, v, log := t.Context(), pkitest.NewSite(t), vaulttest.StartStandIn(t), safelog.Discard()
	keys, closeKeys, err := vault.Open(keyring.Config{Vault: v.Role(vaultpolicy.Workstation(v.Mount, site.Tenant), time.Hour, time.Hour)})
	defer Must(closeKeys, err)() //nolint:errcheck // It cannot fail.
	Must(0, keys.Ensure(ctx, keyring.Root{Tenant: site.Tenant, Ring: rings.Features}))
	credentials, identity := site.Machine(t, pki.RoleWorkstation)
	server := Must(temporalserver.Start(temporalserver.Config{
		Listen: "127.0.0.1:0", Dir: t.TempDir(), Namespace: flow.DefaultNamespace, Credentials: credentials, Log: log,
	}))
	defer func() { Must(0, server.Stop()) }()
	dial := func() client.Client {
		return Must(flow.Dial(flow.Config{Address: server.Address}, flow.Caller{Identity: identity, Credentials: credentials, Keys: keys, Log: log}))
	}
	starter := dial()
	defer starter.Close()
	v.SetSealed(true)
	other := dial()
	defer other.Close()
	var serving task.Group
	working, stop := context.WithCancel(ctx)
	serving.Go(func() error {
		return flow.Serve(working, other, "queue", log, func(registry worker.Registry) { registry.RegisterWorkflow(repeat) })
	})
	defer func() { stop(); Must(0, serving.Wait()) }()

	started := Must(starter.ExecuteWorkflow(ctx, client.StartWorkflowOptions{TaskQueue: "queue", WorkflowTaskTimeout: time.Second}, repeat, secret))
	history := starter.GetWorkflowHistory(ctx, started.GetID(), "", true, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT)
	for history.HasNext() {
		// A worker that has never reached Vault cannot even encrypt its failure, so its task times out.
		if kind := Must(history.Next()).GetEventType(); kind == enums.EVENT_TYPE_WORKFLOW_TASK_FAILED || kind == enums.EVENT_TYPE_WORKFLOW_TASK_TIMED_OUT {
			break
		}
	}
	v.SetSealed(false)
	var answer string
	if err := started.Get(ctx, &answer); err != nil || answer != secret {
		t.Errorf("got %q, %v", answer, err)
	}
}

func dawdle(ctx workflow.Context, _ any) error { return workflow.Sleep(ctx, 1500*time.Millisecond) }

func TestAWaitDoesNotFloodTheServerWithPolls(t *testing.T) {
	testenv.Slow(t)
	ctx, log := t.Context(), safelog.Discard()
	credentials, _ := pkitest.NewSite(t).Machine(t, pki.RoleWorkstation)
	server := Must(temporalserver.Start(temporalserver.Config{
		Listen: "127.0.0.1:0", Dir: t.TempDir(), Namespace: flow.DefaultNamespace, Credentials: credentials, Log: log,
	}))
	defer func() { Must(0, server.Stop()) }()
	var polls atomic.Int64
	count := func(ctx context.Context, method string, in, out any, conn *grpc.ClientConn, next grpc.UnaryInvoker, options ...grpc.CallOption) error {
		if strings.HasSuffix(method, "/GetWorkflowExecutionHistory") {
			polls.Add(1)
		}
		return next(ctx, method, in, out, conn, options...)
	}
	caller := Must(client.Dial(client.Options{HostPort: server.Address, Namespace: flow.DefaultNamespace, ConnectionOptions: client.ConnectionOptions{
		TLS: credentials.Client(), DialOptions: []grpc.DialOption{grpc.WithNoProxy(), grpc.WithChainUnaryInterceptor(count)},
	}}))
	defer caller.Close()
	dawdler := worker.New(caller, "queue", worker.Options{})
	dawdler.RegisterWorkflow(dawdle)
	Must(0, dawdler.Start())
	defer dawdler.Stop()

	Must(0, flow.Execute(ctx, caller, "queue", "dawdle", "id", nil, nil))
	if n := polls.Load(); n < 2 || n > 20 {
		t.Errorf("polled %d times", n)
	}
}
