// Package pki is a site's own certificate authority and the TLS 1.3 settings
// built on it. A certificate says which tenant, role and machine it belongs to.
package pki

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// The roles that a certificate can name.
const (
	RoleEdge        rings.Code = "edge"
	RoleWorkstation rings.Code = "workstation"
	RoleCloud       rings.Code = "cloud"
)

const (
	identityScheme = "ringfence"
	authorityLife  = 10 * 365 * 24 * time.Hour
	leafLife       = 825 * 24 * time.Hour // the longest that Apple's systems accept
	clockSlack     = 24 * time.Hour
)

// ErrNoIdentity reports a certificate that was not issued to a Ringfence machine.
var ErrNoIdentity = fault.New("no_identity", "the certificate names no Ringfence tenant, role and machine",
	"use the certificate that ringfenced init made for this role")

// An Identity is what a certificate says of its holder.
type Identity struct {
	Tenant rings.ID
	Role   rings.Code
	ID     rings.ID
}

func (id Identity) uri() *url.URL {
	return &url.URL{Scheme: identityScheme, Host: id.Tenant.String(), Path: "/" + string(id.Role) + "/" + id.ID.String()}
}

func identityOf(certificate *x509.Certificate) (Identity, error) {
	for _, uri := range certificate.URIs {
		for _, role := range []rings.Code{RoleEdge, RoleWorkstation, RoleCloud} {
			machine, isRole := strings.CutPrefix(uri.Path, "/"+string(role)+"/")
			tenant, tenantErr := rings.ParseID(uri.Host)
			id, idErr := rings.ParseID(machine)
			if uri.Scheme == identityScheme && isRole && tenantErr == nil && idErr == nil {
				return Identity{tenant, role, id}, nil
			}
		}
	}
	return Identity{}, ErrNoIdentity
}

// A Pair is a certificate and its private key, as PEM.
type Pair struct{ Certificate, Key []byte }

// An Authority issues certificates.
type Authority struct {
	Pair
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

// NewAuthority makes a self-signed authority.
func NewAuthority() (*Authority, error) {
	return issue(&x509.Certificate{
		Subject: pkix.Name{CommonName: "Ringfence site " + rings.NewID().String()},
		IsCA:    true, BasicConstraintsValid: true, MaxPathLenZero: true,
		KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
	}, authorityLife, nil)
}

func clientTemplate(id Identity) *x509.Certificate {
	return &x509.Certificate{
		Subject: pkix.Name{CommonName: id.ID.String()}, URIs: []*url.URL{id.uri()},
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
}

// Issue makes a client certificate. With hosts, it also serves those names and addresses.
func (a *Authority) Issue(id Identity, hosts ...string) (Pair, error) {
	template := clientTemplate(id)
	if len(hosts) > 0 {
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	for _, host := range hosts {
		if ip := net.ParseIP(host); ip != nil {
			template.IPAddresses = append(template.IPAddresses, ip)
		} else {
			template.DNSNames = append(template.DNSNames, host)
		}
	}
	leaf, err := issue(template, leafLife, a)
	if err != nil {
		return Pair{}, fault.Wrap(err, "issue a certificate")
	}
	return leaf.Pair, nil
}

// issue signs template by parent, or by its own new key if parent is nil.
func issue(template *x509.Certificate, life time.Duration, parent *Authority) (*Authority, error) {
	key, keyPEM, err := newKey()
	if err != nil {
		return nil, err
	}
	template.NotBefore = time.Now().Add(-clockSlack)
	template.NotAfter = template.NotBefore.Add(life)
	if parent == nil {
		parent = &Authority{certificate: template, key: key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, parent.certificate, &key.PublicKey, parent.key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return &Authority{Pair{certificatePEM(der), keyPEM}, certificate, key}, nil
}
