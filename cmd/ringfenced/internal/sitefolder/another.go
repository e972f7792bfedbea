package sitefolder

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

const workstationSettings = "workstation.toml"

var errFirstSettings = fault.New("site_settings", "cannot copy the first workstation's settings", "save that file as UTF-8")

// First is what a new workstation takes from one that exists.
type First struct {
	Settings, SiteKeysFile, AuthorityKeyFile string
	TLS                                      pki.Files
	Roots                                    *keyring.Keyring
	InVault                                  bool
	// Temporal is the outside server's address, or without one TemporalListen is the embedded one's.
	Temporal, TemporalListen string
}

// Added says where a new workstation's files are.
type Added struct {
	ID                   rings.ID
	Settings, AccessFile string
}

// AddWorkstation makes another workstation of first's tenant in dir, which must be new or empty.
// It shares the authority, Ring 2 and Temporal. Its Ring 1, catalog, audit log and site keys are its own.
func AddWorkstation(dir, host string, first First) (Added, error) {
	added := Added{rings.NewID(), filepath.Join(dir, workstationSettings), filepath.Join(dir, accessFile)}
	return added, makeFolder(dir, host, func(draft Site, host string) error { return first.fill(string(draft), host, added.ID) })
}

func (first First) fill(dir, host string, id rings.ID) error {
	credentials, identity, err := first.TLS.LoadAs(pki.RoleWorkstation)
	if err != nil {
		return err
	}
	theirs, err := sitekeys.Open(first.SiteKeysFile, first.Roots, identity.Tenant)
	if err != nil {
		return err
	}
	authority, err := theirs.OpenAuthority(first.AuthorityKeyFile, credentials.CA)
	if err != nil {
		return err
	}
	pair, err := authority.Issue(pki.Identity{Tenant: identity.Tenant, Role: pki.RoleWorkstation, ID: id}, slices.Compact([]string{host, loopback, "::1", "localhost"})...)
	if err != nil {
		return err
	}
	roots, err := first.rootsFor(dir, identity.Tenant)
	if err != nil {
		return err
	}
	secrets, err := sitekeys.Create(filepath.Join(dir, "site-keys.json"), roots, identity.Tenant)
	if err != nil {
		return err
	}
	signer, err := audit.NewSigner(identity.Tenant, secrets.Audit)
	if err != nil {
		return err
	}
	access := Access{Version: accessVersion, Tenant: identity.Tenant, AuditKey: signer.PublicKey, Tokens: map[rings.Code]string{}}
	var accounts []section
	for _, role := range wire.Roles {
		access.Tokens[role] = "rf_" + rand.Text()
		accounts = append(accounts, section{"id": rings.NewID(), "role": role, "token_sha256": wire.TokenHash(access.Tokens[role])})
	}
	tokens, tokensErr := json.MarshalIndent(access, "", "  ")
	settings, err := first.settingsFor(dir, accounts)
	err = errors.Join(err, tokensErr)
	for name, content := range map[string][]byte{
		"ca.pem": authority.Certificate, "cert.pem": pair.Certificate, "key.pem": pair.Key, "ca-key.sealed": secrets.SealAuthority(authority),
		accessFile: append(tokens, '\n'), workstationSettings: settings,
	} {
		err = cmp.Or(err, durable.WriteFile(filepath.Join(dir, name), content))
	}
	return err
}

// rootsFor writes a keyring that shares the Ring 2 root alone. In Vault the roots are the tenant's, and stay there.
func (first First) rootsFor(dir string, tenant rings.ID) (*keyring.Keyring, error) {
	if first.InVault {
		return first.Roots, nil
	}
	own, err := first.Roots.Share(keyring.Root{Tenant: tenant, Ring: rings.Features}, keyring.Root{Tenant: tenant, Ring: rings.Local}, keyring.AuditRoot(tenant))
	if err != nil {
		return nil, err
	}
	files := keyring.Config{File: filepath.Join(dir, "keyring.json"), PassphraseFile: filepath.Join(dir, "passphrase")}
	if err := durable.WriteFile(files.PassphraseFile, []byte(rand.Text()+"\n")); err != nil {
		return nil, err
	}
	return own, own.Create(files)
}

type section = map[string]any

func sectionOf(parent section, name string) section {
	if found, ok := parent[name].(section); ok {
		return found
	}
	return section{}
}

// settingsFor keeps the sections that are the tenant's, and writes the rest anew.
func (first First) settingsFor(dir string, accounts []section) ([]byte, error) {
	var theirs section
	text, err := os.ReadFile(first.Settings)
	if err != nil || toml.Unmarshal(bytes.TrimPrefix(text, []byte("\ufeff")), &theirs) != nil {
		return nil, errFirstSettings.About(first.Settings)
	}
	from, err := filepath.Abs(filepath.Dir(first.Settings))
	if err != nil {
		return nil, err
	}
	rebase(theirs, from, dir)
	own := section{
		"data_dir": "data", "site_keys_file": "site-keys.json", "authority_key_file": "ca-key.sealed",
		"tls":     section{"ca_file": "ca.pem", "cert_file": "cert.pem", "key_file": "key.pem"},
		"keyring": section{"file": "keyring.json", "passphrase_file": "passphrase"},
		"ring1":   section{"folder": "store"},
		"intake":  section{"listen": "127.0.0.1:8444"},
		"mqtt":    section{"listen": "127.0.0.1:8883"},
		"api":     section{"listen": "127.0.0.1:8443", "accounts": accounts},
		// Two workstations that rotated Ring 2's root would each make another next generation.
		"keys": section{"cloud_keyring_file": ""},
	}
	for _, name := range []string{"ring2", "gate", "consent", "retention", "releases", "destinations", "catalog", "temporal"} {
		if value, set := theirs[name]; set {
			own[name] = value
		}
	}
	if first.InVault {
		own["keyring"] = section{"vault": sectionOf(sectionOf(theirs, "keyring"), "vault")}
	}
	if address, outside := sectionOf(theirs, "mqtt")["address"]; outside {
		own["mqtt"] = section{"address": address}
	}
	delete(sectionOf(sectionOf(own, "catalog"), "postgres"), "schema")
	temporal := sectionOf(own, "temporal")
	delete(temporal, "listen")
	own["temporal"], temporal["address"] = temporal, cmp.Or(first.Temporal, strings.Replace(first.TemporalListen, "0.0.0.0", loopback, 1))
	text, err = toml.Marshal(own)
	return append([]byte("# Another workstation's settings. Relative paths start at this file's folder. docs/guides/scale.md says what it shares.\n"), text...), err
}

// rebase makes the relative paths in value, which start at from, start at to.
func rebase(value any, from, to string) {
	if list, ok := value.([]any); ok {
		for _, item := range list {
			rebase(item, from, to)
		}
	}
	settings, _ := value.(section)
	for key, value := range settings {
		path, _ := value.(string)
		if path == "" || key != "folder" && !strings.HasSuffix(key, "_file") || filepath.IsAbs(path) || path[0] == '~' {
			rebase(value, from, to)
		} else if moved, err := filepath.Rel(to, filepath.Join(from, path)); err == nil {
			settings[key] = moved
		}
	}
}
