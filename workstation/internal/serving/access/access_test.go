package access

import (
	"cmp"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"encoding/pem"
	"errors"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/pquerna/otp/totp"
	"golang.org/x/oauth2"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

const password = "correct horse battery"

type fixture struct {
	*Control
	t       *testing.T
	station *Station
	admin   policy.Actor
	ahead   atomic.Int64
}

func newFixture(t *testing.T, cfg Config) *fixture {
	s := New(t)
	f := &fixture{Control: Must(Open(t.Context(), cfg, nil, s.Patients, s.Log)), t: t, station: s, admin: policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}}
	f.now = func() time.Time { return time.Now().Add(time.Duration(f.ahead.Load())) }
	return f
}

func (f *fixture) wait(d time.Duration) { f.ahead.Add(int64(d)) }

// person returns an enrolled account, and what gives its TOTP code of the moment.
func (f *fixture) person(login string, role rings.Code) (rings.ID, func() string) {
	made := Must(f.Create(f.t.Context(), f.admin, wire.AccountOrder{Kind: "person", Login: login, Name: login, AccountRights: wire.AccountRights{Role: role}}, nil))
	secret := Must(f.OpenInvitation(made.Invitation)).Secret
	code := func() string { return Must(totp.GenerateCode(secret, f.now())) }
	for said, want := range map[wire.Acceptance]error{
		{Code: made.Invitation, Password: "short", TOTP: code()}: ErrWeak, {Code: made.Invitation, Password: password, TOTP: "x"}: ErrTOTP, {Password: password}: ErrInvitation,
	} {
		f.want(f.Accept(f.t.Context(), said), want)
	}
	Must(0, f.Accept(f.t.Context(), wire.Acceptance{Code: made.Invitation, Password: password, TOTP: code()}))
	f.want(f.Accept(f.t.Context(), wire.Acceptance{Code: made.Invitation, Password: password + "!", TOTP: code()}), ErrInvitation)
	return made.Account, code
}

func (f *fixture) want(got, want error) {
	f.t.Helper()
	if !errors.Is(got, want) {
		f.t.Errorf("got %v, want %v", got, want)
	}
}

func (f *fixture) signIn(login, password, code string) (string, error) {
	session, err := f.SignIn(f.t.Context(), wire.SignIn{Login: login, Password: password, TOTP: code, Bearer: true})
	return session.Token, err
}

func (f *fixture) check(token string) error {
	_, err := f.Authenticate(f.t.Context(), Proof{Bearer: token})
	return err
}

func errOf[T any](_ T, err error) error { return err }

func TestSignInNeedsBothFactorsAndGivesFiveTries(t *testing.T) {
	f := newFixture(t, Config{})
	_, code := f.person("a.user", wire.RoleClinician)
	f.want(errOf(f.signIn("a.user", password, "")), ErrSignIn)
	f.want(errOf(f.signIn("a.user", "wrong", code())), ErrSignIn)
	f.want(errOf(f.signIn("no.one", "", "")), ErrSignIn)
	used := code()
	f.want(f.check(Must(f.signIn("A.User", password, used))), nil)
	for range mostFailures {
		f.want(errOf(f.signIn("a.user", password, used)), ErrSignIn)
	}
	f.wait(time.Minute)
	f.want(errOf(f.signIn("a.user", password, code())), ErrSignIn)
	f.wait(lockout)
	f.want(errOf(f.signIn("a.user", password, code())), nil)
	if events := f.station.Audit(); !slices.Contains(events, "totp refused sign_in_failed") || !slices.Contains(events, "password refused sign_in_failed") {
		t.Errorf("audited %q", events)
	}
	restarted := Must(Open(t.Context(), Config{}, nil, f.station.Patients, f.log))
	restarted.now = f.now
	f.Control = restarted
	f.want(errOf(f.signIn("a.user", password, code())), ErrSignIn) // that code is spent, across a restart too
	f.wait(time.Minute)
	f.want(errOf(f.signIn("a.user", password, code())), nil)
}

