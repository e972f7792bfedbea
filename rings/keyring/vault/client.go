package vault

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strings"
	"time"

	"github.com/hashicorp/vault/api"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/rings/keyring"
)

var (
	errAddress = fault.New("vault_address", "Vault's address is not a server's URL",
		"write keyring.vault.address as https://host:port, with no path or password")
	errPlaintext = fault.New("vault_plaintext", "Vault may be reached without TLS on this machine only",
		"start keyring.vault.address with https://")
	errMethod = fault.New("vault_sign_in", "there must be one way to sign in to Vault",
		"set keyring.vault.token_file, or else both role_id and secret_id_file")
	errMount = fault.New("vault_mount", "a mount or the namespace is not a path in Vault",
		"write keyring.vault.mount, approle_mount and namespace as words with / between them")
	errAuthority = fault.New("vault_authority", "cannot read Vault's certificate authority",
		"keyring.vault.ca_file must name a readable PEM file; leave it out to trust the system's authorities")
	errEnvironment = fault.New("vault_environment", "a VAULT_ variable in the environment is malformed",
		"unset it; Ringfence takes Vault's settings from keyring.vault alone")
)

var vaultPath = regexp.MustCompile(`^(\w[\w.-]*(/\w[\w.-]*)*)?$`)

// check never repeats the address in an error, since a wrong one may hold a password.
func check(cfg keyring.VaultConfig) error {
	u, err := url.Parse(cfg.Address)
	byToken, byRole := cfg.TokenFile != "", cfg.RoleID != ""
	switch {
	case err != nil || u.Scheme != "https" && u.Scheme != "http" || u.Hostname() == "" ||
		u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return errAddress
	case u.Scheme == "http" && !pki.IsLoopback(net.JoinHostPort(u.Hostname(), u.Port())):
		return errPlaintext.About(u.Host)
	case byToken == byRole || byRole != (cfg.SecretIDFile != ""):
		return errMethod
	case !vaultPath.MatchString(cfg.Mount) || !vaultPath.MatchString(cfg.AppRoleMount) || !vaultPath.MatchString(cfg.Namespace):
		return errMount
	}
	return nil
}

func newHTTPClient(caFile string) (*http.Client, error) {
	security := &tls.Config{MinVersion: tls.VersionTLS13}
	if caFile != "" {
		pem, err := os.ReadFile(caFile)
		security.RootCAs = x509.NewCertPool()
		if err != nil || !security.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errAuthority.About(caFile).Because(err)
		}
	}
	return &http.Client{
		Transport:     &http.Transport{TLSClientConfig: security, IdleConnTimeout: time.Minute, MaxIdleConnsPerHost: 32},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// newClient returns a client that never retries, since a repeated rotation is a second one.
func newClient(cfg keyring.VaultConfig, through *http.Client) (*api.Client, error) {
	client, err := api.NewClient(&api.Config{Address: cfg.Address, HttpClient: through, DisableRedirects: true})
	if err != nil {
		return nil, errEnvironment
	}
	// The library has taken a token, a namespace and headers from the environment.
	client.ClearToken()
	client.SetHeaders(http.Header{api.RequestHeaderName: {"true"}})
	if cfg.Namespace != "" {
		client.SetNamespace(cfg.Namespace)
	}
	return client, nil
}
