package main

import (
	"context"
	"encoding/json"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	commonpb "go.temporal.io/api/common/v1"
	"go.temporal.io/api/enums/v1"
	historypb "go.temporal.io/api/history/v1"
	"go.temporal.io/api/proxy"
	"go.temporal.io/api/temporalproto"
	workflowpb "go.temporal.io/api/workflow/v1"
	"go.temporal.io/api/workflowservice/v1"
	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/cloud"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/site"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation"
)

var saveHistories = flag.String("histories", "", "save a history of each workflow that has none of this `name`, for the replay tests")

// dialTemporal connects as the cloud does.
func (c *clinic) dialTemporal() (client.Client, flow.Caller) {
	cfg := Must(cloud.LoadConfig(c.Settings(pki.RoleCloud)))
	own, identity, err := cfg.TLS.LoadAs(pki.RoleCloud)
	caller := flow.Caller{Identity: identity, Credentials: Must(own, err), Keys: Must(keyring.Open(cfg.Keyring)), Log: safelog.Discard()}
	temporal := Must(flow.Dial(flow.Config{Address: c.temporal}, caller))
	c.t.Cleanup(temporal.Close)
	return temporal, caller
}

func listRuns(ctx context.Context, temporal client.Client, status string) []*workflowpb.WorkflowExecutionInfo {
	runs, _ := temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: "ExecutionStatus = '" + status + "'"})
	return runs.GetExecutions()
}

func (c *clinic) awaitRunning(workflow string) {
	temporal, _ := c.dialTemporal()
	testenv.Eventually(c.t, workflow+" runs", func() bool {
		return slices.ContainsFunc(listRuns(c.t.Context(), temporal, "Running"), func(run *workflowpb.WorkflowExecutionInfo) bool { return run.GetType().GetName() == workflow })
	})
}

// histories waits until so many workflows have been completed, and returns each run with its payloads decrypted.
func (c *clinic) histories(workflows int) (all []*historypb.History) {
	ctx := c.t.Context()
	temporal, caller := c.dialTemporal()
	var runs []*workflowpb.WorkflowExecutionInfo
	testenv.Eventually(c.t, "every workflow has run", func() bool {
		names := map[string]bool{}
		runs = listRuns(ctx, temporal, "Completed")
		for _, run := range runs {
			names[run.GetType().GetName()] = true
		}
		return len(names) >= workflows
	})
	codec := Must(flow.NewCodec(caller.Keys, caller.Identity.Tenant))
	for _, run := range runs {
		history := &historypb.History{}
		for events := temporal.GetWorkflowHistory(ctx, run.GetExecution().GetWorkflowId(), run.GetExecution().GetRunId(), false, enums.HISTORY_EVENT_FILTER_TYPE_ALL_EVENT); events.HasNext(); {
			history.Events = append(history.Events, Must(events.Next()))
		}
		Must(0, proxy.VisitPayloads(ctx, history, proxy.VisitPayloadsOptions{
			SkipSearchAttributes: true,
			Visitor: func(_ *proxy.VisitPayloadsContext, payloads []*commonpb.Payload) ([]*commonpb.Payload, error) {
				// A scheduled run is given the last one's result, which is empty.
				if !slices.ContainsFunc(payloads, func(p *commonpb.Payload) bool { return p.Size() > 0 }) {
					return payloads, nil
				}
				decoded, err := codec.Decode(payloads)
				if err != nil {
					c.t.Errorf("%s has %v: %v", run.GetType().GetName(), payloads, err)
					return payloads, nil
				}
				return decoded, nil
			},
		}))
		all = append(all, history)
	}
	return all
}

// saveHistory never replaces one, since runs of an earlier release must replay too.
func saveHistory(history *historypb.History) {
	started := history.GetEvents()[0].GetWorkflowExecutionStartedEventAttributes()
	role, _, _ := strings.Cut(started.GetTaskQueue().GetName(), "-")
	path := filepath.Join("..", "..", role, "testdata", "histories", started.GetWorkflowType().GetName()+"."+*saveHistories+".json")
	if _, err := os.Stat(path); err != nil {
		Must(0, os.MkdirAll(filepath.Dir(path), 0o755))
		text := string(Must(temporalproto.CustomJSONMarshalOptions{Indent: " "}.Marshal(history)))
		// The SDK names a worker's own queue after its machine.
		Must(0, os.WriteFile(path, []byte(strings.ReplaceAll(text, `"`+Must(os.Hostname())+":", `"host:`)+"\n"), 0o644))
	}
}