func TestASessionLocksWhenIdleAndEndsOnTime(t *testing.T) {
	f := newFixture(t, Config{})
	_, code := f.person("a.user", wire.RoleClinician)
	token := Must(f.signIn("a.user", password, code()))
	f.wait(14 * time.Minute)
	f.want(f.check(token), nil)
	f.wait(14 * time.Minute)
	Must(f.Authenticate(t.Context(), Proof{Bearer: token, InBackground: true}))
	f.wait(2 * time.Minute)
	locked, err := f.Authenticate(t.Context(), Proof{Bearer: token})
	f.want(err, ErrLocked)
	f.want(f.Unlock(t.Context(), locked, "wrong"), ErrSignIn)
	f.want(f.check(token), ErrLocked)
	Must(0, f.Unlock(t.Context(), locked, password))
	f.want(f.check(token), nil)
	f.want(errOf(f.Authenticate(t.Context(), Proof{Cookie: token})), ErrUnknown)
	f.wait(8 * time.Hour)
	f.want(f.check(token), ErrUnknown)
	if Must(0, f.sweep(t.Context())); !slices.Contains(f.station.Audit(), "session_expired allowed") {
		t.Error("its end was not audited")
	}
}

func TestEveryRevocationHoldsFromTheNextRequest(t *testing.T) {
	f := newFixture(t, Config{})
	for name, revoke := range map[string]func(rings.ID) error{
		"disable": func(id rings.ID) error {
			return cmp.Or(f.SetRights(t.Context(), f.admin, id, wire.AccountRights{Role: "clinician", Disabled: true}, nil),
				f.SetRights(t.Context(), f.admin, id, wire.AccountRights{Role: "clinician"}, nil))
		},
		"sign-out": func(id rings.ID) error { return f.EndSessions(t.Context(), f.admin, id) },
		"renew":    func(id rings.ID) error { return errOf(f.Renew(t.Context(), f.admin, id, false)) },
	} {
		id, code := f.person(name, wire.RoleClinician)
		token := Must(f.signIn(name, password, code()))
		p := Must(f.Authenticate(t.Context(), Proof{Bearer: token}))
		second := Must(f.Token(t.Context(), p)).Token
		if wasStill := f.IsStill(t.Context(), p); revoke(id) != nil || !wasStill || f.IsStill(t.Context(), p) {
			t.Errorf("%s: an answer under way would go on", name)
		}
		f.want(f.check(token), ErrUnknown)
		f.want(f.check(second), ErrUnknown)
	}
}

func TestAccessLastsNoLongerThanWhatGivesIt(t *testing.T) {
	const margin = time.Minute
	f := newFixture(t, Config{IdleLock: 3 * time.Hour})
	capture := f.station.Add(officetest.Slice(1, 1))
	subject := Subject{Patient: capture.Patient, Study: capture.Study}
	id, code := f.person("a.user", wire.RoleClinician)
	p := Must(f.Authenticate(t.Context(), Proof{Bearer: Must(f.signIn("a.user", password, code()))}))
	endsAfter := func(what string, d time.Duration) {
		t.Helper()
		if end := time.Now().Add(d); !f.Lasts(t.Context(), p, subject, end.Add(-margin)) || f.Lasts(t.Context(), p, subject, end.Add(margin)) {
			t.Errorf("%s does not end after %v", what, d)
		}
	}
	Must(f.BreakGlass(t.Context(), p, capture.Patient, wire.BreakGlass{Reason: "unconscious"}))
	endsAfter("emergency access", time.Hour)
	Must(f.Share(t.Context(), p, Must(f.rows().Study(t.Context(), capture.Study)),
		wire.Declared{Declaration: wire.Declaration{EventID: rings.NewID(), Share: &wire.ShareTerms{Hours: 2, Recipient: id}}, Time: time.Now()}))
	endsAfter("a share", 2*time.Hour)
	Must(0, f.Assign(t.Context(), f.admin, id, capture.Patient))
	endsAfter("an idle session", 3*time.Hour)
	p.session.expires = time.Now().Add(time.Hour / 2)
	endsAfter("a session", time.Hour/2)
}

