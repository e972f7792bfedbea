package access

import (
	"errors"
	"maps"
	"net/url"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
)

func TestOIDCTakesOnlyAFreshSignInOfAKnownPerson(t *testing.T) {
	type claims = map[string]any
	type try struct {
		token, info claims
		want        error
	}
	const now, email = 100_000, "user@clinic.example"
	p, verified := newIDP(t), claims{"sub": "other", "email": email, "email_verified": true}
	for name, c := range map[string]struct {
		cfg   OIDC
		tries []try
	}{
		"an old or a used sign-in": {OIDC{}, []try{
			{claims{"auth_time": now - 240}, nil, ErrOldSession}, {claims{"auth_time": nil}, nil, ErrNoAuthTime}, {claims{"iat": 0}, nil, ErrNoAuthTime},
			{nil, nil, nil}, {nil, nil, ErrOldSession}, {claims{"auth_time": now + 1, "iat": now + 1}, nil, nil},
		}},
		"Google's head start": {OIDC{Provider: "google"}, []try{
			{claims{"auth_time": now - 301}, nil, ErrOldSession}, {claims{"auth_time": now - 240}, nil, nil}, {claims{"auth_time": now - 240}, nil, ErrOldSession},
		}},
		"old sessions accepted": {OIDC{AcceptOldSessions: true}, []try{{claims{"auth_time": nil}, nil, nil}, {claims{"amr": nil}, nil, ErrNoMFA}}},
		"UserInfo": {OIDC{}, []try{
			{claims{"sub": "other"}, claims{"sub": "other", "email": email}, ErrStranger}, {claims{"sub": "third"}, verified, ErrProvider},
			{claims{"sub": "other", "email": email, "email_verified": false}, verified, ErrStranger},
			{claims{"sub": "other", "email": email}, claims{"sub": "other", "email": "else@clinic.example", "email_verified": true}, ErrStranger},
			{claims{"sub": "other", "oid": "subject"}, claims{"sub": "other"}, ErrStranger}, {claims{"sub": "other"}, verified, nil},
		}},
		"Entra's ids": {OIDC{Provider: "entra"}, []try{
			{claims{"sub": "other", "email": email}, verified, ErrStranger}, {claims{"sub": "other", "oid": "SUBJECT"}, nil, nil}, {claims{"auth_time": now - 1}, nil, nil},
		}},
		"an enforced factor": {OIDC{MFAEnforced: true}, []try{{claims{"amr": []string{"pwd"}}, nil, ErrNoMFA}, {claims{"amr": nil}, nil, nil}}},
	} {
		c.cfg.Issuer, c.cfg.ClientID, c.cfg.RedirectURL, c.cfg.CAFile = p.URL, "ringfence", "https://127.0.0.1/oidc/callback", p.caFile
		f := newFixture(t, Config{OIDC: c.cfg})
		for _, subject := range []string{"subject", email} {
			Must(f.Create(t.Context(), f.admin, wire.AccountOrder{Kind: "person", Login: subject, Subject: subject, AccountRights: wire.AccountRights{Role: "admin"}}, nil))
		}
		for i, try := range c.tries {
			address, state, err := f.StartOIDC(t.Context())
			query := Must(url.Parse(Must(address, err))).Query()
			p.claims = claims{"nonce": query.Get("nonce"), "iat": now, "auth_time": now, "amr": []string{"mfa"}}
			p.info, p.challenge = try.info, query.Get("code_challenge")
			maps.Copy(p.claims, try.token)
			if _, err := f.FinishOIDC(t.Context(), state, "code"); !errors.Is(err, try.want) {
				t.Errorf("%s, try %d: %v, want %v", name, i, err, try.want)
			}
		}
	}
	if _, err := newProvider(OIDC{Issuer: p.URL, ClientID: "a", RedirectURL: p.URL, Provider: "azure"}); !errors.Is(err, errWhichProvider) {
		t.Errorf("a misspelt provider: %v", err)
	}
}
