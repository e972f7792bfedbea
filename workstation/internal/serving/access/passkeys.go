package access

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	ceremonyLife = 5 * time.Minute
	mostPasskeys = 10
)

// Why a passkey is not added, or not taken.
var (
	ErrPasskey     = fault.New("passkey_failed", "the passkey is not known here, or its answer was late or not valid", "try again, or use the password")
	ErrPasskeysOff = fault.New("passkeys_off", "passkeys are turned off", "use the password")
	ErrPasskeySite = fault.New("passkey_needs_name", "a passkey works only where the workstation is opened by its name, and not by a numeric address",
		"open the workstation by its name, or as localhost on the machine itself")
	ErrPasskeyHere = fault.New("passkey_not_here", "a passkey can be added only to an account with a password, on a personal device, and up to ten",
		"sign in on a device of your own, and remove any passkey that you no longer have")
)

type passkey struct {
	wire.Passkey
	Credential webauthn.Credential `json:"credential"`
}

// A ceremony is a challenge that waits for its answer.
type ceremony struct {
	party *webauthn.WebAuthn
	data  webauthn.SessionData
	// adding is the session that has given its password to add a passkey. Without it, the challenge is for signing in or unlocking.
	adding  *session
	expires time.Time
}

// A holder is an account as one host name knows it. The name comes from the request, which is safe:
// a passkey is offered only under the name that it was added under, so no other site's signature counts.
type holder struct {
	account
	site string
}

func (h holder) WebAuthnID() []byte          { return []byte(h.ID.String()) }
func (h holder) WebAuthnName() string        { return h.Login }
func (h holder) WebAuthnDisplayName() string { return h.Name }

func (h holder) WebAuthnCredentials() (all []webauthn.Credential) {
	for _, key := range h.Passkeys {
		if key.Site == h.site {
			key.Credential.Authenticator.SignCount = h.PasskeyUses[key.ID]
			all = append(all, key.Credential)
		}
	}
	return all
}

// relyingParty demands a PIN or a fingerprint with every passkey, so that one is two factors by itself.
func (c *Control) relyingParty(host string) (*webauthn.WebAuthn, error) {
	if c.Rules().NoPasskeys {
		return nil, ErrPasskeysOff
	}
	party, err := webauthn.New(&webauthn.Config{
		RPID: strings.ToLower((&url.URL{Host: host}).Hostname()), RPDisplayName: "Ringfence", RPOrigins: []string{"https://" + host},
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementRequired, RequireResidentKey: new(true), UserVerification: protocol.VerificationRequired,
		},
	})
	if err != nil || protocol.ValidateRPID(party.Config.RPID) != nil {
		return nil, ErrPasskeySite
	}
	return party, nil
}

// OffersPasskeys reports whether one could work under this host name.
func (c *Control) OffersPasskeys(host string) bool {
	_, err := c.relyingParty(host)
	return err == nil
}

func (c *Control) challenge(begun ceremony, options any) (wire.PasskeyChallenge, error) {
	text, err := json.Marshal(options)
	secret := rand.Text()
	begun.expires = c.now().Add(ceremonyLife)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ceremonies[wire.TokenHash(secret)] = begun
	return wire.PasskeyChallenge{Ceremony: secret, Options: string(text)}, err
}

func (c *Control) spendCeremony(secret string, adding *session) (ceremony, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	begun, known := c.ceremonies[wire.TokenHash(secret)]
	delete(c.ceremonies, wire.TokenHash(secret))
	return begun, known && begun.adding == adding && c.now().Before(begun.expires) && !c.rules.NoPasskeys
}

// BeginAddingPasskey asks for the password again, so that no one at an open page can leave themselves a way in.
func (c *Control) BeginAddingPasskey(ctx context.Context, p Principal, host, password string) (wire.PasskeyChallenge, error) {
	party, err := c.relyingParty(host)
	if err != nil {
		return wire.PasskeyChallenge{}, err
	}
	a, _ := c.account(p.Account)
	if device := c.Shown(p).Device; !isOurOwn(p.Method) || device == nil || device.Kind != wire.BrowserPersonal || len(a.Passkeys) >= mostPasskeys {
		return wire.PasskeyChallenge{}, ErrPasskeyHere
	}
	if !c.confirms(p, password) {
		return wire.PasskeyChallenge{}, c.refuse(ctx, audit.TypeRoleChanged, "passkey_added", p.ID, ErrSignIn)
	}
	user := holder{a, party.Config.RPID}
	options, data, err := party.BeginRegistration(user, webauthn.WithExclusions(webauthn.Credentials(user.WebAuthnCredentials()).CredentialDescriptors()))
	if err != nil {
		return wire.PasskeyChallenge{}, err
	}
	return c.challenge(ceremony{party: party, data: *data, adding: p.session}, options.Response)
}

