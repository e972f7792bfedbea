package workstation

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/testing/flowtest"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// leastSettings writes no more than a workstation needs to be put together, and loads it.
func leastSettings(t *testing.T) Config {
	dir, tenant, authority := t.TempDir(), rings.NewID(), Must(pki.NewAuthority())
	roots := keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Local}, keyring.Root{Tenant: tenant, Ring: rings.Features}, keyring.AuditRoot(tenant))
	secrets := Must(sitekeys.Create(filepath.Join(dir, "site-keys.json"), roots, tenant))
	pair := Must(authority.Issue(pki.Identity{Tenant: tenant, Role: pki.RoleWorkstation, ID: rings.NewID()}, "127.0.0.1"))
	for name, content := range map[string][]byte{
		"ca.pem": authority.Certificate, "cert.pem": pair.Certificate, "key.pem": pair.Key, "ca-key.sealed": secrets.SealAuthority(authority),
		"passphrase": []byte(rand.Text()), "workstation.toml": []byte(`data_dir = "data"
site_keys_file = "site-keys.json"
authority_key_file = "ca-key.sealed"
tls = {ca_file = "ca.pem", cert_file = "cert.pem", key_file = "key.pem"}
keyring = {file = "keyring.json", passphrase_file = "passphrase"}
ring1.folder = "ring1"
ring2.folder = "ring2"
`),
	} {
		Must(0, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	cfg := Must(LoadConfig(filepath.Join(dir, "workstation.toml")))
	Must(0, roots.Create(cfg.Keyring))
	return cfg
}

// The workflows come from a workstation that has been put together, so that a new one cannot be overlooked.
func TestSavedHistoriesReplay(t *testing.T) {
	s := &station{cfg: leastSettings(t), log: safelog.Discard()}
	t.Cleanup(func() {
		for _, closePart := range s.closers {
			Must(0, closePart())
		}
	})
	Must(0, s.openIdentity(t.Context()))
	Must(0, s.assemble(t.Context()))
	flowtest.Replay(t, s.registrations...)
}
