package pki

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// The ways in which a server fails a [Pin].
var (
	ErrOtherSite = fault.New("other_site", "the server is not the workstation that made this token",
		"check the address, and that no proxy stands in between; the token was not sent")
	ErrServerName = fault.New("server_name", "the workstation's certificate does not cover this address, or this machine's clock is wrong",
		"use the name that was given to 'ringfenced init --host', and check the date; the token was not sent")
)

// OpenServer is [Credentials.MutualServer] for a port on which devices also
// enrol: it admits a caller with no certificate, and shows the authority's.
func (c *Credentials) OpenServer() *tls.Config {
	config := c.MutualServer()
	config.ClientAuth = tls.VerifyClientCertIfGiven
	if authority, _ := pem.Decode(c.CA); authority != nil {
		chain := &config.Certificates[0].Certificate
		*chain = append(slices.Clone(*chain), authority.Bytes)
	}
	return config
}

// A Pin trusts a workstation by the fingerprint of its authority alone.
type Pin struct {
	Fingerprint [sha256.Size]byte
	Host        string
	// CA is the authority's certificate, as PEM, once a connection has proved it.
	CA []byte
}

// Client returns the settings for one connection at a time.
func (p *Pin) Client() *tls.Config {
	//nolint:gosec // There is no root to verify against until the server has shown it.
	return &tls.Config{MinVersion: tls.VersionTLS13, InsecureSkipVerify: true, VerifyConnection: p.verify}
}

func (p *Pin) verify(connection tls.ConnectionState) error {
	chain := connection.PeerCertificates
	at := slices.IndexFunc(chain, func(c *x509.Certificate) bool { return sha256.Sum256(c.Raw) == p.Fingerprint })
	if at < 1 || chain[0].CheckSignatureFrom(chain[at]) != nil {
		return ErrOtherSite
	}
	if id, err := identityOf(chain[0]); err != nil || id.Role != RoleWorkstation {
		return ErrOtherSite
	}
	roots := x509.NewCertPool()
	roots.AddCert(chain[at])
	if _, err := chain[0].Verify(x509.VerifyOptions{Roots: roots, DNSName: p.Host}); err != nil {
		return ErrServerName
	}
	p.CA = certificatePEM(chain[at].Raw)
	return nil
}
