package operations

import (
	"net/http"
	"path/filepath"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
)

func TestACloudOnItsOwnVolumeOutlivesARestartOfTheWorkstation(t *testing.T) {
	t.Parallel()
	c, volume := NewClinic(t), t.TempDir()
	Start(t, "../../deploy/split-site", nil, c.Path(), volume).WantExit(0)
	station, admin := c.Start(pki.RoleWorkstation), c.As(t, wire.RoleAdmin)
	settings := filepath.Join(volume, "cloud.toml")
	worker := Ringfenced(t, append(c.Env, "RINGFENCE_CLOUD_TEMPORAL_SERVER_NAME=localhost"), "cloud", "--config", settings)
	c.Start(pki.RoleEdge)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	worker.AwaitLog("cloud worker started")
	Ringfenced(t, append(c.Env, "RINGFENCE_CLOUD_TEMPORAL_SERVER_NAME=another.example"), "doctor", "--config", settings).WantExit(1)
	station.Stop()
	AwaitStatus(c.Start(pki.RoleWorkstation), admin, wire.Status{Ring1: 8, Ring2: 8})
	Must(admin.Do(t.Context(), http.MethodPost, "/v1/releases", nil))
	AwaitStatus(worker, admin, wire.Status{Ring1: 8, Ring2: 8, Ring3: 1})
}
