package access

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// signInOn starts a session in the browser with this secret, and returns its cookie.
func (f *fixture) signInOn(browser, login string, code func() string) string {
	f.wait(totpPeriod * time.Second)
	return Must(f.SignIn(f.From(f.t.Context(), browser), wire.SignIn{Login: login, Password: password, TOTP: code()})).Token
}

func (f *fixture) inBrowser(cookie string) (Principal, error) {
	return f.Authenticate(f.t.Context(), Proof{Cookie: cookie, InBackground: true})
}

func (f *fixture) register(cookie string, kind rings.Code) rings.ID {
	p := Must(f.inBrowser(cookie))
	Must(0, f.RegisterBrowser(f.t.Context(), p, wire.BrowserOrder{Name: string(kind), Kind: kind}))
	return p.session.device
}

func TestASharedDeviceSignsOutWhereAPersonalOneLocks(t *testing.T) {
	f := newFixture(t, Config{})
	_, code := f.person("owner", wire.RoleClinician)
	_, guestsCode := f.person("guest", wire.RoleClinician)
	own, shared, guest := f.signInOn("laptop", "owner", code), f.signInOn("tablet", "owner", code), f.signInOn("laptop", "guest", guestsCode)
	f.register(own, wire.BrowserPersonal)
	tablet := f.register(shared, wire.BrowserShared)
	f.want(f.RegisterBrowser(t.Context(), Must(f.inBrowser(shared)), wire.BrowserOrder{Name: "mine", Kind: wire.BrowserPersonal}), ErrRegistered)
	f.wait(defaultSharedIdle)
	f.want(errOf(f.inBrowser(own)), nil)
	f.want(errOf(f.inBrowser(shared)), ErrUnknown)
	f.want(errOf(f.inBrowser(guest)), ErrUnknown)
	f.wait(10 * time.Minute)
	// Longer timeouts bring back nothing that has ended or locked.
	Must(0, f.SetRules(t.Context(), f.admin, &wire.SignInRules{IdleLock: 7200, SharedIdle: 3600, SessionLife: 36000}))
	f.want(errOf(f.inBrowser(own)), ErrLocked)
	f.want(errOf(f.inBrowser(shared)), ErrUnknown)

	Must(0, f.SetBrowser(t.Context(), f.admin, tablet, wire.BrowserSettings{BrowserOrder: wire.BrowserOrder{Name: "x", Kind: wire.BrowserShared}, IdleSeconds: 60}))
	restarted := Must(Open(t.Context(), Config{}, nil, f.station.Patients, f.log))
	f.Control, restarted.now = restarted, f.now
	if shown := f.Shown(Must(f.inBrowser(f.signInOn("tablet", "owner", code)))); shown.IdleSeconds != 60 || shown.Device.Kind != wire.BrowserShared || f.Rules().IdleLock != 7200 {
		t.Errorf("after a restart: %+v, %+v", shown, f.Rules())
	}
	if Must(0, f.SetRules(t.Context(), f.admin, nil)); f.Rules().IdleLock != 900 {
		t.Errorf("after a reset: %+v", f.Rules())
	}
}

func TestTheEndOfAShiftSignsSharedDevicesOut(t *testing.T) {
	f := newFixture(t, Config{})
	_, code := f.person("a.user", wire.RoleClinician)
	end := f.now().In(Must(time.LoadLocation("Asia/Kolkata"))).Add(time.Hour).Format(timeOfDay)
	said := wire.SignInRules{IdleLock: 7200, SharedIdle: 7200, SessionLife: 36000, ShiftEnds: []string{"25:00"}, TimeZone: "Asia/Kolkata"}
	f.want(f.SetRules(t.Context(), f.admin, &said), ErrRules)
	said.ShiftEnds = []string{end}
	Must(0, f.SetRules(t.Context(), f.admin, &said))
	own, shared := f.signInOn("laptop", "a.user", code), f.signInOn("tablet", "a.user", code)
	f.register(own, wire.BrowserPersonal)
	f.register(shared, wire.BrowserShared)
	edge := rings.NewID()
	f.wait(time.Minute)
	ticket := Must(f.SignInAt(t.Context(), edge, wire.SignIn{Login: "a.user", Password: password, TOTP: code()})).Ticket
	f.wait(50 * time.Minute)
	f.want(errOf(f.inBrowser(shared)), nil)
	f.want(errOf(f.Holder(edge, ticket)), nil)
	f.wait(10 * time.Minute)
	f.want(errOf(f.Holder(edge, ticket)), wire.ErrSignInEnded)
	f.want(errOf(f.inBrowser(shared)), ErrUnknown)
	f.want(errOf(f.inBrowser(own)), nil)
	f.want(errOf(f.inBrowser(f.signInOn("tablet", "a.user", code))), nil)
	if Must(0, f.sweep(t.Context())); !slices.Contains(f.station.Audit(), "shift_ended allowed") {
		t.Errorf("audited %q", f.station.Audit())
	}
}

func TestAShiftEndsWithinADayOfAnyStart(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		end := fmt.Sprintf("%02d:%02d", rapid.IntRange(0, 23).Draw(t, "hour"), rapid.IntRange(0, 59).Draw(t, "minute"))
		r := Must(readRules(wire.SignInRules{ShiftEnds: []string{end}, TimeZone: rapid.SampledFrom([]string{"", "Europe/London", "America/Santiago"}).Draw(t, "zone")}))
		start := time.Unix(rapid.Int64Range(1.7e9, 1.9e9).Draw(t, "start"), 0)
		if wait := r.shiftEndAfter(start).Sub(start); wait <= 0 || wait > 25*time.Hour {
			t.Fatalf("it ends after %v", wait)
		}
	})
}

