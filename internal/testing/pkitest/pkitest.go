// Package pkitest issues real certificates for tests.
package pkitest

import (
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/rings"
)

// A Site is one authority and one tenant.
type Site struct {
	Tenant    rings.ID
	authority *pki.Authority
}

// NewSite makes both afresh.
func NewSite(t testing.TB) Site {
	t.Helper()
	authority, err := pki.NewAuthority()
	if err != nil {
		t.Fatal(err)
	}
	return Site{rings.NewID(), authority}
}

// Machine returns the credentials of a new machine, which also serve loopback.
func (s Site) Machine(t testing.TB, role rings.Code) (*pki.Credentials, pki.Identity) {
	t.Helper()
	identity := pki.Identity{Tenant: s.Tenant, Role: role, ID: rings.NewID()}
	pair, err := s.authority.Issue(identity, "127.0.0.1")
	if err != nil {
		t.Fatal(err)
	}
	credentials, err := pki.NewCredentials(s.authority.Certificate, pair)
	if err != nil {
		t.Fatal(err)
	}
	return credentials, identity
}
