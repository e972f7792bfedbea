package operations

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// A restoring is a running clinic that has just been backed up.
type restoring struct {
	*Clinic
	o             Officer
	admin         *apiclient.Client
	station, edge *Process
	data, keys    string
}

func backedUp(t *testing.T) *restoring {
	c, safe := NewClinic(t), t.TempDir()
	r := &restoring{Clinic: c, o: NewOfficer(t, c.Contact), admin: c.As(t, wire.RoleAdmin), data: filepath.Join(safe, "data"), keys: filepath.Join(safe, "keys")}
	r.station, r.edge = c.Start(pki.RoleWorkstation), c.Start(pki.RoleEdge)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 8, Ring2: 8})
	r.o.Expect(0, "version 1", "I agree.", "consent", "publish", "cloud_storage", "-")
	patient, _ := r.o.Find("SYNTHETIC-00001")
	r.o.Expect(0, "Recorded", "", "consent", "record", patient, "cloud_storage", "granted")
	c.Operate(0, "backup", r.data, "--keys", r.keys)
	return r
}

// forbid withdraws a consent, places a hold, disables an account and revokes the edge. It returns what checks that all four hold.
func (r *restoring) forbid() (stillHold func()) {
	t := r.T
	withdrawn, _ := r.o.Find("SYNTHETIC-00001")
	held, _ := r.o.Find("SYNTHETIC-00002")
	r.o.Expect(0, "Recorded", "", "consent", "record", withdrawn, "cloud_storage", "withdrawn")
	r.o.Expect(0, "", "a matter", "hold", "place", held)
	var session wire.Session
	Must(0, json.Unmarshal(Must(r.As(t, wire.RoleClinician).Do(t.Context(), http.MethodGet, "/v1/session", nil)), &session))
	r.o.Expect(0, "", "", "account", "disable", session.Account.String())
	device := AnID.FindString(r.o.Expect(0, "", "", "device", "list"))
	r.o.Expect(0, "Revoked", "", "device", "revoke", device)
	r.o.Await(`open\.\n$`, "gates")
	return func() {
		t.Helper()
		r.o.Expect(0, `cloud_storage +withdrawn`, "", "patient", "show", withdrawn)
		r.o.Expect(1, "legal hold", "", "patient", "erase", held, "--yes")
		r.o.Expect(0, device+".*revoked", "", "device", "list")
		if _, err := r.As(t, wire.RoleClinician).Do(t.Context(), http.MethodGet, "/v1/status", nil); err == nil {
			t.Error("the disabled account works again")
		}
	}
}

func (r *restoring) start(want wire.Status) {
	r.station = r.Start(pki.RoleWorkstation)
	AwaitStatus(r.station, r.admin, want)
}

func (r *restoring) addPatient(number int) {
	for image := 1; image <= 2; image++ {
		Must(0, os.WriteFile(r.Path("edge", "inbox", rings.NewID().String()), Must(synthetic.Encode(synthetic.CT.Image(number, image))), 0o600))
	}
}

func (r *restoring) wantSubjects(n int) {
	WantEachOnce(r.T, r.OpenRing2(Must(store.OpenFolder(r.Path("cloud", "store")))), n, 2)
}

func TestARestoreUndoesNoRefusalAndAdoptsLaterCaptures(t *testing.T) {
	t.Parallel()
	r := backedUp(t)
	r.addPatient(5)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 10, Ring2: 10})
	stillHold := r.forbid()
	r.station.Kill()

	r.Operate(0, "restore", r.data, "--replace").WantOutput("adopts the later captures")
	r.start(wire.Status{Ring1: 10, Ring2: 10})
	stillHold()
	r.wantSubjects(5)
	r.Operate(0, "doctor", "--deep").WantOutput("the catalog, the keys and the stores agree")
	later, capture := r.o.Find("SYNTHETIC-00005")
	r.o.Expect(0, `deidentify +ring2_store +allowed`, "", "explain", capture)
	r.o.Expect(0, "Captures: 2", "", "patient", "erase", later, "--yes")
	r.wantSubjects(4)
	VerifiedLog(r.o, r.Access().AuditKey)

	_, kept := r.o.Find("SYNTHETIC-00003")
	path, stray := r.Path("workstation", "store", rings.Bucket(r.Access().Tenant, rings.Local)), rings.NewID().String()
	Must(0, os.Rename(filepath.Join(path, kept), filepath.Join(path, stray)))
	r.Operate(1, "doctor", "--deep").WantOutput("missing or damaged (1): "+kept, "no capture has (1): "+stray)
}

