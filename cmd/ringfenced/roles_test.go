package main

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/site"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/testing/vaulttest"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A clinic is a site from "ringfenced init", moved to free ports, whose roles are separate processes.
type clinic struct {
	t *testing.T
	site.Site
	contact
	mqtt, temporal, intake string
	env                    []string
}

func newClinic(t *testing.T) *clinic {
	c := &clinic{t: t, Site: site.Site(filepath.Join(t.TempDir(), "site")), mqtt: testenv.FreeAddress(t), temporal: testenv.FreeAddress(t)}
	ringfenced(t, nil, "init", string(c.Site)).wantExit(0)
	api, intake := testenv.FreeAddress(t), testenv.FreeAddress(t)
	c.intake = intake
	c.contact = contact{URL: "https://" + api, CAFile: c.Site.CAFile(), Tokens: Must(c.Access()).Tokens}
	c.set("WORKSTATION_API_LISTEN="+api, "WORKSTATION_INTAKE_LISTEN="+intake, "WORKSTATION_MQTT_LISTEN="+c.mqtt,
		"WORKSTATION_TEMPORAL_LISTEN="+c.temporal, "CLOUD_TEMPORAL_ADDRESS="+c.temporal, "CLOUD_RELEASE_K=3",
		"EDGE_WORKSTATION_URL=https://"+intake, "EDGE_MQTT_ADDRESS="+c.mqtt, "EDGE_DICOM_LISTEN=127.0.0.1:0",
		"EDGE_WATCH_SETTLE=100ms", "EDGE_WATCH_EVERY=100ms", "EDGE_MQTT_HEARTBEAT=200ms")
	writeImages(c.path("edge", "inbox"), 4, 2)
	return c
}

func (c *clinic) set(settings ...string) {
	for _, setting := range settings {
		c.env = append(c.env, "RINGFENCE_"+setting)
	}
}

func (c *clinic) path(parts ...string) string {
	return filepath.Join(append([]string{string(c.Site)}, parts...)...)
}

func (c *clinic) start(role rings.Code) *process {
	if role == pki.RoleEdge {
		return start(c.t, build(c.t, "ringfence-edge"), c.env, "run", "--config", c.Settings(role))
	}
	return ringfenced(c.t, c.env, string(role), "--config", c.Settings(role))
}

func (c *clinic) spooled() int {
	return len(Must(filepath.Glob(c.path("edge", "data", "spool", strings.Repeat("[0-9a-f]", 32)+"*"))))
}

// carry starts the roles from the outside in, so that each has to wait for the next.
func (c *clinic) carry() {
	edge := c.start(pki.RoleEdge)
	edge.await("the edge has spooled the inbox", func() bool { return c.spooled() == 8 })
	station, admin := c.start(pki.RoleWorkstation), c.as(c.t, wire.RoleAdmin)
	awaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	edge.await("the spool is empty", func() bool { return c.spooled() == 0 })
	station.await("the edge's status arrives over MQTT", func() bool {
		return strings.Contains(string(Must(admin.Do(c.t.Context(), http.MethodGet, "/v1/devices", nil))), `"delivered":8`)
	})
	Must(admin.Do(c.t.Context(), http.MethodPost, "/v1/releases", nil))
	worker := c.start(pki.RoleCloud)
	awaitStatus(worker, admin, wire.Status{Ring1: 8, Ring2: 8, Ring3: 1})
	edge.stop()
	worker.stop()
	station.stop()
}

func TestTheRolesRunAsSeparateProcesses(t *testing.T) { newClinic(t).carry() }

func TestTheRolesRunOnOutsideServices(t *testing.T) {
	t.Parallel()
	c, s3, v := newClinic(t), s3test.Start(t), vaulttest.Start(t)
	c.useS3(s3.BehindKMS(t, func(_ *http.Request, asked string) string { return asked }))
	for _, role := range []rings.Code{pki.RoleWorkstation, pki.RoleCloud} {
		c.useVault(officer{t, build(t, "ringfence"), c.contact}, v, role, role)
	}
	c.useTemporal()()
	c.useMosquitto()()
	station := c.start(pki.RoleWorkstation)
	c.agreeOnRing2(station)
	station.stop()

	c.carry()
	for ring, want := range map[rings.Ring]int{rings.Local: 8, rings.Features: 16, rings.Public: 1} {
		// Ring 2 also has notices and tables, as many as there was time for.
		if got := len(Must(filepath.Glob(filepath.Join(s3.Dir, ring.String()+"-*", "[0-9a-f]*")))); got < want || got > want && ring != rings.Features {
			t.Errorf("S3 holds %d objects of %s, want %d", got, ring, want)
		}
	}
	// With the roots in Vault, another workstation gets no keyring file, and starts all the same.
	c.operate(0, "add-workstation", c.path("north"))
	ringfenced(t, c.env, "workstation", "--config", c.path("north", "workstation.toml")).awaitLog("workstation started")
	if _, err := os.Stat(c.path("north", "keyring.json")); err == nil {
		t.Error("a root left Vault")
	}
	for _, embedded := range []string{"temporal", "broker"} {
		if _, err := os.Stat(c.path("workstation", "data", embedded)); err == nil {
			t.Errorf("the embedded %s was started too", embedded)
		}
	}
}

func TestABadSettingIsRefusedByName(t *testing.T) {
	c := newClinic(t)
	for _, role := range []rings.Code{pki.RoleEdge, pki.RoleWorkstation, pki.RoleCloud} {
		sound := Must(os.ReadFile(c.Settings(role)))
		Must(0, os.WriteFile(c.Settings(role), append([]byte("log_levl = \"debug\"\n"), sound...), 0o600))
		c.start(role).wantExit(1).wantOutput("log_levl", "log_level")
		Must(0, os.WriteFile(c.Settings(role), sound, 0o600))
	}
	c.set("WORKSTATION_GATE_PROFILE=foi-legal", "CLOUD_RELEASE_K=1")
	c.start(pki.RoleWorkstation).wantExit(1).wantOutput("gate.profile keeps identity")
	c.start(pki.RoleCloud).wantExit(1).wantOutput("release.k is too low")
}
