// Package sitekeys keeps a workstation's long-lived secrets in one file, each
// wrapped by the tenant's Ring 1 root.
package sitekeys

import (
	"encoding/json"
	"io"
	"os"

	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

const version = 1

var errFile = fault.New("site_keys", "cannot open the site's keys",
	"check that site_keys_file and keyring.file come from the same ringfenced init")

// Keys are the secrets.
type Keys struct {
	Intake    rings.Key // unwraps what edges send
	Index     rings.Key // makes the keyed hashes that the catalog is searched by
	Audit     rings.Key // signs audit checkpoints
	Authority rings.Key // seals the certificate authority's private key
}

func (k *Keys) byName() map[string]*rings.Key {
	return map[string]*rings.Key{"intake": &k.Intake, "index": &k.Index, "audit": &k.Audit, "authority": &k.Authority}
}

const authorityContext = "authority key"

var errAuthority = fault.New("authority_key_file", "cannot open the key of the site's authority",
	"check that authority_key_file and site_keys_file come from the same ringfenced init")

// SealAuthority returns the stored form of the authority's private key.
func (k *Keys) SealAuthority(authority *pki.Authority) []byte {
	return sealed.Encrypt(k.Authority, authority.Key, authorityContext)
}

// OpenAuthority reads what [Keys.SealAuthority] returned.
func (k *Keys) OpenAuthority(path string, certificate []byte) (*pki.Authority, error) {
	key, err := os.ReadFile(path)
	if err == nil {
		key, err = sealed.Decrypt(k.Authority, key, authorityContext)
	}
	if err != nil {
		return nil, errAuthority.About(path).Because(err)
	}
	return pki.OpenAuthority(pki.Pair{Certificate: certificate, Key: key})
}

type file struct {
	Version int               `json:"version"`
	Wrapped map[string][]byte `json:"wrapped"`
}

// Create writes fresh keys to a new file.
func Create(path string, roots *keyring.Keyring, tenant rings.ID) (Keys, error) {
	var keys Keys
	stored := file{version, map[string][]byte{}}
	for name, key := range keys.byName() {
		*key = rings.NewKey()
		wrapped, err := roots.Wrap(keyring.Root{Tenant: tenant, Ring: rings.Local}, *key, "site key "+name)
		if err != nil {
			return Keys{}, err
		}
		stored.Wrapped[name] = wrapped
	}
	return keys, durable.Create(path, func(w io.Writer) error { return json.NewEncoder(w).Encode(stored) })
}

// Open reads what [Create] wrote.
func Open(path string, roots *keyring.Keyring, tenant rings.ID) (Keys, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Keys{}, errFile.About(path).Because(err)
	}
	var stored file
	if json.Unmarshal(data, &stored) != nil || stored.Version != version {
		return Keys{}, errFile.About(path)
	}
	var keys Keys
	for name, key := range keys.byName() {
		*key, err = roots.Unwrap(keyring.Root{Tenant: tenant, Ring: rings.Local}, stored.Wrapped[name], "site key "+name)
		if err != nil {
			return Keys{}, errFile.About(path).Because(err)
		}
	}
	return keys, nil
}
