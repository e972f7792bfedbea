// Package capture tests the edge: scanners, sensors and rooms, enrolment, and what kills and power cuts leave.
package capture

import (
	"bytes"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// A ward is a running workstation, and an edge that reaches it through a line that can be cut.
type ward struct {
	*Clinic
	station *Process
	admin   *apiclient.Client
	line    *Line
	// program is ringfence-edge, settings its file, and dicomPort where it listens.
	program, settings, dicomPort string
}

func newWard(t *testing.T, settings ...string) *ward {
	w := &ward{Clinic: NewClinic(t), program: Built(t, "ringfence-edge"), dicomPort: PortOf(testenv.FreeAddress(t))}
	w.settings, w.line = w.Settings(pki.RoleEdge), NewLine(t, w.Intake)
	w.Set("EDGE_WATCH_FOLDER=", "EDGE_DICOM_LISTEN=127.0.0.1:"+w.dicomPort, "EDGE_WORKSTATION_URL=https://"+w.line.Address, "EDGE_LOG_LEVEL=debug")
	w.Set(settings...)
	w.station, w.admin = w.Start(pki.RoleWorkstation), w.As(t, wire.RoleAdmin)
	AwaitStatus(w.station, w.admin, wire.Status{})
	return w
}

// startEdge returns once the edge takes captures.
func (w *ward) startEdge(env ...string) *Process {
	edge := Start(w.T, w.program, slices.Concat(w.Env, env), "run", "--config", w.settings)
	edge.AwaitLog("edge started")
	return edge
}

func (w *ward) addSettings(text string) {
	Must(0, os.WriteFile(w.settings, append(Must(os.ReadFile(w.settings)), text...), 0o600))
}

func (w *ward) dcmtk(program string, args ...string) *Process {
	return Start(w.T, testenv.Program(w.T, program), []string{"TCP_NODELAY=1"}, append([]string{"127.0.0.1", w.dicomPort}, args...)...)
}

// administer runs ringfence as the administrator.
func (w *ward) administer(program string, args ...string) *Process {
	return Start(w.T, program, []string{"RINGFENCE_URL=" + w.URL, "RINGFENCE_CA_FILE=" + w.CAFile, "RINGFENCE_TOKEN=" + w.Tokens[wire.RoleAdmin]}, args...)
}

func get[T any](w *ward, path string) T {
	return Must(apiclient.JSON[T](w.T.Context(), w.admin, http.MethodGet, path))
}

func (w *ward) awaitDevice(what string, done func(wire.Device) bool) {
	w.T.Helper()
	w.station.Await(what, func() bool { return slices.ContainsFunc(get[[]wire.Device](w, "/v1/devices"), done) })
}

// audited counts the events by subtype, and then reason if there is one.
func (w *ward) audited() map[string]int {
	counts := map[string]int{}
	for text := range bytes.Lines(Must(w.admin.Do(w.T.Context(), http.MethodGet, "/v1/audit/export", nil))) {
		var line struct{ Event audit.Event }
		Must(0, json.Unmarshal(text, &line))
		counts[strings.TrimSpace(string(line.Event.Subtype+" "+line.Event.Reason))]++
	}
	return counts
}

func (w *ward) awaitAudit(events ...string) {
	w.T.Helper()
	w.station.Await(fmt.Sprintf("%q are audited", events), func() bool {
		counts := w.audited()
		return !slices.ContainsFunc(events, func(event string) bool { return counts[event] == 0 })
	})
}

// wantNoTrace searches the whole site and the logs.
func (w *ward) wantNoTrace(edge *Process, markers ...string) {
	places := FilesUnder(string(w.Site))
	places["the logs"] = []byte(edge.Stderr.String() + w.station.Stderr.String())
	for place, content := range places {
		for _, marker := range markers {
			if bytes.Contains(content, []byte(marker)) {
				w.T.Errorf("%s holds %q", place, marker)
			}
		}
	}
}

// dataSetHash hashes what follows the meta information of a file from the edge or from dcmtk.
func dataSetHash(file []byte) [sha256.Size]byte {
	const groupLengthAt = 128 + 4 + 8
	return sha256.Sum256(file[groupLengthAt+4+binary.LittleEndian.Uint32(file[groupLengthAt:]):])
}

// ring1 opens every capture with the workstation's own keys, and counts each data set.
func (w *ward) ring1() map[[sha256.Size]byte]int {
	data, tenant := w.Path("workstation", "data"), w.Access().Tenant
	roots, objects := Must(keyring.Open(w.Keyring(pki.RoleWorkstation))), Must(store.OpenFolder(w.Path("workstation", "store")))
	db := Must(sql.Open("sqlite", "file:"+filepath.Join(data, "catalog.db")+"?mode=ro"))
	defer db.Close()
	db.SetMaxOpenConns(1)
	Must(db.ExecContext(w.T.Context(), "ATTACH ? AS keys", "file:"+filepath.Join(data, "keys.db")+"?mode=ro"))
	rows := Must(db.QueryContext(w.T.Context(), `SELECT c.object, c.data_key, k.patient, k.wrapped
		FROM captures c JOIN series s ON s.id = c.series JOIN keys.patient_keys k ON k.patient = s.patient`))
	defer rows.Close()
	counts := map[[sha256.Size]byte]int{}
	for rows.Next() {
		ref := rings.Ref{Tenant: tenant, Ring: rings.Local}
		var patient string
		var dataKey, patientKey []byte
		Must(0, rows.Scan(&ref.ID, &dataKey, &patient, &patientKey))
		key := Must(roots.Unwrap(keyring.Root{Tenant: tenant, Ring: rings.Local}, patientKey, "patient key "+patient))
		object := Must(objects.Open(w.T.Context(), ref))
		content := Must(sealed.Open(object, object.Size(), Must(sealed.UnwrapKey(key, dataKey, ref.String())), ref))
		counts[dataSetHash(Must(io.ReadAll(io.NewSectionReader(content, 0, content.Size()))))]++
		Must(0, object.Close())
	}
	Must(0, rows.Err())
	return counts
}

func (w *ward) awaitDrained(edge *Process) {
	edge.Await("the spool is empty", func() bool { return w.Spooled() == 0 })
}

// Its certificates last seconds, so it runs alone.
func TestADeviceEnrolsRenewsAndIsCutOff(t *testing.T) {
	w, ringfence := newWard(t, "WORKSTATION_DEVICES_CERTIFICATE_LIFE=24s"), Built(t, "ringfence")
	invitation := func(args ...string) []string {
		words := strings.Fields(w.administer(ringfence, append([]string{"device", "token"}, args...)...).WantExit(0).Stdout.String())
		return words[1 : len(words)-1]
	}
	dir, enrol := filepath.Join(t.TempDir(), "edge"), invitation()
	w.settings, w.Env = filepath.Join(dir, "edge.toml"), []string{"RINGFENCE_EDGE_DICOM_LISTEN=127.0.0.1:" + w.dicomPort}

	forged := Must(wire.ParseEnrolmentToken(enrol[3]))
	forged.Authority[0] ^= 1
	Start(t, w.program, nil, "enrol", enrol[1], "--token", forged.Text(), "--dir", dir).WantExit(1).WantOutput("not the workstation that made this token")
	device := strings.Fields(Start(t, w.program, nil, append(enrol, dir)...).WantExit(0).Stdout.String())[3][:32]
	Start(t, w.program, nil, append(enrol, t.TempDir())...).WantExit(1).WantOutput("unknown, used or expired")
	Start(t, w.program, nil, append(invitation(), dir)...).WantExit(1).WantOutput("belongs to another device")
	Start(t, w.program, nil, append(invitation("--device", device), dir)...).WantExit(0).WantOutput(device)

	first := Must(os.ReadFile(filepath.Join(dir, "cert.pem")))
	edge := w.startEdge("RINGFENCE_EDGE_SPOOL_ALLOW_UNENCRYPTED=true")
	edge.AwaitLog("certificate renewed")
	if bytes.Equal(first, Must(os.ReadFile(filepath.Join(dir, "cert.pem")))) {
		t.Error("the renewed certificate was not stored")
	}
	images := WriteImages(t.TempDir(), 2, 1)
	w.dcmtk("storescu", images[0]).WantExit(0)
	AwaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Ring2: 1})
	w.awaitDevice("its heartbeat arrives", func(d wire.Device) bool { return d.ID.String() == device && d.Status.Delivered == 1 })

	w.administer(ringfence, "device", "revoke", device).WantExit(0)
	w.dcmtk("storescu", images[1]).WantExit(0)
	edge.AwaitLog("device_revoked")
	w.administer(ringfence, "device", "list").WantExit(0).WantOutput(device, "revoked")
	w.administer(ringfence, "device", "token", "--device", device).WantExit(1).WantOutput("has been revoked")
	w.awaitAudit("device_invited", "device_enrolled", "device_renewed", "device_revoked", "device_request device_revoked", "device_request token_refused")
	AwaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Ring2: 1})
}

