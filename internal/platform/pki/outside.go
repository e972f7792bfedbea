package pki

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const outsideTime = 10 * time.Second

var errOutsideCA = fault.New("ca_file", "cannot read a file of certificate authorities", "name a PEM file, or none to trust the system's authorities")

// OutsideClient returns a client for someone else's server, which trusts the
// authorities in caFile alone if there is one. It uses no proxy and follows no
// redirect, so it reaches only what was configured. dial may be nil.
func OutsideClient(caFile string, dial func(ctx context.Context, network, address string) (net.Conn, error)) (*http.Client, error) {
	security := &tls.Config{MinVersion: tls.VersionTLS12}
	if caFile != "" {
		authorities, err := os.ReadFile(caFile)
		if security.RootCAs = x509.NewCertPool(); err != nil || !security.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, errOutsideCA.About(caFile).Because(err)
		}
	}
	return &http.Client{
		Timeout: outsideTime, Transport: &http.Transport{DialContext: dial, TLSClientConfig: security, IdleConnTimeout: time.Minute},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}
