package compat

import (
	"archive/zip"
	"bytes"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// recertify gives each role a new key and certificate. A kept folder has no TLS keys, and its certificates run out.
func recertify(s Site) {
	roots, tenant := Must(keyring.Open(s.Keyring(pki.RoleWorkstation))), s.Access().Tenant
	secrets := Must(sitekeys.Open(s.Path("workstation", "site-keys.json"), roots, tenant))
	authority := Must(secrets.OpenAuthority(s.Path("workstation", "ca-key.sealed"), Must(os.ReadFile(s.TLS(pki.RoleWorkstation).CA))))
	for _, role := range []rings.Code{pki.RoleEdge, pki.RoleWorkstation, pki.RoleCloud} {
		dir := filepath.Dir(s.Settings(role))
		old, _ := pem.Decode(Must(os.ReadFile(filepath.Join(dir, "cert.pem"))))
		id := Must(rings.ParseID(path.Base(Must(x509.ParseCertificate(old.Bytes)).URIs[0].Path)))
		pair := Must(authority.Issue(pki.Identity{Tenant: tenant, Role: role, ID: id}, "127.0.0.1", "localhost"))
		Must(0, os.WriteFile(filepath.Join(dir, "cert.pem"), pair.Certificate, 0o600))
		Must(0, os.WriteFile(filepath.Join(dir, "key.pem"), pair.Key, 0o600))
	}
}

func TestTheDataOfEveryReleaseOpensWhole(t *testing.T) {
	t.Parallel()
	kept := Must(filepath.Glob(compat + "sites/*.zip"))
	if len(kept) < 2 {
		t.Fatal("compat/sites has lost a folder")
	}
	for _, archive := range kept {
		t.Run(filepath.Base(archive), func(t *testing.T) {
			dir, packed := t.TempDir(), Must(zip.OpenReader(archive))
			defer packed.Close()
			Must(0, os.CopyFS(dir, packed))
			var want struct {
				Status wire.Status
				// Says maps a command to something that it must print, and Answers a route.
				Says, Answers map[string]string
			}
			Must(0, json.Unmarshal(Must(os.ReadFile(filepath.Join(dir, "want.json"))), &want))
			recertify(Site(filepath.Join(dir, "site")))
			demo, contact := ServeDemo(t, dir, "--input", t.TempDir())
			admin, o := contact.As(t, wire.RoleAdmin), NewOfficer(t, contact)
			if got := Must(apiclient.JSON[wire.Status](t.Context(), admin, http.MethodGet, "/v1/status")); got.Ring1 != want.Status.Ring1 || got.Ring2 != want.Status.Ring2 || got.Ring3 < want.Status.Ring3 {
				t.Errorf("the status is %+v, want %+v", got, want.Status)
			}
			var named int64
			for _, object := range Objects(dir, rings.Local) {
				if bytes.Contains(Must(admin.Do(t.Context(), http.MethodGet, "/v1/captures/"+filepath.Base(object)+"/content", nil)), []byte(synthetic.NameMarker)) {
					named++
				}
			}
			if named != want.Status.Ring1 {
				t.Errorf("%d captures open, want %d", named, want.Status.Ring1)
			}
			o.Expect(0, "SYNTHETIC-00001", `{"id": "SYNTHETIC-00001"}`, "patient", "find")
			for command, said := range want.Says {
				o.Expect(0, said, "", strings.Fields(command)...)
			}
			for route, part := range want.Answers {
				if answer := Must(admin.Do(t.Context(), http.MethodGet, "/v1/"+route, nil)); !bytes.Contains(answer, []byte(part)) {
					t.Errorf("%s gives %s", route, answer)
				}
			}
			// The cloud builds it from every record in Ring 2.
			table := filepath.Join(t.TempDir(), "studies.csv")
			if o.Expect(0, "", "", "pull", "table", "studies", table); bytes.Count(Must(os.ReadFile(table)), []byte("\n")) != 1+int(want.Status.Ring2) {
				t.Errorf("Ring 2 gives\n%s", Must(os.ReadFile(table)))
			}
			log := filepath.Join(t.TempDir(), "audit.jsonl")
			Must(0, os.WriteFile(log, Must(admin.Do(t.Context(), http.MethodGet, "/v1/audit/export", nil)), 0o600))
			o.Expect(0, "", "", "audit", "verify", log, "--key", contact.AuditKey)
			demo.Stop()
		})
	}
}