func TestALostMachineTakesNoRefusalWithItAndLeavesNoOneCountedTwice(t *testing.T) {
	t.Parallel()
	r := backedUp(t)
	r.addPatient(5)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 10, Ring2: 10})
	stillHold := r.forbid()
	r.LoseTheMachine(r.station)

	r.Operate(0, "restore", r.data, "--keys", r.keys).WantOutput("journal is gone")
	r.start(wire.Status{Ring1: 8, Ring2: 8})
	r.o.Expect(0, "open", "", "gates")
	stillHold()
	r.wantSubjects(4)
}

func TestTheGatesStayShutWhereNothingCanVouchForTheDecisions(t *testing.T) {
	t.Parallel()
	r := backedUp(t)
	patient, _ := r.o.Find("SYNTHETIC-00001")
	r.LoseTheMachine(r.station)
	Must(0, os.RemoveAll(r.Path("cloud", "store")))
	r.Operate(0, "restore", r.data, "--keys", r.keys)
	r.addPatient(5)
	for range 2 { // a restart does not open them
		r.start(wire.Status{Ring1: 8, Ring2: 8})
		r.o.Expect(1, "gates are shut(.|\n)*gates reopen(.|\n)*only admins", "", "gates")
		r.station.Stop()
	}
	r.start(wire.Status{Ring1: 8, Ring2: 8})
	r.o.Expect(1, "nothing is sent out or deleted", "", "patient", "erase", patient, "--yes")
	if _, err := r.As(t, wire.RoleClinician).Do(t.Context(), http.MethodGet, "/v1/status", nil); err == nil || r.Spooled() != 2 {
		t.Errorf("a clinician gets %v, and the edge keeps %d captures", err, r.Spooled())
	}
	r.o.Expect(0, "open", "", "gates", "reopen")
	r.edge.Stop()
	r.Start(pki.RoleEdge)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 10, Ring2: 10})
	r.o.Expect(0, "gates_reopened", "", "audit", "list", "--subtype", "gates_reopened")
}

func TestASiteThatHasLostItsStateRefusesToStart(t *testing.T) {
	t.Parallel()
	r := backedUp(t)
	r.station.Stop()
	data := r.Path("workstation", "data")
	catalog, keys := filepath.Join(data, "catalog.db"), filepath.Join(data, "keys.db")
	for _, c := range []struct {
		path    string
		content []byte
		says    string
	}{
		{data, nil, "has run before"},
		{catalog, []byte{}, "has run before"},
		{catalog, bytes.Repeat([]byte("damage"), 4096), "is corrupt"},
		{keys, nil, "keys.db is missing"},
		{keys, []byte{}, "keys.db is missing"},
		{r.Path("workstation", "store"), nil, "their folder is not in [ring1]"},
	} {
		Must(0, os.Rename(c.path, c.path+".kept"))
		if c.content != nil {
			Must(0, os.WriteFile(c.path, c.content, 0o600))
		}
		r.Operate(1, "workstation").WantOutput(c.says, "ringfenced restore")
		if c.path == keys {
			r.Operate(1, "backup", t.TempDir(), "--keys", t.TempDir()).WantOutput("keys.db is missing")
		}
		Must(0, cmp.Or(os.RemoveAll(c.path), os.Rename(c.path+".kept", c.path)))
	}
	r.start(wire.Status{Ring1: 8, Ring2: 8})
}

