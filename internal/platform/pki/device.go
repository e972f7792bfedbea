package pki

import (
	"crypto/tls"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errRenewed = fault.New("bad_renewal", "the new certificate is not this device's",
	"check that the edge and the workstation run compatible releases")

// A Device holds an edge's credentials, which are renewed while it runs.
type Device struct {
	Identity
	files   Files
	current atomic.Pointer[Credentials]
}

// LoadDevice accepts a certificate that has expired, since an edge must go on
// capturing until someone enrols it again.
func (f Files) LoadDevice() (*Device, error) {
	credentials, err := f.read()
	if err != nil {
		return nil, err
	}
	device := &Device{files: f}
	device.current.Store(credentials)
	device.Identity, err = f.identify(credentials, RoleEdge)
	return device, err
}

// Client presents whichever certificate is the latest.
func (d *Device) Client() *tls.Config {
	config := d.current.Load().Client()
	config.Certificates = nil
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		return &d.current.Load().own, nil
	}
	return config
}

// Validity returns the span of the certificate, and the middle of its life, when it should be renewed.
func (d *Device) Validity() (from, renew, until time.Time) {
	leaf := d.current.Load().own.Leaf
	issued := leaf.NotBefore.Add(clockSlack)
	return leaf.NotBefore, issued.Add(leaf.NotAfter.Sub(issued) / 2), leaf.NotAfter
}

// Renew stores a new certificate for the same key, and presents it from now on.
func (d *Device) Renew(certificate []byte) error {
	old := d.current.Load()
	renewed, err := NewCredentials(old.CA, Pair{certificate, old.Key})
	if err != nil {
		return errRenewed
	}
	if id, err := identityOf(renewed.own.Leaf); err != nil || id != d.Identity {
		return errRenewed
	}
	if err := durable.WriteFile(d.files.Certificate, certificate); err != nil {
		return fault.Wrap(err, "store the renewed certificate")
	}
	d.current.Store(renewed)
	return nil
}