func TestSupportAccessIsApprovedAndEnds(t *testing.T) {
	f := newFixture(t, Config{})
	id, code := f.person("support", wire.RoleSupport)
	token := Must(f.signIn("support", password, code()))
	roleAfter := func(err error) rings.Code {
		return Must(f.Authenticate(t.Context(), Proof{Bearer: Must(token, err)})).Role
	}
	f.want(f.ApproveSupport(t.Context(), f.admin, id), ErrNoRequest)
	asked := roleAfter(f.RequestSupport(t.Context(), policy.Actor{Kind: policy.ActorUser, ID: id}, 10))
	approved := roleAfter(f.ApproveSupport(t.Context(), f.admin, id))
	f.wait(10 * time.Minute)
	if after := roleAfter(nil); asked != wire.RoleSupport || approved != wire.RoleAuditor || after != wire.RoleSupport {
		t.Errorf("the roles were %s, %s and %s", asked, approved, after)
	}
	Must(0, f.sweep(t.Context()))
	var types []audit.Type
	for event, err := range f.rows().FindEvents(t.Context(), audit.Filter{Subtype: "support_access"}) {
		if Must(event, err).Payload.ApprovedBy == f.admin.ID {
			types = append(types, event.Type)
		}
	}
	if !slices.Equal(types, []audit.Type{audit.TypeSupportGranted, audit.TypeSupportExpired}) {
		t.Errorf("audited %v", types)
	}
}

// An idp is an OIDC provider on loopback, which vouches for whatever claims holds.
type idp struct {
	*httptest.Server
	key    *rsa.PrivateKey
	caFile string
	claims map[string]any
	info   map[string]any
	// challenge is the PKCE challenge that a code was given for.
	challenge string
}

func newIDP(t *testing.T) *idp {
	p := &idp{key: Must(rsa.GenerateKey(rand.Reader, 2048)), caFile: filepath.Join(t.TempDir(), "ca.pem")}
	p.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var answer any = map[string]string{"issuer": p.URL, "authorization_endpoint": p.URL + "/auth", "token_endpoint": p.URL + "/token", "jwks_uri": p.URL + "/keys", "userinfo_endpoint": p.URL + "/me"}
		switch r.Body = http.MaxBytesReader(w, r.Body, 1<<20); r.URL.Path {
		case "/keys":
			answer = jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: p.key.Public()}}}
		case "/me":
			answer = p.info
		case "/token":
			if answer = (map[string]string{"access_token": "a", "id_token": p.sign(p.key, p.claims)}); oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) != p.challenge {
				answer = map[string]string{"error": "invalid_grant"}
			}
		}
		w.Header().Set("Content-Type", "application/json")
		Must(0, json.NewEncoder(w).Encode(answer))
	}))
	t.Cleanup(p.Close)
	Must(0, os.WriteFile(p.caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: p.Certificate().Raw}), 0o600))
	return p
}

func (p *idp) sign(key *rsa.PrivateKey, claims map[string]any) string {
	all := map[string]any{"iss": p.URL, "aud": "ringfence", "sub": "subject", "exp": time.Now().Add(time.Minute).Unix()}
	maps.Copy(all, claims)
	return Must(Must(Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: key}, nil)).Sign(Must(json.Marshal(all)))).CompactSerialize())
}

func TestOIDCNeedsAnAccountAndEvidenceOfMFA(t *testing.T) {
	p := newIDP(t)
	f := newFixture(t, Config{OIDC: OIDC{Issuer: p.URL, ClientID: "ringfence", RedirectURL: "https://127.0.0.1/oidc/callback", CAFile: p.caFile, MFAACR: []string{"gold"}}})
	for _, subject := range []string{"subject", "user@clinic.example"} {
		Must(f.Create(t.Context(), f.admin, wire.AccountOrder{Kind: "person", Login: subject, Subject: subject, AccountRights: wire.AccountRights{Role: "admin"}}, nil))
	}
	mfa := []string{"mfa"}
	p.info = map[string]any{"sub": "other", "email": "user@clinic.example"}
	for i, c := range []struct {
		claims map[string]any
		want   error
	}{
		{map[string]any{"amr": mfa}, nil}, {map[string]any{"amr": []string{"pwd", "otp"}}, nil}, {map[string]any{"acr": "gold"}, nil},
		{map[string]any{}, ErrNoMFA}, {map[string]any{"amr": []string{"pwd", "pin"}, "acr": "silver"}, ErrNoMFA}, {map[string]any{"amr": []string{"otp"}}, ErrNoMFA},
		{map[string]any{"amr": mfa, "sub": "other", "email": "User@clinic.example", "email_verified": true}, nil},
		{map[string]any{"amr": mfa, "sub": "other", "email": "user@clinic.example"}, ErrStranger},
		{map[string]any{"amr": mfa, "nonce": "another"}, ErrProvider}, {map[string]any{"amr": mfa, "aud": "another"}, ErrProvider}, {map[string]any{"amr": mfa, "exp": 1}, ErrProvider},
	} {
		address, state, err := f.StartOIDC(t.Context())
		query := Must(url.Parse(Must(address, err))).Query()
		p.claims, p.challenge = map[string]any{"nonce": query.Get("nonce"), "iat": 1000 + i, "auth_time": 1000 + i}, query.Get("code_challenge")
		maps.Copy(p.claims, c.claims)
		session, err := f.FinishOIDC(t.Context(), state, "code")
		if f.want(err, c.want); err == nil {
			Must(f.Authenticate(t.Context(), Proof{Cookie: session.Token}))
		}
		f.want(errOf(f.FinishOIDC(t.Context(), state, "code")), ErrProvider)
		f.want(errOf(f.signIn("subject", "", "")), ErrSignIn)
	}
}

