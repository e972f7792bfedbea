package pki

import (
	"crypto/tls"
	"crypto/x509"
	"os"
)

// ForEquipment returns TLS settings for a clinic's own scanners, cameras and
// brokers, or nil if f is unset. They know other authorities than the site's,
// and often nothing later than TLS 1.2. With a CA, the other end must show a
// certificate from it.
func (f Files) ForEquipment() (*tls.Config, error) {
	if f == (Files{}) {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	own, err := tls.LoadX509KeyPair(f.Certificate, f.Key)
	if err != nil {
		return nil, errPEM.About(f.Certificate + ", " + f.Key).Because(err)
	}
	config.Certificates = []tls.Certificate{own}
	if f.CA == "" {
		return config, nil
	}
	authority, err := os.ReadFile(f.CA)
	roots := x509.NewCertPool()
	if err != nil || !roots.AppendCertsFromPEM(authority) {
		return nil, errPEM.About(f.CA).Because(err)
	}
	config.RootCAs, config.ClientCAs, config.ClientAuth = roots, roots, tls.RequireAndVerifyClientCert
	return config, nil
}
