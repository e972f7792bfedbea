package pki

import (
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errNotRenewable = fault.New("not_renewable", "this is not the certificate of a workstation or a cloud worker of this site",
	"name a cert.pem that ringfenced init made here; an edge renews its own")

// RenewFile replaces a certificate that a made, expired or not, with one for the same key and names.
func (a *Authority) RenewFile(path string) (until time.Time, err error) {
	text, err := os.ReadFile(path)
	block, _ := pem.Decode(text)
	if err != nil || block == nil {
		return until, errPEM.About(path).Because(err)
	}
	old, err := x509.ParseCertificate(block.Bytes)
	if err != nil || old.CheckSignatureFrom(a.certificate) != nil {
		return until, errNotRenewable.About(path)
	}
	// An edge's renewal goes through the workstation, which refuses it once revoked.
	id, err := identityOf(old)
	if err != nil || id.Role == RoleEdge {
		return until, errNotRenewable.About(path)
	}
	template := clientTemplate(id)
	template.DNSNames, template.IPAddresses, template.ExtKeyUsage = old.DNSNames, old.IPAddresses, old.ExtKeyUsage
	template.NotBefore = time.Now().Add(-clockSlack)
	template.NotAfter = template.NotBefore.Add(leafLife)
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, old.PublicKey, a.key)
	if err == nil {
		err = durable.WriteFile(path, certificatePEM(der))
	}
	return template.NotAfter, fault.Wrap(err, "renew a certificate")
}