func TestAFullDiskFailsReadinessAndHeartbeatsResume(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	o, data := NewOfficer(t, c.Contact), c.Path("workstation", "data")
	// The small disk exists for this one process alone.
	alone := map[bool]string{true: "-m", false: "-Urm"}[os.Geteuid() == 0]
	if exec.CommandContext(t.Context(), testenv.Program(t, "unshare"), alone, "mount", "-t", "tmpfs", "small", t.TempDir()).Run() != nil {
		t.Skip("needs the right to mount a file system in a namespace")
	}
	Must(0, os.MkdirAll(data, 0o700))
	station := Start(t, "unshare", c.Env, alone, "sh", "-c", `mount -t tmpfs -o size=128m,mode=0700 small "$0" && exec "$@"`,
		data, Built(t, "ringfenced"), "workstation", "--config", c.Settings(pki.RoleWorkstation))
	c.Start(pki.RoleEdge)
	admin := c.As(t, wire.RoleAdmin)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})

	filler := fmt.Sprintf("/proc/%d/root%s/filler", station.Command.Process.Pid, data)
	if err := os.WriteFile(filler, make([]byte, 128<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk gives %v", err)
	}
	c.Operate(1, "doctor").WantOutput("waiting for disk")
	WriteImages(c.Path("edge", "inbox"), 5, 2)
	station.AwaitLog("disk is full")

	Must(0, os.Remove(filler))
	freed := time.Now()
	AwaitStatus(station, admin, wire.Status{Ring1: 10, Ring2: 10})
	station.AwaitLog("started afresh")
	station.Await("a heartbeat", func() bool {
		var devices []wire.Device
		Must(0, json.Unmarshal(Must(admin.Do(t.Context(), http.MethodGet, "/v1/devices", nil)), &devices))
		return devices[0].LastSeen.After(freed.Add(2*time.Second)) && devices[0].Status.Backlog == 0
	})
	o.Expect(0, "open", "", "gates")
	c.Operate(0, "doctor").WantOutput("is ready")
}

func TestAScheduledBackupToS3BringsBackALostMachine(t *testing.T) {
	t.Parallel()
	c, server := NewClinic(t), s3test.StartTLS(t)
	settings, cfg := c.Settings(pki.RoleWorkstation), server.Config
	Must(0, os.WriteFile(settings, fmt.Appendf(Must(os.ReadFile(settings)), `
[backup]
every = "1s"
keys = { folder = %q }
data = { bucket = "clinic-backup", s3 = { endpoint = %q, access_key_id = %q, secret_key_file = %q, ca_file = %q } }
`, t.TempDir(), cfg.Endpoint, cfg.AccessKeyID, cfg.SecretKeyFile, cfg.CAFile), 0o600))
	r := &restoring{Clinic: c, o: NewOfficer(t, c.Contact), admin: c.As(t, wire.RoleAdmin)}
	r.station = c.Start(pki.RoleWorkstation)
	inBucket := func(folder string) int {
		return len(slices.DeleteFunc(server.Objects(), func(name string) bool { return !strings.Contains(name, "clinic-backup/"+folder) }))
	}
	r.station.Await("the first full pass", func() bool { return inBucket("backup.json") == 1 })
	r.edge = c.Start(pki.RoleEdge)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 8, Ring2: 8})
	r.o.Await(`open\.\n$`, "gates")
	// The second run from now began after the last capture.
	done := Must(filepath.Glob(c.Path("workstation", "data", "backup-work", "*", "run")))[0]
	for range 2 {
		before := Must(os.Stat(done)).ModTime()
		r.station.Await("a run", func() bool { return Must(os.Stat(done)).ModTime().After(before) })
	}
	if inBucket("ring1/") != 8 || inBucket("catalog.db") != 1 || inBucket("later/") == 0 {
		t.Errorf("the bucket has %v", server.Objects())
	}
	r.LoseTheMachine(r.station)

	c.Operate(0, "restore").WantOutput("Captures put back: 8")
	r.start(wire.Status{Ring1: 8, Ring2: 8})
	patient, _ := r.o.Find("SYNTHETIC-00004")
	r.o.Expect(0, "Saved", "", "patient", "export", patient, filepath.Join(t.TempDir(), "export.zip"))
	r.wantSubjects(4)
}
