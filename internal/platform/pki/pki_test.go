package pki_test

import (
	"crypto/tls"
	"net"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/testing/pkitest"
)

// handshake returns who the server takes the client for.
func handshake(t *testing.T, server, client *tls.Config) (pki.Identity, error) {
	listener, err := tls.Listen("tcp", "127.0.0.1:0", server)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	go func() {
		if connection, err := tls.Dial("tcp", listener.Addr().String(), client); err == nil {
			_, _ = connection.Read(make([]byte, 1))
			_ = connection.Close()
		}
	}()
	accepted, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	connection := accepted.(*tls.Conn)
	if err := connection.Handshake(); err != nil {
		return pki.Identity{}, err
	}
	return pki.Peer(new(connection.ConnectionState()))
}

func TestMutualTLSAdmitsTheSitesOwnOverVersion13Alone(t *testing.T) {
	site := pkitest.NewSite(t)
	server, _ := site.Machine(t, pki.RoleWorkstation)
	edge, want := site.Machine(t, pki.RoleEdge)
	if got, err := handshake(t, server.MutualServer(), edge.Client()); got != want {
		t.Errorf("got %v, %v; want %v", got, err, want)
	}

	stranger, _ := pkitest.NewSite(t).Machine(t, pki.RoleEdge)
	old, anonymous, foreign := edge.Client(), edge.Client(), edge.Client()
	old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12
	anonymous.Certificates = nil
	foreign.Certificates = stranger.Client().Certificates
	for name, client := range map[string]*tls.Config{
		"TLS 1.2": old, "no certificate": anonymous, "another site's certificate": foreign, "trusts another site": stranger.Client(),
	} {
		if _, err := handshake(t, server.MutualServer(), client); err == nil {
			t.Errorf("%s: admitted", name)
		}
	}
}

func TestIsLoopback(t *testing.T) {
	for host, want := range map[string]bool{"127.0.0.1": true, "::1": true, "localhost": true, "": false, "192.0.2.1": false, "localhost.example": false} {
		if got := pki.IsLoopback(net.JoinHostPort(host, "1")); got != want {
			t.Errorf("IsLoopback(%q) = %v", host, got)
		}
	}
}
