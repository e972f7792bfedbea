package pki

import (
	"crypto/tls"
	"crypto/x509"
	"net"
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const checkFiles = "check ca_file, cert_file and key_file in the settings"

var (
	errFile    = fault.New("tls_file", "cannot read a certificate or key", checkFiles)
	errPEM     = fault.New("tls_format", "the file holds no usable certificate, or its key does not match", checkFiles)
	errRole    = fault.New("tls_role", "the certificate was issued to another role", checkFiles)
	errExpired = fault.New("tls_expired", "the certificate has expired or is not yet valid",
		"check this machine's clock, or replace the certificate")
)

// Files names the PEM files of one machine.
type Files struct {
	CA          string `toml:"ca_file" path:"true"`
	Certificate string `toml:"cert_file" path:"true"`
	Key         string `toml:"key_file" path:"true"`
}

// Credentials are one machine's certificate and the authority that it trusts.
type Credentials struct {
	Pair
	CA    []byte
	roots *x509.CertPool
	own   tls.Certificate
}

// Load reads the files.
func (f Files) Load() (*Credentials, error) {
	credentials, err := f.read()
	if err != nil {
		return nil, err
	}
	if leaf, now := credentials.own.Leaf, time.Now(); now.Before(leaf.NotBefore) || now.After(leaf.NotAfter) {
		return nil, errExpired.About(f.Certificate)
	}
	return credentials, nil
}

func (f Files) read() (*Credentials, error) {
	var pems [3][]byte
	for i, path := range []string{f.CA, f.Certificate, f.Key} {
		var err error
		if pems[i], err = os.ReadFile(path); err != nil {
			return nil, errFile.About(path).Because(err)
		}
	}
	credentials, err := NewCredentials(pems[0], Pair{pems[1], pems[2]})
	if err != nil {
		return nil, errPEM.About(f.CA + ", " + f.Certificate + ", " + f.Key)
	}
	return credentials, nil
}

// LoadAs reads the files, and requires a certificate of the given role.
func (f Files) LoadAs(role rings.Code) (*Credentials, Identity, error) {
	credentials, err := f.Load()
	if err != nil {
		return nil, Identity{}, err
	}
	id, err := f.identify(credentials, role)
	return credentials, id, err
}

func (f Files) identify(credentials *Credentials, role rings.Code) (Identity, error) {
	id, err := identityOf(credentials.own.Leaf)
	if err == nil && id.Role != role {
		err = errRole.About(f.Certificate)
	}
	return id, err
}

// NewCredentials parses PEM that is in hand.
func NewCredentials(ca []byte, pair Pair) (*Credentials, error) {
	roots := x509.NewCertPool()
	own, err := tls.X509KeyPair(pair.Certificate, pair.Key)
	if err != nil || !roots.AppendCertsFromPEM(ca) {
		return nil, errPEM
	}
	return &Credentials{pair, ca, roots, own}, nil
}

// Expires returns when the machine's certificate ends.
func (c *Credentials) Expires() time.Time { return c.own.Leaf.NotAfter }

// Client presents the certificate and trusts the one authority alone.
func (c *Credentials) Client() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, RootCAs: c.roots, Certificates: []tls.Certificate{c.own}}
}

// Server asks nothing of clients.
func (c *Credentials) Server() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, Certificates: []tls.Certificate{c.own}}
}

// MutualServer admits only clients with a certificate from the authority.
func (c *Credentials) MutualServer() *tls.Config {
	config := c.Server()
	config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, c.roots
	return config
}

// Peer returns the identity that the other end of a connection proved.
func Peer(connection *tls.ConnectionState) (Identity, error) {
	if connection == nil || len(connection.VerifiedChains) == 0 {
		return Identity{}, ErrNoIdentity
	}
	return identityOf(connection.VerifiedChains[0][0])
}

// IsLoopback reports whether address, as host:port, stays on this machine.
func IsLoopback(address string) bool {
	host, _, err := net.SplitHostPort(address)
	return err == nil && (host == "localhost" || net.ParseIP(host).IsLoopback())
}
