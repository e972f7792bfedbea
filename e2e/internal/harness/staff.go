package harness

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// A Clinician has set up their account.
type Clinician struct {
	ID              rings.ID
	Login, Password string
	secret          string
	used            time.Time
}

// Hire adds a clinician who has no patients yet.
func (c Contact) Hire(t *testing.T, login, name string) *Clinician {
	admin, hired := c.As(t, wire.RoleAdmin), &Clinician{Login: login, Password: rand.Text()}
	post := func(path string, request, answer any) {
		Must(0, json.Unmarshal(Must(admin.Do(t.Context(), http.MethodPost, path, request)), answer))
	}
	var credentials wire.Credentials
	var authenticator wire.Authenticator
	post("/v1/accounts", wire.AccountOrder{Kind: wire.AccountPerson, Login: login, Name: name, AccountRights: wire.AccountRights{Role: wire.RoleClinician}}, &credentials)
	post("/v1/invitations/open", wire.Code{Code: credentials.Invitation}, &authenticator)
	hired.ID, hired.secret = credentials.Account, authenticator.Secret
	Must(admin.Do(t.Context(), http.MethodPost, "/v1/invitations/accept",
		wire.Acceptance{Code: credentials.Invitation, Password: hired.Password, TOTP: Must(totp.GenerateCode(hired.secret, time.Now()))}))
	return hired
}

// Code returns one that has not been used. The workstation takes two of them in half a minute.
func (c *Clinician) Code() string {
	if c.used = c.used.Add(30 * time.Second); c.used.Before(time.Now()) {
		c.used = time.Now()
	}
	return Must(totp.GenerateCode(c.secret, c.used))
}
