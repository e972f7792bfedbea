// Package operations tests a site of separate processes: outside services, backups, keys, failures and packages.
package operations

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// carry starts the roles from the outside in, so that each has to wait for the next.
func carry(c *Clinic) {
	edge := c.Start(pki.RoleEdge)
	edge.Await("the edge has spooled the inbox", func() bool { return c.Spooled() == 8 })
	station, admin := c.Start(pki.RoleWorkstation), c.As(c.T, wire.RoleAdmin)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	edge.Await("the spool is empty", func() bool { return c.Spooled() == 0 })
	station.Await("the edge's status arrives over MQTT", func() bool {
		return strings.Contains(string(Must(admin.Do(c.T.Context(), http.MethodGet, "/v1/devices", nil))), `"delivered":8`)
	})
	Must(admin.Do(c.T.Context(), http.MethodPost, "/v1/releases", nil))
	worker := c.Start(pki.RoleCloud)
	AwaitStatus(worker, admin, wire.Status{Ring1: 8, Ring2: 8, Ring3: 1})
	// The workstation's, the edge's and the cloud worker's.
	station.Await("each role's settings are on record", func() bool {
		return strings.Count(string(Must(admin.Do(c.T.Context(), http.MethodGet, "/v1/audit/export", nil))), `"settings_recorded"`) == 3
	})
	edge.Stop()
	worker.Stop()
	station.Stop()
}

func TestTheRolesRunAsSeparateProcesses(t *testing.T) {
	t.Parallel()
	carry(NewClinic(t))
}

func TestTheRolesRunOnOutsideServices(t *testing.T) {
	t.Parallel()
	c, s3, v := NewClinic(t), s3test.Start(t), vaulttest.Start(t)
	c.UseS3(s3.BehindKMS(t, s3test.MinIO, func(_ *http.Request, asked string) string { return asked }))
	for _, role := range []rings.Code{pki.RoleWorkstation, pki.RoleCloud} {
		c.UseVault(NewOfficer(t, c.Contact), v, role, role)
	}
	c.UseTemporal()()
	c.UseMosquitto()()
	station := c.Start(pki.RoleWorkstation)
	c.AgreeOnRing2(station)
	station.Stop()

	carry(c)
	for ring, want := range map[rings.Ring]int{rings.Local: 8, rings.Features: 8, rings.Public: 1} {
		// Ring 2 also has notices and tables, as many as there was time for.
		if got := len(Must(filepath.Glob(filepath.Join(s3.Dir, ring.String()+"-*", "[0-9a-f]*")))); got < want || got > want && ring != rings.Features {
			t.Errorf("S3 holds %d objects of %s, want %d", got, ring, want)
		}
	}
	// With the roots in Vault, another workstation gets no keyring file, and starts all the same.
	c.Operate(0, "add-workstation", c.Path("north"))
	Ringfenced(t, c.Env, "workstation", "--config", c.Path("north", "workstation.toml")).AwaitLog("workstation started")
	if _, err := os.Stat(c.Path("north", "keyring.json")); err == nil {
		t.Error("a root left Vault")
	}
	for _, embedded := range []string{"temporal", "broker"} {
		if _, err := os.Stat(c.Path("workstation", "data", embedded)); err == nil {
			t.Errorf("the embedded %s was started too", embedded)
		}
	}
}

func TestABadSettingIsRefusedByName(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	for _, role := range []rings.Code{pki.RoleEdge, pki.RoleWorkstation, pki.RoleCloud} {
		sound := Must(os.ReadFile(c.Settings(role)))
		Must(0, os.WriteFile(c.Settings(role), append([]byte("log_levl = \"debug\"\n"), sound...), 0o600))
		c.Start(role).WantExit(1).WantOutput("log_levl", "log_level")
		Must(0, os.WriteFile(c.Settings(role), sound, 0o600))
	}
	c.Set("WORKSTATION_GATE_PROFILE=foi-legal", "CLOUD_RELEASE_K=1")
	c.Start(pki.RoleWorkstation).WantExit(1).WantOutput("gate.profile keeps identity")
	c.Start(pki.RoleCloud).WantExit(1).WantOutput("release.k is too low")
}
