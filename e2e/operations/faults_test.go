package operations

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

const imagesPerSeries = 4

// A chain is two edges, a workstation and two cloud workers on outside services, each a process.
type chain struct {
	*Clinic
	admin *apiclient.Client
	s3    s3test.Server
	pg    *pgtest.Server
	// The lines carry the edges' uploads, and the traffic to S3 and to PostgreSQL.
	uplink, toS3, toPostgres *Line

	starts  map[string]func() *Process
	running map[string]*Process
	// seen is all that was logged, measured and traced.
	seen    map[string]*Output
	metrics map[string]string

	dicomPorts [2]string
	unsent     [2][]string
	patients   int
}

func newChain(t *testing.T) (*chain, Officer) {
	testenv.Program(t, "storescu")
	c := &chain{
		Clinic: NewClinic(t), s3: s3test.StartTLS(t), pg: pgtest.Start(t),
		running: map[string]*Process{}, seen: map[string]*Output{"traces": {}, "metrics": {}}, metrics: map[string]string{},
	}
	Must(0, os.RemoveAll(c.Path("edge", "inbox")))
	traces := c.seen["traces"]
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(traces, r.Body) }))
	t.Cleanup(collector.Close)
	s3, pg := c.s3.Config, c.pg.Config
	c.uplink, c.toS3, c.toPostgres = NewLine(t, c.Intake), NewLine(t, strings.TrimPrefix(s3.Endpoint, "https://")), NewLine(t, pg.Address)
	s3.Endpoint, pg.Address = "https://"+c.toS3.Address, c.toPostgres.Address
	c.UseS3(s3)
	c.UsePostgres(pg)
	c.Set("EDGE_WATCH_FOLDER=", "EDGE_WORKSTATION_URL=https://"+c.uplink.Address, "EDGE_SPOOL_ALLOW_UNENCRYPTED=true",
		"EDGE_LOG_LEVEL=debug", "WORKSTATION_AUDIT_CHECKPOINT_EVERY=500ms")
	c.starts = map[string]func() *Process{"Temporal": c.UseTemporal(), "Mosquitto": c.UseMosquitto()}
	for name, role := range map[string]rings.Code{"workstation": pki.RoleWorkstation, "cloud 1": pki.RoleCloud, "cloud 2": pki.RoleCloud} {
		prefix := "RINGFENCE_" + strings.ToUpper(string(role))
		c.metrics[name] = testenv.FreeAddress(t)
		env := []string{prefix + "_LOG_LEVEL=debug", prefix + "_METRICS_LISTEN=" + c.metrics[name], prefix + "_TRACES_ENDPOINT=" + collector.URL}
		c.starts[name] = func() *Process {
			p := Ringfenced(t, slices.Concat(c.Env, env), string(role), "--config", c.Settings(role))
			p.AwaitLog(map[rings.Code]string{pki.RoleWorkstation: "workstation started", pki.RoleCloud: "cloud worker started"}[role])
			return p
		}
	}
	for name := range c.starts {
		c.revive(name)
	}
	c.AgreeOnRing2(c.running["workstation"])
	c.admin = c.As(t, wire.RoleAdmin)
	o, program := NewOfficer(t, c.Contact), Built(t, "ringfence-edge")
	for i, settings := range []string{c.Settings(pki.RoleEdge), EnrolEdge(o, program)} {
		name, address := "edge "+strconv.Itoa(i+1), testenv.FreeAddress(t)
		c.dicomPorts[i], c.starts[name] = PortOf(address), func() *Process {
			edge := Start(t, program, append(slices.Clone(c.Env), "RINGFENCE_EDGE_DICOM_LISTEN="+address), "run", "--config", settings)
			edge.AwaitLog("edge started")
			return edge
		}
		c.revive(name)
	}
	return c, o
}

func (c *chain) revive(name string) {
	c.running[name] = c.starts[name]()
	c.seen["the log of "+name+", process "+strconv.Itoa(c.running[name].Command.Process.Pid)] = &c.running[name].Stderr
}

func (c *chain) scrape(name string) {
	if address, has := c.metrics[name]; has {
		reply, err := http.Get("http://" + address + "/metrics")
		Must(0, err)
		defer reply.Body.Close()
		Must(io.Copy(c.seen["metrics"], reply.Body))
	}
}

