package harness

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

// A Site is a folder as "ringfenced init" lays it out.
type Site string

// InitSite makes one in dir.
func InitSite(t *testing.T, dir string, flags ...string) Site {
	t.Helper()
	Ringfenced(t, nil, append([]string{"init", dir}, flags...)...).WantExit(0)
	return Site(dir)
}

// Path returns a path inside the folder.
func (s Site) Path(parts ...string) string {
	return filepath.Join(append([]string{string(s)}, parts...)...)
}

// Settings returns the path of a role's settings file.
func (s Site) Settings(role rings.Code) string { return s.Path(string(role), string(role)+".toml") }

// TLS names a role's certificate, its key and the authority.
func (s Site) TLS(role rings.Code) pki.Files {
	return pki.Files{CA: s.Path(string(role), "ca.pem"), Certificate: s.Path(string(role), "cert.pem"), Key: s.Path(string(role), "key.pem")}
}

// Keyring names a role's file of root keys.
func (s Site) Keyring(role rings.Code) keyring.Config {
	return keyring.Config{File: s.Path(string(role), "keyring.json"), PassphraseFile: s.Path(string(role), "passphrase")}
}

// Access is access.json.
type Access struct {
	Tenant   rings.ID              `json:"tenant"`
	AuditKey string                `json:"audit_key"`
	Tokens   map[rings.Code]string `json:"tokens"`
}

// Access reads that file.
func (s Site) Access() (access Access) {
	Must(0, json.Unmarshal(Must(os.ReadFile(s.Path("access.json"))), &access))
	return access
}