// AddPasskey takes the answer to [Control.BeginAddingPasskey].
func (c *Control) AddPasskey(ctx context.Context, p Principal, said wire.PasskeyAnswer) error {
	begun, valid := c.spendCeremony(said.Ceremony, p.session)
	answer, err := protocol.ParseCredentialCreationResponseBytes([]byte(said.Credential))
	if !valid || err != nil || p.session == nil {
		return ErrPasskey
	}
	return c.update(ctx, p.Account, func(a *account) ([]audit.Event, error) {
		site := begun.party.Config.RPID
		credential, err := begun.party.CreateCredential(holder{*a, site}, begun.data, answer)
		if err != nil || a.Invited || len(a.Passkeys) >= mostPasskeys {
			return nil, ErrPasskey
		}
		added := wire.Passkey{ID: rings.NewID(), Name: cmp.Or(strings.TrimSpace(said.Name), "Passkey"), Site: site, Added: c.now().UTC()}
		a.Passkeys = append(slices.Clone(a.Passkeys), passkey{added, *credential})
		a.notePasskeyUse(added.ID, credential.Authenticator.SignCount)
		return c.passkeyEvent(audit.TypeRoleChanged, "passkey_added", a.ID, added.ID), nil
	})
}

// notePasskeyUse copies the map, which other copies of the account share.
func (a *account) notePasskeyUse(id rings.ID, count uint32) {
	uses := map[rings.ID]uint32{}
	for _, key := range a.Passkeys {
		uses[key.ID] = a.PasskeyUses[key.ID]
	}
	uses[id], a.PasskeyUses = count, uses
}

func (c *Control) passkeyEvent(kind audit.Type, subtype rings.Code, account, key rings.ID) []audit.Event {
	event := c.event(kind, subtype, policy.Actor{Kind: policy.ActorUser, ID: account}, account)
	event.Payload.Record = key
	return []audit.Event{event}
}

// Passkeys returns the principal's own.
func (c *Control) Passkeys(p Principal) []wire.Passkey {
	a, _ := c.account(p.Account)
	all := make([]wire.Passkey, len(a.Passkeys))
	for i, key := range a.Passkeys {
		all[i] = key.Passkey
	}
	return all
}

// RemovePasskey removes one of the principal's own.
func (c *Control) RemovePasskey(ctx context.Context, p Principal, id rings.ID) error {
	return c.update(ctx, p.Account, func(a *account) ([]audit.Event, error) {
		had := len(a.Passkeys)
		if a.Passkeys = slices.DeleteFunc(slices.Clone(a.Passkeys), func(key passkey) bool { return key.ID == id }); len(a.Passkeys) == had {
			return nil, catalog.ErrNotFound
		}
		return c.passkeyEvent(audit.TypeRevoke, "passkey_removed", a.ID, id), nil
	})
}

// AskForPasskey returns a challenge for signing in or unlocking. It names no account.
func (c *Control) AskForPasskey(host string) (wire.PasskeyChallenge, error) {
	party, err := c.relyingParty(host)
	if err != nil {
		return wire.PasskeyChallenge{}, err
	}
	options, data, err := party.BeginDiscoverableLogin()
	if err != nil {
		return wire.PasskeyChallenge{}, err
	}
	return c.challenge(ceremony{party: party, data: *data}, options.Response)
}

// provePasskey returns the account whose passkey has answered.
func (c *Control) provePasskey(ctx context.Context, said wire.PasskeyAnswer) (rings.ID, error) {
	begun, valid := c.spendCeremony(said.Ceremony, nil)
	answer, err := protocol.ParseCredentialRequestResponseBytes([]byte(said.Credential))
	if !valid || err != nil {
		return rings.ID{}, c.refuse(ctx, audit.TypeLogin, MethodPasskey, rings.ID{}, ErrPasskey)
	}
	claimed, _ := c.findAccount(func(a account) bool { return a.ID.String() == string(answer.Response.UserHandle) })
	err = c.update(ctx, claimed.ID, func(a *account) ([]audit.Event, error) {
		user := holder{*a, begun.party.Config.RPID}
		credential, err := begun.party.ValidateDiscoverableLogin(func(_, _ []byte) (webauthn.User, error) { return user, nil }, begun.data, answer)
		if err != nil || credential.Authenticator.CloneWarning || a.Disabled {
			return nil, ErrPasskey
		}
		used := a.Passkeys[slices.IndexFunc(a.Passkeys, func(key passkey) bool { return key.Site == user.site && bytes.Equal(key.Credential.ID, credential.ID) })]
		a.notePasskeyUse(used.ID, credential.Authenticator.SignCount)
		return c.passkeyEvent(audit.TypeMFAChallenge, "passkey_checked", a.ID, used.ID), nil
	})
	if errors.Is(err, ErrPasskey) || errors.Is(err, catalog.ErrNotFound) {
		err = c.refuse(ctx, audit.TypeLogin, MethodPasskey, claimed.ID, ErrPasskey)
	}
	return claimed.ID, err
}

// SignInByPasskey starts a session in a browser.
func (c *Control) SignInByPasskey(ctx context.Context, said wire.PasskeyAnswer) (wire.Session, error) {
	id, err := c.provePasskey(ctx, said)
	if err != nil {
		return wire.Session{}, err
	}
	return c.start(ctx, &session{account: id, method: MethodPasskey, inBrowser: true})
}

// UnlockByPasskey opens an idle session with a passkey of its own account.
func (c *Control) UnlockByPasskey(ctx context.Context, p Principal, said wire.PasskeyAnswer) error {
	id, err := c.provePasskey(ctx, said)
	if err != nil {
		return err
	}
	if id != p.Account || !isOurOwn(p.Method) {
		return c.refuse(ctx, audit.TypeLogin, "unlock", p.ID, ErrPasskey)
	}
	return c.unlock(ctx, p)
}
