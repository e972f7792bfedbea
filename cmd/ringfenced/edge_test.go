package main

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"database/sql"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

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
	"github.com/ringfence/ringfence/workstation"
)

// A ward is a running workstation, and an edge that reaches it through a line that can be cut.
type ward struct {
	*clinic
	station *process
	admin   *apiclient.Client
	line    *line
	// program is ringfence-edge, settings its file, and dicomPort where it listens.
	program, settings, dicomPort string
}

func newWard(t *testing.T, settings ...string) *ward {
	w := &ward{clinic: newClinic(t), program: build(t, "ringfence-edge"), dicomPort: portOf(testenv.FreeAddress(t))}
	w.settings, w.line = w.Settings(pki.RoleEdge), newLine(t, w.intake)
	w.set("EDGE_WATCH_FOLDER=", "EDGE_DICOM_LISTEN=127.0.0.1:"+w.dicomPort, "EDGE_WORKSTATION_URL=https://"+w.line.address, "EDGE_LOG_LEVEL=debug")
	w.set(settings...)
	w.station, w.admin = w.start(pki.RoleWorkstation), w.as(t, wire.RoleAdmin)
	awaitStatus(w.station, w.admin, wire.Status{})
	return w
}

func portOf(address string) string { return address[strings.LastIndex(address, ":")+1:] }

// startEdge returns once the edge takes captures.
func (w *ward) startEdge(env ...string) *process {
	edge := start(w.t, w.program, slices.Concat(w.env, env), "run", "--config", w.settings)
	edge.awaitLog("edge started")
	return edge
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	p.await("it logs "+text, func() bool { return strings.Contains(p.stderr.String(), text) })
}

func (w *ward) addSettings(text string) {
	Must(0, os.WriteFile(w.settings, append(Must(os.ReadFile(w.settings)), text...), 0o600))
}

func (w *ward) dcmtk(program string, args ...string) *process {
	return start(w.t, testenv.Program(w.t, program), []string{"TCP_NODELAY=1"}, append([]string{"127.0.0.1", w.dicomPort}, args...)...)
}

// administer runs ringfence as the administrator.
func (w *ward) administer(program string, args ...string) *process {
	return start(w.t, program, []string{"RINGFENCE_URL=" + w.URL, "RINGFENCE_CA_FILE=" + w.contact.CAFile, "RINGFENCE_TOKEN=" + w.Tokens[wire.RoleAdmin]}, args...)
}

func get[T any](w *ward, path string) T {
	return Must(apiclient.JSON[T](w.t.Context(), w.admin, http.MethodGet, path))
}

func (w *ward) awaitDevice(what string, done func(wire.Device) bool) {
	w.t.Helper()
	w.station.await(what, func() bool { return slices.ContainsFunc(get[[]wire.Device](w, "/v1/devices"), done) })
}

// audited counts the events by subtype, and then reason if there is one.
func (w *ward) audited() map[string]int {
	counts := map[string]int{}
	for text := range bytes.Lines(Must(w.admin.Do(w.t.Context(), http.MethodGet, "/v1/audit/export", nil))) {
		var line struct{ Event audit.Event }
		Must(0, json.Unmarshal(text, &line))
		counts[strings.TrimSpace(string(line.Event.Subtype+" "+line.Event.Reason))]++
	}
	return counts
}

func (w *ward) awaitAudit(events ...string) {
	w.t.Helper()
	w.station.await(fmt.Sprintf("%q are audited", events), func() bool {
		counts := w.audited()
		return !slices.ContainsFunc(events, func(event string) bool { return counts[event] == 0 })
	})
}

// wantNoTrace searches the whole site and the logs.
func (w *ward) wantNoTrace(edge *process, markers ...string) {
	places := filesUnder(string(w.Site))
	places["the logs"] = []byte(edge.stderr.String() + w.station.stderr.String())
	for place, content := range places {
		for _, marker := range markers {
			if bytes.Contains(content, []byte(marker)) {
				w.t.Errorf("%s holds %q", place, marker)
			}
		}
	}
}

// A line carries TCP, counts what goes out, and can be cut.
type line struct {
	address string
	carried atomic.Int64
	// cutAfter, if above zero, cuts each connection once it has carried that much.
	cutAfter atomic.Int64
	// cutShort counts the connections that it has cut.
	cutShort atomic.Int64

	mu   sync.Mutex
	down bool
	open map[net.Conn]bool
}

func newLine(t *testing.T, to string) *line {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	l := &line{address: listener.Addr().String(), open: map[net.Conn]bool{}}
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			go l.carry(near, to)
		}
	}()
	return l
}

func (l *line) carry(near net.Conn, to string) {
	defer near.Close()
	l.mu.Lock()
	l.open[near] = true
	down := l.down
	l.mu.Unlock()
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer far.Close()
	if down {
		return
	}
	go func() { _, _ = io.Copy(near, far); _ = near.Close() }()
	n, err := io.CopyN(far, near, cmp.Or(l.cutAfter.Load(), math.MaxInt64))
	if l.carried.Add(n); err == nil {
		l.cutShort.Add(1)
	}
}

