package api

import (
	"net/http"
	"path/filepath"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/rotation"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

var _ = admit(map[string]string{"get /v1/keys": "admin auditor", "post /v1/keys/{name}/rotate": "admin"})

func init() {
	equipment = append(equipment, func(t *testing.T, s *Station, server *Server) {
		file := filepath.Join(t.TempDir(), "site-keys.json")
		Must(sitekeys.Create(file, s.Roots, s.Site.Tenant))
		server.Keys.Rotator = &rotation.Rotator{
			Site: s.Site, Catalog: s.Catalog, Roots: s.Roots, PatientKeys: s.Patients.Keys, SiteKeysFile: file, Wake: task.NewBell(), Log: s.Log,
		}
	})
}

func TestARotationIsAuditedAndSaysWhatIsLeft(t *testing.T) {
	f := newFixture(t)
	f.Add([]byte("a photo"))
	key := decode[wire.RootKey](f.call(wire.RoleAdmin, "POST /v1/keys/ring1/rotate", ""))
	if want := (wire.RootKey{Name: wire.KeyRing1, KeptIn: "file", Generation: 2, Behind: 4 + 1}); key != want {
		t.Errorf("got %+v, want %+v", key, want)
	}
	for name, want := range map[string]rings.Code{"ring2": "cloud_keyring", "ring3": "no_such_key"} {
		response := f.call(wire.RoleAdmin, "POST /v1/keys/"+name+"/rotate", "")
		if response.Code/100 != http.StatusBadRequest/100 || decode[wire.Problem](response).Code != want {
			t.Errorf("%s: %d %s", name, response.Code, response.Body)
		}
	}
	if log := f.Audit(); !slices.Contains(log, "key_rotation allowed") || !slices.Contains(log, "key_rotation refused cloud_keyring") {
		t.Errorf("audited %q", log)
	}
}
