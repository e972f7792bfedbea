// Package sitekeys keeps a workstation's long-lived secrets in one file, each
// wrapped by the tenant's Ring 1 root.
package sitekeys

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

const version = 1

var errFile = fault.New("site_keys", "cannot open the site's keys",
	"check that site_keys_file and keyring.file come from the same ringfenced init, and that keyring.vault is as it was")

var errUnwritable = fault.New("site_keys_unwritable", "cannot rewrite the site's keys under the new root",
	"let this user write to the folder of site_keys_file")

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

func purposeOf(name string) string { return "site key " + name }

func rootOf(tenant rings.ID) keyring.Root { return keyring.Root{Tenant: tenant, Ring: rings.Local} }

func (f file) write(w io.Writer) error { return json.NewEncoder(w).Encode(f) }

func read(path string) (stored file, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return file{}, errFile.About(path).Because(err)
	}
	if json.Unmarshal(data, &stored) != nil || stored.Version != version {
		return file{}, errFile.About(path)
	}
	return stored, nil
}

// Create writes fresh keys to a new file.
func Create(path string, roots *keyring.Keyring, tenant rings.ID) (Keys, error) {
	var keys Keys
	stored := file{version, map[string][]byte{}}
	for name, key := range keys.byName() {
		*key = rings.NewKey()
		wrapped, err := roots.Wrap(rootOf(tenant), *key, purposeOf(name))
		if err != nil {
			return Keys{}, err
		}
		stored.Wrapped[name] = wrapped
	}
	return keys, durable.Create(path, stored.write)
}

// Open reads what [Create] wrote.
func Open(path string, roots *keyring.Keyring, tenant rings.ID) (Keys, error) {
	stored, err := read(path)
	if err != nil {
		return Keys{}, err
	}
	var keys Keys
	for name, key := range keys.byName() {
		*key, err = roots.Unwrap(rootOf(tenant), stored.Wrapped[name], purposeOf(name))
		if errors.Is(err, keyring.ErrUnavailable) {
			return Keys{}, err
		}
		if err != nil {
			return Keys{}, errFile.About(path).Because(err)
		}
	}
	return keys, nil
}

// Behind counts the keys in the file that latest did not wrap.
func Behind(path string, latest keyring.Generation) (count int64, err error) {
	stored, err := read(path)
	for _, wrapped := range stored.Wrapped {
		if !bytes.HasPrefix(wrapped, latest.Prefix()) {
			count++
		}
	}
	return count, err
}

// Rewrap replaces the file with one that has the same keys under the root's latest generation.
func Rewrap(ctx context.Context, path string, roots *keyring.Keyring, tenant rings.ID) error {
	stored, err := read(path)
	if err != nil {
		return err
	}
	for name, wrapped := range stored.Wrapped {
		if stored.Wrapped[name], err = roots.Rewrap(ctx, rootOf(tenant), wrapped, purposeOf(name)); err != nil {
			return err
		}
	}
	target, err := filepath.EvalSymlinks(path)
	if err == nil {
		err = durable.Replace(target, stored.write)
	}
	if err != nil {
		return errUnwritable.Because(err)
	}
	return nil
}