func (c *chain) status() wire.Status {
	status, _ := apiclient.JSON[wire.Status](c.T.Context(), c.admin, http.MethodGet, "/v1/status")
	return status
}

// scan gives each edge's scanner the series of a new patient.
func (c *chain) scan() {
	for i := range c.unsent {
		c.patients++
		for image := 1; image <= imagesPerSeries; image++ {
			path := filepath.Join(c.T.TempDir(), synthetic.NameMarker)
			Must(0, os.WriteFile(path, Must(synthetic.Encode(synthetic.CT.Image(c.patients, image))), 0o600))
			c.unsent[i] = append(c.unsent[i], path)
		}
	}
}

// send runs meanwhile as both scanners send. They never again send what was acknowledged.
func (c *chain) send(meanwhile func(senders [2]*Process)) {
	var senders [2]*Process
	for i, paths := range c.unsent {
		senders[i] = Start(c.T, testenv.Program(c.T, "storescu"), []string{"TCP_NODELAY=1"}, append([]string{"--verbose", "127.0.0.1", c.dicomPorts[i]}, paths...)...)
	}
	meanwhile(senders)
	for i, sender := range senders {
		testenv.Eventually(c.T, "storescu ends", sender.HasExited)
		c.unsent[i] = c.unsent[i][strings.Count(sender.Stderr.String()+sender.Stdout.String(), Acknowledged):]
	}
}

// whileWorking strikes once the workstation has taken something new in, which also shows that it got over the last fault.
func (c *chain) whileWorking(strike func()) {
	c.scan()
	var before int64
	c.running["workstation"].Await("the workstation answers", func() bool { before = c.status().Ring1; return before > 0 })
	c.send(func([2]*Process) {
		c.running["workstation"].Await("a capture arrives", func() bool { return c.status().Ring1 > before })
		strike()
	})
}

// cutMidway ends each connection of a line after so many bytes, until some have ended that way.
func (c *chain) cutMidway(l *Line, after int64) {
	l.CutAfter.Store(after)
	l.Cut(true)
	l.Cut(false)
	c.scan()
	c.send(func([2]*Process) {})
	testenv.Eventually(c.T, "a transfer is cut", func() bool { return l.CutShort.Load() > 0 })
	l.CutAfter.Store(0)
}