func (l *line) cut(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down = down; down {
		for connection := range l.open {
			_ = connection.Close()
		}
		clear(l.open)
	}
}

// dataSetHash hashes what follows the meta information of a file from the edge or from dcmtk.
func dataSetHash(file []byte) [sha256.Size]byte {
	const groupLengthAt = 128 + 4 + 8
	return sha256.Sum256(file[groupLengthAt+4+binary.LittleEndian.Uint32(file[groupLengthAt:]):])
}

// ring1 opens every capture with the workstation's own keys, and counts each data set.
func (w *ward) ring1() map[[sha256.Size]byte]int {
	cfg, tenant := Must(workstation.LoadConfig(w.Settings(pki.RoleWorkstation))), Must(w.Access()).Tenant
	roots, objects := Must(keyring.Open(cfg.Keyring)), Must(store.OpenFolder(cfg.Ring1.Folder))
	db := Must(sql.Open("sqlite", "file:"+filepath.Join(cfg.DataDir, "catalog.db")+"?mode=ro"))
	defer db.Close()
	db.SetMaxOpenConns(1)
	Must(db.ExecContext(w.t.Context(), "ATTACH ? AS keys", "file:"+filepath.Join(cfg.DataDir, "keys.db")+"?mode=ro"))
	rows := Must(db.QueryContext(w.t.Context(), `SELECT c.object, c.data_key, k.patient, k.wrapped
		FROM captures c JOIN series s ON s.id = c.series JOIN keys.patient_keys k ON k.patient = s.patient`))
	defer rows.Close()
	counts := map[[sha256.Size]byte]int{}
	for rows.Next() {
		ref := rings.Ref{Tenant: tenant, Ring: rings.Local}
		var patient string
		var dataKey, patientKey []byte
		Must(0, rows.Scan(&ref.ID, &dataKey, &patient, &patientKey))
		key := Must(roots.Unwrap(keyring.Root{Tenant: tenant, Ring: rings.Local}, patientKey, "patient key "+patient))
		object := Must(objects.Open(w.t.Context(), ref))
		content := Must(sealed.Open(object, object.Size(), Must(sealed.UnwrapKey(key, dataKey, ref.String())), ref))
		counts[dataSetHash(Must(io.ReadAll(io.NewSectionReader(content, 0, content.Size()))))]++
		Must(0, object.Close())
	}
	Must(0, rows.Err())
	return counts
}

func (w *ward) awaitDrained(edge *process) {
	edge.await("the spool is empty", func() bool { return w.spooled() == 0 })
}

func TestADeviceEnrolsRenewsAndIsCutOff(t *testing.T) {
	w, ringfence := newWard(t, "WORKSTATION_DEVICES_CERTIFICATE_LIFE=24s"), build(t, "ringfence")
	invitation := func(args ...string) []string {
		words := strings.Fields(w.administer(ringfence, append([]string{"device", "token"}, args...)...).wantExit(0).stdout.String())
		return words[1 : len(words)-1]
	}
	dir, enrol := filepath.Join(t.TempDir(), "edge"), invitation()
	w.settings, w.env = filepath.Join(dir, "edge.toml"), []string{"RINGFENCE_EDGE_DICOM_LISTEN=127.0.0.1:" + w.dicomPort}

	forged := Must(wire.ParseEnrolmentToken(enrol[3]))
	forged.Authority[0] ^= 1
	start(t, w.program, nil, "enrol", enrol[1], "--token", forged.Text(), "--dir", dir).wantExit(1).wantOutput("not the workstation that made this token")
	device := strings.Fields(start(t, w.program, nil, append(enrol, dir)...).wantExit(0).stdout.String())[3][:32]
	start(t, w.program, nil, append(enrol, t.TempDir())...).wantExit(1).wantOutput("unknown, used or expired")
	start(t, w.program, nil, append(invitation(), dir)...).wantExit(1).wantOutput("belongs to another device")
	start(t, w.program, nil, append(invitation("--device", device), dir)...).wantExit(0).wantOutput(device)

	first := Must(os.ReadFile(filepath.Join(dir, "cert.pem")))
	edge := w.startEdge("RINGFENCE_EDGE_SPOOL_ALLOW_UNENCRYPTED=true")
	edge.awaitLog("certificate renewed")
	if bytes.Equal(first, Must(os.ReadFile(filepath.Join(dir, "cert.pem")))) {
		t.Error("the renewed certificate was not stored")
	}
	images := writeImages(t.TempDir(), 2, 1)
	w.dcmtk("storescu", images[0]).wantExit(0)
	awaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Ring2: 1})
	w.awaitDevice("its heartbeat arrives", func(d wire.Device) bool { return d.ID.String() == device && d.Status.Delivered == 1 })

	w.administer(ringfence, "device", "revoke", device).wantExit(0)
	w.dcmtk("storescu", images[1]).wantExit(0)
	edge.awaitLog("device_revoked")
	w.administer(ringfence, "device", "list").wantExit(0).wantOutput(device, "revoked")
	w.administer(ringfence, "device", "token", "--device", device).wantExit(1).wantOutput("has been revoked")
	w.awaitAudit("device_invited", "device_enrolled", "device_renewed", "device_revoked", "device_request device_revoked", "device_request token_refused")
	awaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Ring2: 1})
}

