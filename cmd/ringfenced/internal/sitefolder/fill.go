package sitefolder

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
)

var roles = []rings.Code{pki.RoleEdge, pki.RoleWorkstation, pki.RoleCloud}

// fill writes a new tenant's files into an empty folder.
func fill(s Site, host string) error {
	tenant := rings.NewID()
	if err := errors.Join(
		durable.MkdirAll(s.file(pki.RoleEdge, "inbox")),
		durable.MkdirAll(s.file(pki.RoleWorkstation, "")),
		durable.MkdirAll(s.file(pki.RoleCloud, "")),
	); err != nil {
		return err
	}
	secrets, err := writeKeys(s, tenant)
	if err != nil {
		return err
	}
	if err := writeCertificates(s, tenant, host, secrets); err != nil {
		return err
	}
	signer, err := audit.NewSigner(tenant, secrets.Audit)
	if err != nil {
		return err
	}
	access := Access{Version: accessVersion, Tenant: tenant, AuditKey: signer.PublicKey, Tokens: map[rings.Code]string{}}
	for _, role := range wire.Roles {
		access.Tokens[role] = "rf_" + rand.Text()
	}
	text, err := json.MarshalIndent(access, "", "  ")
	if err != nil {
		return err
	}
	return errors.Join(durable.WriteFile(s.AccessFile(), append(text, '\n')), writeSettings(s, host, access))
}

func writeKeys(s Site, tenant rings.ID) (sitekeys.Keys, error) {
	ring2 := keyring.Root{Tenant: tenant, Ring: rings.Features}
	all := keyring.Generate(keyring.Root{Tenant: tenant, Ring: rings.Local}, ring2, keyring.AuditRoot(tenant))
	cloudOnly, err := all.Only(ring2)
	if err != nil {
		return sitekeys.Keys{}, err
	}
	for role, keys := range map[rings.Code]*keyring.Keyring{pki.RoleWorkstation: all, pki.RoleCloud: cloudOnly} {
		files := keyring.Config{File: s.file(role, "keyring.json"), PassphraseFile: s.file(role, "passphrase")}
		if err := durable.WriteFile(files.PassphraseFile, []byte(rand.Text()+"\n")); err != nil {
			return sitekeys.Keys{}, err
		}
		if err := keys.Create(files); err != nil {
			return sitekeys.Keys{}, err
		}
	}
	secrets, err := sitekeys.Create(s.file(pki.RoleWorkstation, "site-keys.json"), all, tenant)
	if err != nil {
		return sitekeys.Keys{}, err
	}
	intake, err := wire.NewIntakeSecret(secrets.Intake)
	if err != nil {
		return sitekeys.Keys{}, err
	}
	return secrets, durable.WriteFile(s.file(pki.RoleEdge, "intake.pub"), []byte(intake.PublicKey()+"\n"))
}

func writeCertificates(s Site, tenant rings.ID, host string, secrets sitekeys.Keys) error {
	authority, err := pki.NewAuthority()
	if err != nil {
		return err
	}
	for _, role := range roles {
		var serves []string
		if role == pki.RoleWorkstation {
			serves = slices.Compact([]string{host, loopback, "::1", "localhost"})
		}
		pair, err := authority.Issue(pki.Identity{Tenant: tenant, Role: role, ID: rings.NewID()}, serves...)
		if err != nil {
			return err
		}
		if err := errors.Join(
			durable.WriteFile(s.file(role, "ca.pem"), authority.Certificate),
			durable.WriteFile(s.file(role, "cert.pem"), pair.Certificate),
			durable.WriteFile(s.file(role, "key.pem"), pair.Key),
		); err != nil {
			return err
		}
	}
	// Without it the site could never issue another certificate.
	return durable.WriteFile(s.file(pki.RoleWorkstation, "ca-key.sealed"), secrets.SealAuthority(authority))
}