func TestAChainOutlivesEachProcessAndLink(t *testing.T) {
	t.Parallel()
	c, o := newChain(t)
	c.cutMidway(c.uplink, 6000)
	c.cutMidway(c.toS3, 6000)
	for i, name := range []string{"edge 1", "edge 2"} {
		c.scan()
		c.send(func(senders [2]*Process) {
			senders[i].Await("an image is acknowledged", func() bool {
				return strings.Contains(senders[i].Stderr.String()+senders[i].Stdout.String(), Acknowledged)
			})
			c.running[name].Kill()
		})
		c.revive(name)
	}
	for _, name := range []string{"workstation", "cloud 1", "Temporal", "cloud 2", "Mosquitto"} {
		c.scrape(name)
		c.whileWorking(func() {
			if name == "cloud 1" {
				Must(c.admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
			}
			c.running[name].Kill()
		})
		c.revive(name)
	}
	c.whileWorking(c.pg.Crash)
	c.pg.Resume()
	c.whileWorking(func() { c.toPostgres.Cut(true) })
	c.toPostgres.Cut(false)
	c.whileWorking(c.s3.Kill)
	c.s3.Resume()

	station, images := c.running["workstation"], int64(c.patients*imagesPerSeries)
	if len(c.unsent[0])+len(c.unsent[1]) > 0 {
		t.Fatalf("the edges did not take %v", c.unsent)
	}
	AwaitStatus(station, c.admin, wire.Status{Ring1: images, Ring2: images, Ring3: 1})
	station.Await("both edges report an empty spool over MQTT", func() bool {
		devices, _ := apiclient.JSON[[]wire.Device](t.Context(), c.admin, http.MethodGet, "/v1/devices")
		return len(slices.DeleteFunc(devices, func(d wire.Device) bool { return d.Status.Delivered == 0 || d.Status.Backlog > 0 })) == 2
	})
	ring2 := c.OpenRing2(Must(s3store.Open(c.s3.Config)))
	WantEachOnce(t, ring2, c.patients, imagesPerSeries)
	places := map[string][]byte{"the audit export": VerifiedLog(o, c.Access().AuditKey), "Ring 2, opened": bytes.Join(ring2, nil)}
	for name := range c.metrics {
		c.scrape(name)
		c.running[name].Stop() // which sends its last traces
	}
	c.searchEverywhere(places)
	t.Logf("%d images of %d patients", images, c.patients)
}

func (c *chain) searchEverywhere(places map[string][]byte) {
	places["the database dump"] = []byte(c.pg.Dump())
	c.running["Mosquitto"].Stop()
	c.pg.Crash() // so that its files hold still
	for _, p := range c.running {
		if !p.HasExited() {
			p.Kill()
		}
	}
	for _, dir := range []string{string(c.Site), c.s3.Dir, c.s3.Versions, c.pg.Dir} {
		maps.Copy(places, FilesUnder(dir))
	}
	for name, seen := range c.seen {
		places[name] = []byte(seen.String())
	}
	// A place that is empty, or unreadable, would hide a marker too.
	tenant := c.Access().Tenant.String()
	for part, sign := range map[string]string{
		"metrics": "ringfence_step_seconds", "traces": "ringfence.id", "the database dump": `"subtype":"capture"`, "/broker/": `"delivered"`, "/temporal/": "workstation-",
		"/ring1-": "RF", "/ring2-": "RF", "/ring3-": "", "/pg_wal/": tenant, "the log of edge": `"level":"debug"`, "the log of Mos": "PUBLISH",
	} {
		if !slices.ContainsFunc(slices.Collect(maps.Keys(places)), func(name string) bool {
			return strings.Contains(name, part) && bytes.Contains(places[name], []byte(sign))
		}) {
			c.T.Errorf("there is no %s with %q to search", part, sign)
		}
	}
	for _, marker := range []string{synthetic.NameMarker, synthetic.UIDRoot} {
		if !bytes.Contains(Must(synthetic.Encode(synthetic.CT.Image(1, 1))), []byte(marker)) {
			c.T.Errorf("the images lack %q", marker)
		}
		for name, content := range places {
			if bytes.Contains(content, []byte(marker)) || strings.Contains(name, marker) {
				c.T.Errorf("%s holds %q", name, marker)
			}
		}
	}
}

func TestDeletingTemporalsDatabaseInMidRunLosesNothing(t *testing.T) {
	t.Parallel()
	for _, server := range []string{"outside", "embedded"} {
		t.Run(server, func(t *testing.T) {
			t.Parallel()
			c := NewClinic(t)
			restart, files := func() *Process { return c.Start(pki.RoleWorkstation) }, c.Path("workstation", "data", "temporal")
			var temporal *Process
			if server == "outside" {
				restart, files = c.UseTemporal(), c.Path("temporal")
				temporal = restart()
			}
			station, admin := c.Start(pki.RoleWorkstation), c.As(t, wire.RoleAdmin)
			c.Start(pki.RoleEdge)
			AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})

			// A release waits for a cloud worker, and the gate for Ring 2, so both are under way for certain.
			Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
			awaitRunning(c, wire.ReleaseWorkflow)
			bucket := c.Path("cloud", "store", rings.Bucket(c.Access().Tenant, rings.Features))
			Must(0, os.Rename(bucket, bucket+".away"))
			Must(0, os.WriteFile(bucket, nil, 0o600))
			WriteImages(c.Path("edge", "inbox"), 8, 2)
			AwaitStatus(station, admin, wire.Status{Ring1: 16, Ring2: 8, Pending: 8})
			station.AwaitLog("a step failed and will be retried")

			if server == "embedded" {
				temporal = station
			}
			temporal.Kill()
			if len(FilesUnder(files)) == 0 {
				t.Fatal("there is no database to delete")
			}
			Must(0, os.RemoveAll(files))
			Must(0, os.Remove(bucket))
			Must(0, os.Rename(bucket+".away", bucket))
			restart()
			AwaitStatus(c.Start(pki.RoleCloud), admin, wire.Status{Ring1: 16, Ring2: 16, Ring3: 1})
			WantEachOnce(t, c.OpenRing2(Must(store.OpenFolder(c.Path("cloud", "store")))), 8, 2)
			VerifiedLog(NewOfficer(t, c.Contact), c.Access().AuditKey)
		})
	}
}
