package vault

import (
	"crypto/tls"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/hashicorp/vault/api"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

// An operator can mend each of these, so each is [keyring.ErrUnavailable].
var (
	errSealed = fault.New("vault_sealed", "Vault is sealed or not ready",
		"unseal it; work resumes by itself").Because(keyring.ErrUnavailable)
	errAway = fault.New("vault_away", "Vault does not answer",
		"check keyring.vault.address and the network, and that Vault runs and offers TLS 1.3").Because(keyring.ErrUnavailable)
	errUntrusted = fault.New("vault_untrusted", "Vault's certificate is not trusted",
		"check keyring.vault.ca_file, the host name in its address and this machine's clock").Because(keyring.ErrUnavailable)
	errDenied = fault.New("vault_denied", "Vault denied the request",
		"check that the token is current, and has the policy that 'ringfence key policy' prints").Because(keyring.ErrUnavailable)
	errLogin = fault.New("vault_login", "Vault refused the AppRole sign-in",
		"check keyring.vault.role_id, and put a current secret id in secret_id_file").Because(keyring.ErrUnavailable)
	errSecretFile = fault.New("vault_secret_file", "cannot read Vault's token or secret id",
		"keyring.vault.token_file or secret_id_file must name a readable file that holds it alone").Because(keyring.ErrUnavailable)
	errMissing = fault.New("vault_key_missing", "Vault has no such key, or no transit engine at that mount",
		"check keyring.vault.mount; the workstation makes the keys when it first starts").Because(keyring.ErrUnavailable)
	errVersion = fault.New("vault_key_version", "Vault does not offer the version of the key that is needed",
		"lower the key's min_decryption_version, or restore a later snapshot of Vault").Because(keyring.ErrUnavailable)
	errReply = fault.New("vault_reply", "Vault did not carry out the request",
		"look in its log; the address must be that of a server which does not redirect").Because(keyring.ErrUnavailable)
)

var errNotDerived = fault.New("vault_key_kind", "a key in Vault is not a derived key, so it would ignore what a wrapped key is for",
	"if it has wrapped nothing, delete it and let the workstation make it")

// explain calls damage only what Vault itself calls so.
func explain(err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return errUntrusted
	}
	reply, answered := errors.AsType[*api.ResponseError](err)
	says := func(phrases ...string) bool {
		text := strings.Join(reply.Errors, "\n")
		return reply.StatusCode == http.StatusBadRequest && slices.ContainsFunc(phrases, func(p string) bool { return strings.Contains(text, p) })
	}
	switch {
	case !answered:
		return errAway
	case reply.StatusCode == http.StatusServiceUnavailable:
		return errSealed
	case reply.StatusCode == http.StatusForbidden:
		return errDenied
	case reply.StatusCode == http.StatusNotFound, says("key not found"):
		return errMissing
	case says("too old", "too new"):
		return errVersion
	case says("message authentication failed", "invalid ciphertext"):
		return sealed.ErrDamaged
	}
	return errReply.With("HTTP status", int64(reply.StatusCode))
}