func TestALargeCaptureCrossesALineThatKeepsFailing(t *testing.T) {
	const size, each = 12 << 20, 3 << 20
	w, inbox := newWard(t), t.TempDir()
	w.line.cut(true)
	Must(0, os.WriteFile(filepath.Join(inbox, "large"), make([]byte, size), 0o600))
	edge := w.startEdge("RINGFENCE_EDGE_WATCH_FOLDER="+inbox, "RINGFENCE_EDGE_WATCH_DELETE=true")
	w.awaitDevice("the backlog shows", func(d wire.Device) bool {
		return d.Status.Backlog == 1 && !d.Status.Oldest.IsZero() && d.Status.Events > 0 && d.Status.Files == 0
	})
	doctor := func() *process { return start(t, w.program, w.env, "doctor", "--config", w.settings) }
	doctor().wantExit(1).wantOutput("fail  link", "captures waiting: 1")

	w.line.cutAfter.Store(each)
	w.line.cut(false)
	w.awaitDrained(edge)
	awaitStatus(w.station, w.admin, wire.Status{Ring1: 1, Refused: 1})
	if carried := w.line.carried.Load(); carried > size+each || len(filesUnder(w.path("workstation", "data", "incoming"))) > 0 {
		t.Errorf("%d bytes were carried, or a part is left", carried)
	}
	w.awaitAudit("edge_started")
	waived := hardware.CheckEncrypted(string(w.Site)) != nil
	if shown := get[[]wire.Device](w, "/v1/devices")[0].Status.Unencrypted; shown != waived || (w.audited()["encryption_waived"] == 1) != waived {
		t.Errorf("the waiver is shown: %v; audited: %v", shown, w.audited())
	}
	checked := doctor()
	testenv.Eventually(t, "the doctor is done", checked.hasExited)
	checked.wantOutput("ok    link", "ok    clock", "ok    broker", "ok    certificate", "core_dumps", "swap")
}

func TestOnlyListedCallersSendAndOnlyOverTLS(t *testing.T) {
	w := newWard(t)
	tls := Must(workstation.LoadConfig(w.Settings(pki.RoleWorkstation))).TLS
	w.addSettings("[[dicom.callers]]\ntitle = 'CT1'\nfrom = '127.0.0.0/8'\n[[dicom.callers]]\ntitle = 'CT2'\nfrom = '192.0.2.7'\n")
	w.set("EDGE_DICOM_TITLE=EDGE", "EDGE_DICOM_TLS_CERT_FILE="+tls.Certificate, "EDGE_DICOM_TLS_KEY_FILE="+tls.Key, "EDGE_DICOM_TLS_CA_FILE="+tls.CA)
	edge := w.startEdge()
	as := func(calling, called string, more ...string) []string {
		return append([]string{"+tls", w.path("cloud", "key.pem"), w.path("cloud", "cert.pem"), "+cf", tls.CA, "-aet", calling, "-aec", called}, more...)
	}
	w.dcmtk("echoscu", "-aet", "CT1", "-aec", "EDGE").wantExit(1)
	w.dcmtk("echoscu", "+tla", "+cf", tls.CA, "-aet", "CT1", "-aec", "EDGE").wantExit(1)
	w.dcmtk("echoscu", as("CT2", "EDGE")...).wantExit(1).wantOutput("Calling AE Title Not Recognized")
	w.dcmtk("echoscu", as("CT1", "OTHER")...).wantExit(1).wantOutput("Called AE Title Not Recognized")

	// One instance twice, and its UID once more with other content.
	image, other := writeImages(t.TempDir(), 1, 1)[0], filepath.Join(t.TempDir(), "other")
	Must(0, os.WriteFile(other, Must(synthetic.Encode(synthetic.CT.Image(1, 1).SetText(tag.KVP, "80"))), 0o600))
	for _, sender := range []*process{w.dcmtk("storescu", as("CT1", "EDGE", image)...), w.dcmtk("storescu", as("CT1", "EDGE", image, other)...)} {
		sender.wantExit(0)
	}
	w.awaitDrained(edge)
	if got := get[[]wire.Capture](w, "/v1/captures"); len(got) != 2 || !got[0].UIDConflict || !got[1].UIDConflict {
		t.Errorf("got %+v", got)
	}
	w.awaitAudit("uid_conflict", "dicom_caller dicom_tls", "dicom_caller dicom_caller_unknown", "dicom_caller dicom_called_unknown")
}