func TestTwoWorkstationsShareAClusterAndKeepRing1ToThemselves(t *testing.T) {
	t.Parallel()
	c := newClinic(t)
	settings := c.Settings(pki.RoleWorkstation)
	Must(0, os.WriteFile(settings, append(Must(os.ReadFile(settings)),
		"[retention]\nlocal_days = 0\nschedule = '@every 2s'\n[[destinations]]\nname = 'archive'\nfolder = 'archive'\n"...), 0o600))
	add := func() *process { return ringfenced(t, c.env, "add-workstation", "--config", settings, c.path("north")) }
	add().wantExit(0)
	add().wantExit(1).wantOutput("not empty")
	var access site.Access
	Must(0, json.Unmarshal(Must(os.ReadFile(c.path("north", "access.json"))), &access))
	api := testenv.FreeAddress(t)
	first, program := officer{t, build(t, "ringfence"), c.contact}, build(t, "ringfence-edge")
	second := officer{t, first.program, contact{URL: "https://" + api, CAFile: c.contact.CAFile, Tokens: access.Tokens}}

	station, worker := c.start(pki.RoleWorkstation), c.start(pki.RoleCloud)
	c.start(pki.RoleEdge)
	north := ringfenced(t, []string{
		"RINGFENCE_WORKSTATION_API_LISTEN=" + api, "RINGFENCE_WORKSTATION_INTAKE_LISTEN=127.0.0.1:0", "RINGFENCE_WORKSTATION_MQTT_LISTEN=127.0.0.1:0",
	}, "workstation", "--config", c.path("north", "workstation.toml"))
	north.awaitLog("workstation started")
	inbox := t.TempDir()
	for _, path := range writeImages(inbox, 12, 2)[:8] {
		Must(0, os.Remove(path)) // those patients go to the first
	}
	start(t, program, []string{
		"RINGFENCE_EDGE_WATCH_FOLDER=" + inbox, "RINGFENCE_EDGE_WATCH_SETTLE=100ms", "RINGFENCE_EDGE_DICOM_LISTEN=127.0.0.1:0", "RINGFENCE_EDGE_SPOOL_ALLOW_UNENCRYPTED=true",
	}, "run", "--config", enrolEdge(second, program))
	awaitStatus(station, c.as(t, wire.RoleAdmin), wire.Status{Ring1: 8, Ring2: 8})
	awaitStatus(north, second.site.as(t, wire.RoleAdmin), wire.Status{Ring1: 16, Ring2: 16})
	wantEachOnce(t, c.openRing2(Must(store.OpenFolder(c.path("cloud", "store")))), 12, 2)

	// Each orders a release, which the one cloud worker builds from the records of both.
	file := filepath.Join(t.TempDir(), "cohort.toml")
	Must(0, os.WriteFile(file, []byte(cohortRelease), 0o600))
	id, auditor := anID.FindString(second.expect(0, "", "", "release", "order", file)), second
	auditor.site.Tokens = map[rings.Code]string{wire.RoleAdmin: access.Tokens[wire.RoleAuditor]}
	auditor.expect(0, "", "", "release", "approve", id, regexp.MustCompile(`sha256:\w+`).FindString(auditor.expect(0, "sha256", "", "release", "preview", id)))
	awaitStatus(worker, second.site.as(t, wire.RoleAdmin), wire.Status{Ring1: 16, Ring2: 16, Ring3: 1})
	Must(c.as(t, wire.RoleAdmin).Do(t.Context(), "POST", "/v1/releases", nil))

	_, cloudWorker := c.dialTemporal()
	ranAt := map[string]bool{}
	for _, history := range c.histories(8) {
		queue := history.GetEvents()[0].GetWorkflowExecutionStartedEventAttributes().GetTaskQueue().GetName()
		for _, event := range history.GetEvents() {
			if by := event.GetActivityTaskStartedEventAttributes().GetIdentity(); by != "" {
				if ranAt[by] = true; queue != "workstation-"+by && (queue != wire.CloudQueue(access.Tenant) || by != cloudWorker.Identity.ID.String()) {
					t.Errorf("an activity of %s ran at %s", queue, by)
				}
			}
		}
		if *saveHistories != "" {
			saveHistory(history)
		}
	}
	if len(ranAt) != 3 {
		t.Errorf("activities ran at %v", ranAt)
	}
	verifiedLog(first, Must(c.Access()).AuditKey)
	verifiedLog(second, access.AuditKey)

	ring1 := keyring.Root{Tenant: access.Tenant, Ring: rings.Local}
	roots := func(file string) *keyring.Keyring {
		return Must(keyring.Open(Must(workstation.LoadConfig(file)).Keyring))
	}
	if _, err := roots(c.path("north", "workstation.toml")).Unwrap(ring1, Must(roots(settings).Wrap(ring1, rings.NewKey(), "test")), "test"); err == nil {
		t.Error("the second workstation has the first one's Ring 1 root")
	}
}
