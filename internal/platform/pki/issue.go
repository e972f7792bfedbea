package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// ErrRequest reports a certificate request that cannot be granted.
var ErrRequest = fault.New("bad_certificate_request", "the certificate request is malformed, or not for a P-256 key",
	"enrol with ringfence-edge of a compatible release")

var errAuthority = fault.New("authority_key", "the authority's key does not belong to its certificate",
	"check that authority_key_file and tls.ca_file come from the same ringfenced init")

// OpenAuthority returns the authority that [NewAuthority] made.
func OpenAuthority(pair Pair) (*Authority, error) {
	parsed, err := tls.X509KeyPair(pair.Certificate, pair.Key)
	key, isECDSA := parsed.PrivateKey.(*ecdsa.PrivateKey)
	if err != nil || !isECDSA {
		return nil, errAuthority
	}
	return &Authority{pair, parsed.Leaf, key}, nil
}

// Fingerprint is what a new device pins.
func (a *Authority) Fingerprint() [sha256.Size]byte { return sha256.Sum256(a.certificate.Raw) }

// Certify makes a client certificate, as PEM, for a key that stays with its holder.
func (a *Authority) Certify(id Identity, key crypto.PublicKey, life time.Duration) ([]byte, error) {
	template := clientTemplate(id)
	template.NotBefore, template.NotAfter = time.Now().Add(-clockSlack), time.Now().Add(life)
	der, err := x509.CreateCertificate(rand.Reader, template, a.certificate, key, a.key)
	return certificatePEM(der), fault.Wrap(err, "issue a certificate")
}

// NewRequest makes a key, as PEM, and a request for its certificate.
func NewRequest() (keyPEM, request []byte, err error) {
	key, keyPEM, err := newKey()
	if err == nil {
		request, err = x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, key)
	}
	return keyPEM, request, err
}

// RequestedKey returns the key whose holder signed request.
func RequestedKey(request []byte) (crypto.PublicKey, error) {
	parsed, err := x509.ParseCertificateRequest(request)
	if err != nil || parsed.CheckSignature() != nil {
		return nil, ErrRequest
	}
	if key, ok := parsed.PublicKey.(*ecdsa.PublicKey); !ok || key.Curve != elliptic.P256() {
		return nil, ErrRequest
	}
	return parsed.PublicKey, nil
}

func newKey() (*ecdsa.PrivateKey, []byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

func certificatePEM(der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
}