func TestAnAdminEndsOneDevicesSessionsAndItsTokens(t *testing.T) {
	f := newFixture(t, Config{})
	_, code := f.person("a.user", wire.RoleClinician)
	lost, kept := f.signInOn("phone", "a.user", code), f.signInOn("laptop", "a.user", code)
	phone, p := f.register(lost, wire.BrowserPersonal), Must(f.inBrowser(lost))
	token := Must(f.Token(audit.WithRequest(t.Context(), p.Request(rings.NewID())), p)).Token
	if all := f.Browsers(); len(all) != 2 || all[1].ID != phone || len(all[1].Sessions) != 2 || all[1].Sessions[0].Name != "a.user" {
		t.Errorf("listed %+v", all)
	}
	Must(0, f.ForgetBrowser(t.Context(), f.admin, phone))
	f.want(errOf(f.inBrowser(lost)), ErrUnknown)
	f.want(f.check(token), ErrUnknown)
	f.register(kept, wire.BrowserShared)
	p = Must(f.inBrowser(kept))
	token = Must(f.Token(audit.WithRequest(t.Context(), p.Request(rings.NewID())), p)).Token
	Must(0, f.SignOut(t.Context(), p))
	f.want(f.check(token), ErrUnknown)
}

// An authenticator has one passkey, for clinic.example.
type authenticator struct {
	key   *ecdsa.PrivateKey
	count uint32
	flags protocol.AuthenticatorFlags
}

func (a *authenticator) answer(challenge wire.PasskeyChallenge, origin string, user rings.ID, adding bool) wire.PasskeyAnswer {
	var options struct{ Challenge string }
	Must(0, json.Unmarshal([]byte(challenge.Options), &options))
	const id = "0123456789abcdef"
	site, kind := sha256.Sum256([]byte("clinic.example")), map[bool]string{true: "webauthn.create", false: "webauthn.get"}[adding]
	client := Must(json.Marshal(map[string]string{"type": kind, "challenge": options.Challenge, "origin": origin}))
	data, clientSum := binary.BigEndian.AppendUint32(append(site[:], byte(a.flags)), a.count), sha256.Sum256(client)
	signed := sha256.Sum256(slices.Concat(data, clientSum[:]))
	response := map[string]protocol.URLEncodedBase64{
		"clientDataJSON": client, "authenticatorData": data, "userHandle": []byte(user.String()), "signature": Must(ecdsa.SignASN1(rand.Reader, a.key, signed[:])),
	}
	if adding {
		point := Must(a.key.PublicKey.Bytes())
		data[len(site)] |= byte(protocol.FlagAttestedCredentialData)
		data = slices.Concat(data, make([]byte, 17), []byte{byte(len(id))}, []byte(id), Must(webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]})))
		response["attestationObject"] = Must(webauthncbor.Marshal(map[string]any{"fmt": "none", "attStmt": map[string]any{}, "authData": data}))
	}
	return wire.PasskeyAnswer{Ceremony: challenge.Ceremony, Credential: string(Must(json.Marshal(map[string]any{
		"id": protocol.URLEncodedBase64(id), "rawId": protocol.URLEncodedBase64(id), "type": "public-key", "response": response,
	})))}
}

func TestAPasskeyCountsOnlyFreshVerifiedAndForItsOwnAccount(t *testing.T) {
	const host, origin = "clinic.example:8443", "https://clinic.example:8443"
	f := newFixture(t, Config{})
	id, code := f.person("a.user", wire.RoleClinician)
	_, othersCode := f.person("other", wire.RoleClinician)
	cookie, other := f.signInOn("laptop", "a.user", code), Must(f.inBrowser(f.signInOn("phone", "other", othersCode)))
	p, verified := Must(f.inBrowser(cookie)), protocol.FlagUserPresent|protocol.FlagUserVerified
	key := &authenticator{Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), 1, verified}
	f.want(errOf(f.BeginAddingPasskey(t.Context(), p, host, password)), ErrPasskeyHere)
	f.register(cookie, wire.BrowserPersonal)
	f.want(errOf(f.BeginAddingPasskey(t.Context(), p, host, "wrong")), ErrSignIn)
	f.want(errOf(f.BeginAddingPasskey(t.Context(), p, "127.0.0.1:8443", password)), ErrPasskeySite)
	f.want(f.AddPasskey(t.Context(), p, key.answer(Must(f.AskForPasskey(host)), origin, id, true)), ErrPasskey)
	Must(0, f.AddPasskey(t.Context(), p, key.answer(Must(f.BeginAddingPasskey(t.Context(), p, host, password)), origin, id, true)))

	next := func(origin string) wire.PasskeyAnswer {
		key.count++
		return key.answer(Must(f.AskForPasskey(host)), origin, id, false)
	}
	signIn := func(said wire.PasskeyAnswer) error { return errOf(f.SignInByPasskey(t.Context(), said)) }
	first := next(origin)
	f.want(signIn(first), nil)
	f.want(signIn(first), ErrPasskey)
	f.want(signIn(next("https://other.example")), ErrPasskey)
	key.flags = protocol.FlagUserPresent
	f.want(signIn(next(origin)), ErrPasskey)
	key.flags, key.count = verified, 0 // as a copy would have it
	f.want(signIn(next(origin)), ErrPasskey)
	key.count = 10
	late := next(origin)
	f.wait(ceremonyLife)
	f.want(signIn(late), ErrPasskey)
	f.want(f.UnlockByPasskey(t.Context(), other, next(origin)), ErrPasskey)
	f.want(f.UnlockByPasskey(t.Context(), p, next(origin)), nil)
	Must(f.Renew(t.Context(), f.admin, id, false))
	f.want(signIn(next(origin)), ErrPasskey)
}