func TestALargeCaptureCrossesALineThatKeepsFailing(t *testing.T) {
	t.Parallel()
	const size, each = 12 << 20, 3 << 20
	w, inbox := newWard(t), t.TempDir()
	w.line.Cut(true)
	Must(0, os.WriteFile(filepath.Join(inbox, "large"), make([]byte, size), 0o600))
	edge := w.startEdge("RINGFENCE_EDGE_WATCH_FOLDER="+inbox, "RINGFENCE_EDGE_WATCH_DELETE=true")
	w.awaitDevice("the backlog shows", func(d wire.Device) bool {
		return d.Status.Backlog == 1 && !d.Status.Oldest.IsZero() && d.Status.Events > 0 && d.Status.Files == 0
	})
	doctor := func() *Process { return Start(t, w.program, w.Env, "doctor", "--config", w.settings) }
	doctor().WantExit(1).WantOutput("fail  link", "captures waiting: 1")

	w.line.CutAfter.Store(each)
	w.line.Cut(false)
	w.awaitDrained(edge)
	AwaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Refused: 1})
	if carried := w.line.Carried.Load(); carried > size+each || len(FilesUnder(w.Path("workstation", "data", "incoming"))) > 0 {
		t.Errorf("%d bytes were carried, or a part is left", carried)
	}
	w.awaitAudit("edge_started")
	waived := hardware.CheckEncrypted(string(w.Site)) != nil
	if shown := get[[]wire.Device](w, "/v1/devices")[0].Status.Unencrypted; shown != waived || (w.audited()["encryption_waived"] == 1) != waived {
		t.Errorf("the waiver is shown: %v; audited: %v", shown, w.audited())
	}
	checked := doctor()
	testenv.Eventually(t, "the doctor is done", checked.HasExited)
	checked.WantOutput("ok    link", "ok    clock", "ok    broker", "ok    certificate", "core_dumps", "swap")
}