func TestAClientByOutsideJWTActsForANamedPerson(t *testing.T) {
	p, scopes := newIDP(t), []string{"patients:read"}
	f := newFixture(t, Config{Issuers: []Issuer{{p.URL, "ringfence", p.URL + "/keys", p.caFile}}})
	order := wire.AccountOrder{
		Kind: "client", Login: "ehr", Name: "Records", Subject: "subject", Issuer: p.URL, ActorIssuer: p.URL,
		AccountRights: wire.AccountRights{Role: "clinician", Scopes: scopes, PerMinute: 8},
	}
	client, forger := Must(f.Create(t.Context(), f.admin, order, scopes)).Account, Must(rsa.GenerateKey(rand.Reader, 2048))
	token, actor := p.sign(p.key, nil), p.sign(p.key, map[string]any{"external_user_id": "7", "display_name": "A. User"})
	for proof, want := range map[Proof]error{
		{Bearer: p.sign(forger, nil), ActorContext: actor}:                         ErrUnknown,
		{Bearer: p.sign(p.key, map[string]any{"aud": "x"}), ActorContext: actor}:   ErrUnknown,
		{Bearer: p.sign(p.key, map[string]any{"exp": 1}), ActorContext: actor}:     ErrUnknown,
		{Bearer: p.sign(p.key, map[string]any{"sub": "who"}), ActorContext: actor}: ErrUnknown,
		{Bearer: token}: ErrActor, {Bearer: token, ActorContext: p.sign(forger, nil)}: ErrActor,
		{Bearer: token, ActorContext: p.sign(p.key, map[string]any{"exp": time.Now().Add(time.Hour).Unix()})}: ErrActor,
	} {
		f.want(errOf(f.Authenticate(t.Context(), proof)), want)
	}
	proof := Proof{Bearer: token, ActorContext: actor}
	who := Must(f.Authenticate(t.Context(), proof))
	if who.Request(rings.ID{}).Client != client || f.NameOf(who.ID) != "A. User, through Records" || Must(f.Authenticate(t.Context(), proof)).ID != who.ID {
		t.Errorf("it acts as %+v", who)
	}
	for range 3 {
		Must(f.Authenticate(t.Context(), proof))
	}
	f.want(errOf(f.Authenticate(t.Context(), proof)), ErrRate)
}

func TestAClientsOldSecretLastsADay(t *testing.T) {
	f, scopes := newFixture(t, Config{}), []string{"a:read", "b:read"}
	first := Must(f.Create(t.Context(), f.admin, wire.AccountOrder{Kind: "client", Login: "c", AccountRights: wire.AccountRights{Role: "auditor", Scopes: scopes}}, scopes))
	exchange := func(secret string, scopes ...string) (string, error) {
		session, _, err := f.ClientToken(t.Context(), first.Account.String(), secret, scopes)
		return session.Token, err
	}
	narrow := Must(exchange(first.Secret, "a:read"))
	if got := Must(f.Authenticate(t.Context(), Proof{Bearer: narrow})).Scopes; !slices.Equal(got, scopes[:1]) {
		t.Errorf("the token has %v", got)
	}
	f.want(errOf(exchange(first.Secret, "c:read")), ErrScope)
	f.want(errOf(exchange("")), ErrClient)
	second := Must(f.Renew(t.Context(), f.admin, first.Account, true))
	f.want(errOf(exchange(first.Secret)), nil)
	f.wait(secretOverlap + time.Second)
	f.want(errOf(exchange(first.Secret)), ErrClient)
	f.want(errOf(exchange(second.Secret)), nil)
	f.want(f.check(narrow), ErrUnknown)
}
