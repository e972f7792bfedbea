package operations

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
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

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

var saveHistories = flag.String("histories", "", "save a history of each workflow that has none of this `name`, for the replay tests")

// dialTemporal connects as the cloud does.
func dialTemporal(c *Clinic) (client.Client, flow.Caller) {
	own, identity, err := c.TLS(pki.RoleCloud).LoadAs(pki.RoleCloud)
	caller := flow.Caller{Identity: identity, Credentials: Must(own, err), Keys: Must(keyring.Open(c.Keyring(pki.RoleCloud))), Log: safelog.Discard()}
	temporal := Must(flow.Dial(flow.Config{Address: c.Temporal}, caller))
	c.T.Cleanup(temporal.Close)
	return temporal, caller
}

func listRuns(ctx context.Context, temporal client.Client, status string) []*workflowpb.WorkflowExecutionInfo {
	runs, _ := temporal.ListWorkflow(ctx, &workflowservice.ListWorkflowExecutionsRequest{Query: "ExecutionStatus = '" + status + "'"})
	return runs.GetExecutions()
}

func awaitRunning(c *Clinic, workflow string) {
	temporal, _ := dialTemporal(c)
	testenv.Eventually(c.T, workflow+" runs", func() bool {
		return slices.ContainsFunc(listRuns(c.T.Context(), temporal, "Running"), func(run *workflowpb.WorkflowExecutionInfo) bool { return run.GetType().GetName() == workflow })
	})
}

// histories waits until so many workflows have been completed, and returns each run with its payloads decrypted.
func histories(c *Clinic, workflows int) (all []*historypb.History) {
	ctx := c.T.Context()
	temporal, caller := dialTemporal(c)
	var runs []*workflowpb.WorkflowExecutionInfo
	testenv.Eventually(c.T, "every workflow has run", func() bool {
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
					c.T.Errorf("%s has %v: %v", run.GetType().GetName(), payloads, err)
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
	path := filepath.Join(Root, role, "testdata", "histories", started.GetWorkflowType().GetName()+"."+*saveHistories+".json")
	if _, err := os.Stat(path); err != nil {
		Must(0, os.MkdirAll(filepath.Dir(path), 0o755))
		text := string(Must(temporalproto.CustomJSONMarshalOptions{Indent: " "}.Marshal(history)))
		// The SDK names a worker's own queue after its machine.
		Must(0, os.WriteFile(path, []byte(strings.ReplaceAll(text, `"`+Must(os.Hostname())+":", `"host:`)+"\n"), 0o644))
	}
}

// addAFinding gives the gate for findings something to do.
func addAFinding(c *Clinic, o Officer) {
	admin := c.As(c.T, wire.RoleAdmin)
	post := func(path, body string, values ...any) string {
		var made struct{ ID rings.ID }
		Must(0, json.Unmarshal(Must(admin.Do(c.T.Context(), "POST", path, json.RawMessage(fmt.Appendf(nil, body, values...)))), &made))
		return made.ID.String()
	}
	patient, capture := o.Find("SYNTHETIC-00001")
	opened := post("/v1/cases", `{"patient_id": %q, "product_id": %q, "external_reference": "1"}`, patient, post("/v1/products", `{"code": "derm", "display_name": "Derm"}`))
	post("/v1/findings/"+post("/v1/cases/"+opened+"/findings", `{"finding_type": "lesion"}`)+"/images/"+capture, "{}")
}

func TestTwoWorkstationsShareAClusterAndKeepRing1ToThemselves(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	settings := c.Settings(pki.RoleWorkstation)
	Must(0, os.WriteFile(settings, append(Must(os.ReadFile(settings)),
		"[retention]\nlocal_days = 0\nschedule = '@every 2s'\n[[destinations]]\nname = 'archive'\nfolder = 'archive'\n"...), 0o600))
	add := func() *Process { return Ringfenced(t, c.Env, "add-workstation", "--config", settings, c.Path("north")) }
	add().WantExit(0)
	add().WantExit(1).WantOutput("not empty")
	access := Site(c.Path("north")).Access()
	api := testenv.FreeAddress(t)
	first, program := NewOfficer(t, c.Contact), Built(t, "ringfence-edge")
	second := NewOfficer(t, Contact{URL: "https://" + api, CAFile: c.CAFile, Tokens: access.Tokens})

	station, worker := c.Start(pki.RoleWorkstation), c.Start(pki.RoleCloud)
	c.Start(pki.RoleEdge)
	north := Ringfenced(t, []string{
		"RINGFENCE_WORKSTATION_API_LISTEN=" + api, "RINGFENCE_WORKSTATION_INTAKE_LISTEN=127.0.0.1:0", "RINGFENCE_WORKSTATION_MQTT_LISTEN=127.0.0.1:0",
	}, "workstation", "--config", c.Path("north", "workstation.toml"))
	north.AwaitLog("workstation started")
	inbox := t.TempDir()
	for _, path := range WriteImages(inbox, 12, 2)[:8] {
		Must(0, os.Remove(path)) // those patients go to the first
	}
	Start(t, program, []string{
		"RINGFENCE_EDGE_WATCH_FOLDER=" + inbox, "RINGFENCE_EDGE_WATCH_SETTLE=100ms", "RINGFENCE_EDGE_DICOM_LISTEN=127.0.0.1:0", "RINGFENCE_EDGE_SPOOL_ALLOW_UNENCRYPTED=true",
	}, "run", "--config", EnrolEdge(second, program))
	AwaitStatus(station, c.As(t, wire.RoleAdmin), wire.Status{Ring1: 8, Ring2: 8})
	AwaitStatus(north, second.Site.As(t, wire.RoleAdmin), wire.Status{Ring1: 16, Ring2: 16})
	WantEachOnce(t, c.OpenRing2(Must(store.OpenFolder(c.Path("cloud", "store")))), 12, 2)

	// Each orders a release, which the one cloud worker builds from the records of both.
	file := filepath.Join(t.TempDir(), "cohort.toml")
	Must(0, os.WriteFile(file, []byte(CohortRelease), 0o600))
	id, auditor := AnID.FindString(second.Expect(0, "", "", "release", "order", file)), second
	auditor.Site.Tokens = map[rings.Code]string{wire.RoleAdmin: access.Tokens[wire.RoleAuditor]}
	auditor.Expect(0, "", "", "release", "approve", id, regexp.MustCompile(`sha256:\w+`).FindString(auditor.Expect(0, "sha256", "", "release", "preview", id)))
	AwaitStatus(worker, second.Site.As(t, wire.RoleAdmin), wire.Status{Ring1: 16, Ring2: 16, Ring3: 1})
	Must(c.As(t, wire.RoleAdmin).Do(t.Context(), "POST", "/v1/releases", nil))
	Must(second.Site.As(t, wire.RoleResearcher).Do(t.Context(), "GET", "/v1/releases/"+id+"/published", nil))

	addAFinding(c, first)

	_, cloudWorker := dialTemporal(c)
	ranAt := map[string]bool{}
	for _, history := range histories(c, 10) {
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
	VerifiedLog(first, c.Access().AuditKey)
	VerifiedLog(second, access.AuditKey)

	ring1 := keyring.Root{Tenant: access.Tenant, Ring: rings.Local}
	roots := func(folder rings.Code) *keyring.Keyring { return Must(keyring.Open(c.Keyring(folder))) }
	if _, err := roots("north").Unwrap(ring1, Must(roots("workstation").Wrap(ring1, rings.NewKey(), "test")), "test"); err == nil {
		t.Error("the second workstation has the first one's Ring 1 root")
	}
}