func TestOnlyListedCallersSendAndOnlyOverTLS(t *testing.T) {
	t.Parallel()
	w := newWard(t)
	tls := w.TLS(pki.RoleWorkstation)
	w.addSettings("[[dicom.callers]]\ntitle = 'CT1'\nfrom = '127.0.0.0/8'\n[[dicom.callers]]\ntitle = 'CT2'\nfrom = '192.0.2.7'\n")
	w.Set("EDGE_DICOM_TITLE=EDGE", "EDGE_DICOM_TLS_CERT_FILE="+tls.Certificate, "EDGE_DICOM_TLS_KEY_FILE="+tls.Key, "EDGE_DICOM_TLS_CA_FILE="+tls.CA)
	edge := w.startEdge()
	as := func(calling, called string, more ...string) []string {
		return append([]string{"+tls", w.Path("cloud", "key.pem"), w.Path("cloud", "cert.pem"), "+cf", tls.CA, "-aet", calling, "-aec", called}, more...)
	}
	w.dcmtk("echoscu", "-aet", "CT1", "-aec", "EDGE").WantExit(1)
	w.dcmtk("echoscu", "+tla", "+cf", tls.CA, "-aet", "CT1", "-aec", "EDGE").WantExit(1)
	w.dcmtk("echoscu", as("CT2", "EDGE")...).WantExit(1).WantOutput("Calling AE Title Not Recognized")
	w.dcmtk("echoscu", as("CT1", "OTHER")...).WantExit(1).WantOutput("Called AE Title Not Recognized")

	// One instance twice, and its UID once more with other content.
	image, other := WriteImages(t.TempDir(), 1, 1)[0], filepath.Join(t.TempDir(), "other")
	Must(0, os.WriteFile(other, Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetText(tag.KVP, "80"))), 0o600))
	for _, sender := range []*Process{w.dcmtk("storescu", as("CT1", "EDGE", image)...), w.dcmtk("storescu", as("CT1", "EDGE", image, other)...)} {
		sender.WantExit(0)
	}
	w.awaitDrained(edge)
	if got := get[[]wire.Capture](w, "/v1/captures"); len(got) != 2 || !got[0].UIDConflict || !got[1].UIDConflict {
		t.Errorf("got %+v", got)
	}
	w.awaitAudit("uid_conflict", "dicom_caller dicom_tls", "dicom_caller dicom_caller_unknown", "dicom_caller dicom_called_unknown")
}
