package harness

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

// A Clinic is a site from "ringfenced init", moved to free ports, whose roles are separate processes.
type Clinic struct {
	T *testing.T
	Site
	Contact
	mqtt, Temporal, Intake string
	Env                    []string
}

// NewClinic starts nothing. The edge's inbox has eight images of four patients.
func NewClinic(t *testing.T) *Clinic {
	c := &Clinic{T: t, Site: InitSite(t, filepath.Join(t.TempDir(), "site")), mqtt: testenv.FreeAddress(t), Temporal: testenv.FreeAddress(t)}
	api, intake := testenv.FreeAddress(t), testenv.FreeAddress(t)
	c.Intake = intake
	c.Contact = Contact{URL: "https://" + api, CAFile: c.TLS(pki.RoleWorkstation).CA, Tokens: c.Access().Tokens}
	c.Set("WORKSTATION_API_LISTEN="+api, "WORKSTATION_INTAKE_LISTEN="+intake, "WORKSTATION_MQTT_LISTEN="+c.mqtt,
		"WORKSTATION_TEMPORAL_LISTEN="+c.Temporal, "CLOUD_TEMPORAL_ADDRESS="+c.Temporal, "CLOUD_RELEASE_K=3",
		"EDGE_WORKSTATION_URL=https://"+intake, "EDGE_MQTT_ADDRESS="+c.mqtt, "EDGE_DICOM_LISTEN=127.0.0.1:0",
		"EDGE_WATCH_SETTLE=100ms", "EDGE_WATCH_EVERY=100ms", "EDGE_MQTT_HEARTBEAT=200ms")
	WriteImages(c.Path("edge", "inbox"), 4, 2)
	return c
}

// Set overrides settings, each given as its variable without RINGFENCE_, for the roles that start from now on.
func (c *Clinic) Set(settings ...string) {
	for _, setting := range settings {
		c.Env = append(c.Env, "RINGFENCE_"+setting)
	}
}

// Start runs a role.
func (c *Clinic) Start(role rings.Code) *Process {
	if role == pki.RoleEdge {
		return Start(c.T, Built(c.T, "ringfence-edge"), c.Env, "run", "--config", c.Settings(role))
	}
	return Ringfenced(c.T, c.Env, string(role), "--config", c.Settings(role))
}

// Spooled counts the captures that wait on the edge.
func (c *Clinic) Spooled() int {
	return len(Must(filepath.Glob(c.Path("edge", "data", "spool", strings.Repeat("[0-9a-f]", 32)+"*"))))
}

// Operate runs a command of ringfenced on the workstation's settings.
func (c *Clinic) Operate(exit int, args ...string) *Process {
	c.T.Helper()
	return Ringfenced(c.T, c.Env, append(args, "--config", c.Settings(pki.RoleWorkstation))...).WantExit(exit)
}

// OpenRing2 reads it as the cloud does, which may be deleting an old table meanwhile.
func (c *Clinic) OpenRing2(ring2 store.Store) (contents [][]byte) {
	keys, tenant := Must(keyring.Open(c.Keyring(pki.RoleCloud))), c.Access().Tenant
	for id, err := range ring2.List(c.T.Context(), tenant, rings.Features) {
		if content, err := ring2doc.Open(c.T.Context(), ring2, keys, rings.Ref{Tenant: tenant, Ring: rings.Features, ID: Must(id, err)}); err == nil {
			contents = append(contents, content)
		}
	}
	return contents
}

// WantEachOnce wants so many subjects in Ring 2, each with a different record for each image.
func WantEachOnce(t *testing.T, ring2 [][]byte, patients, images int) {
	t.Helper()
	headers := map[rings.ID][]string{}
	for _, content := range ring2 {
		for _, found := range Must(ring2doc.Records(rings.ID{}, content)) {
			headers[found.Subject] = append(headers[found.Subject], string(found.Header))
			if bytes.Contains(found.Header, []byte(synthetic.NameMarker)) || bytes.Contains(found.Header, []byte(synthetic.UIDRoot)) {
				t.Error("a record's header holds a marker")
			}
		}
	}
	for _, all := range headers {
		if distinct := slices.Compact(slices.Sorted(slices.Values(all))); len(all) != images || len(distinct) != images {
			t.Errorf("a subject has %d records, of %d images; want %d", len(all), len(distinct), images)
		}
	}
	if len(headers) != patients {
		t.Errorf("Ring 2 has %d subjects, want %d", len(headers), patients)
	}
}

// LoseTheMachine kills the workstation, and leaves of it only what an operator keeps elsewhere.
func (c *Clinic) LoseTheMachine(station *Process) {
	station.Kill()
	for _, entry := range Must(os.ReadDir(c.Path("workstation"))) {
		if !slices.Contains([]string{"workstation.toml", "passphrase"}, entry.Name()) {
			Must(0, os.RemoveAll(c.Path("workstation", entry.Name())))
		}
	}
}
