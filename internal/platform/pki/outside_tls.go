package pki

import (
	"crypto/tls"
	"crypto/x509"
	"os"
	"time"
)

// ForOutside returns a client's settings for a server that is not Ringfence's. Without
// CA it trusts the system's authorities, and without Certificate and Key it presents none.
func (f Files) ForOutside() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS13}
	if f.CA != "" {
		pem, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, errFile.About(f.CA).Because(err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, errPEM.About(f.CA)
		}
	}
	if f.Certificate != "" || f.Key != "" {
		own, err := tls.LoadX509KeyPair(f.Certificate, f.Key)
		if err != nil {
			return nil, errPEM.About(f.Certificate + ", " + f.Key).Because(err)
		}
		if now := time.Now(); now.Before(own.Leaf.NotBefore) || now.After(own.Leaf.NotAfter) {
			return nil, errExpired.About(f.Certificate)
		}
		config.Certificates = []tls.Certificate{own}
	}
	return config, nil
}
