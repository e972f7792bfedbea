package access

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"image/png"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"
	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const (
	shortestPassword = 12
	// After so many wrong tries in a row, a login takes no more for a while.
	mostFailures = 5
	lockout      = 15 * time.Minute
	totpPeriod   = 30

	// Argon2id at OWASP's figures.
	argonPasses = 2
	argonMemKiB = 19 << 10
)

// Why a sign-in or an invitation is refused.
var (
	ErrSignIn     = fault.New("sign_in_failed", "the login, the password or the code is wrong", "try again; after five tries, wait 15 minutes")
	ErrInvitation = fault.New("bad_invitation", "the invitation is unknown, used or expired", "ask an admin for a new one")
	ErrWeak       = fault.New("weak_password", "a password has at least 12 characters, of several kinds, and is not the login", "choose a longer one; several words are good")
	ErrTOTP       = fault.New("wrong_totp", "that is not the code that the authenticator shows now", "check the device's clock, and try the next code")
)

type failures struct {
	count int
	until time.Time
}

// try counts an attempt before it is checked, so that many at once get no more than five.
func (c *Control) try(login string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	f := c.failures[login]
	if c.now().After(f.until) {
		f.count = 0
	}
	if f.count >= mostFailures {
		return false
	}
	c.failures[login] = failures{f.count + 1, c.now().Add(lockout)}
	return true
}

func (c *Control) succeeded(login string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.failures, login)
}

// hashPassword returns "1$salt$hash". Few run at once, since each takes 19 MiB.
func (c *Control) hashPassword(password, salt string) string {
	c.hashing <- struct{}{}
	defer func() { <-c.hashing }()
	hash := argon2.IDKey([]byte(norm.NFKC.String(password)), []byte(salt), argonPasses, argonMemKiB, 1, rings.KeySize)
	return "1$" + salt + "$" + hex.EncodeToString(hash)
}

// hasPassword takes as long for an account that does not exist.
func (c *Control) hasPassword(a account, password string) bool {
	salt, _, _ := strings.Cut(strings.TrimPrefix(a.Password, "1$"), "$")
	return subtle.ConstantTimeCompare([]byte(c.hashPassword(password, salt)), []byte(a.Password)) == 1
}

// useTOTP takes a code of now or of the step before or after, unless it or a later one has been used.
func (a *account) useTOTP(code string, now time.Time) bool {
	code = strings.ReplaceAll(code, " ", "")
	for step := max(now.Unix()/totpPeriod-1, a.TOTPStep+1); step <= now.Unix()/totpPeriod+1; step++ {
		if want, err := totp.GenerateCode(a.TOTP, time.Unix(step*totpPeriod, 0)); err == nil && subtle.ConstantTimeCompare([]byte(want), []byte(code)) == 1 {
			a.TOTPStep = step
			return true
		}
	}
	return false
}

// refuse audits a failed sign-in. One that names no account is put down to the workstation.
func (c *Control) refuse(ctx context.Context, kind audit.Type, method rings.Code, account rings.ID, why error) error {
	actor := c.patients.Site.System()
	if !account.IsZero() {
		actor = policy.Actor{Kind: policy.ActorUser, ID: account}
	}
	event := c.event(kind, method, actor, actor.ID).Stopped(policy.OutcomeRefused, fault.CodeOf(why))
	return cmp.Or(c.rows().Record(context.WithoutCancel(ctx), event), why)
}

// SignIn starts a session from a password and TOTP, or from a patient's one-time code.
func (c *Control) SignIn(ctx context.Context, said wire.SignIn) (wire.Session, error) {
	if said.Code != "" {
		return c.signInByCode(ctx, said)
	}
	a, err := c.provePassword(ctx, said)
	if err != nil {
		return wire.Session{}, err
	}
	return c.start(ctx, &session{account: a.ID, method: MethodPassword, inBrowser: !said.Bearer})
}

// provePassword returns the account whose password and TOTP these are.
func (c *Control) provePassword(ctx context.Context, said wire.SignIn) (account, error) {
	login := strings.ToLower(strings.TrimSpace(said.Login))
	a, _ := c.findAccount(func(a account) bool { return a.Kind == wire.AccountPerson && strings.ToLower(a.Login) == login })
	if !c.try(login) || !c.hasPassword(a, said.Password) || a.Disabled {
		return account{}, c.refuse(ctx, audit.TypeLogin, MethodPassword, a.ID, ErrSignIn)
	}
	err := c.update(ctx, a.ID, func(now *account) ([]audit.Event, error) {
		if now.Password != a.Password || !now.useTOTP(said.TOTP, c.now()) {
			return nil, ErrSignIn
		}
		return []audit.Event{c.event(audit.TypeMFAChallenge, "totp", policy.Actor{Kind: policy.ActorUser, ID: a.ID}, a.ID)}, nil
	})
	if errors.Is(err, ErrSignIn) {
		err = c.refuse(ctx, audit.TypeMFAChallenge, "totp", a.ID, ErrSignIn)
	}
	if err != nil {
		return account{}, err
	}
	c.succeeded(login)
	return a, nil
}

// Unlock opens an idle session again.
func (c *Control) Unlock(ctx context.Context, p Principal, password string) error {
	if !c.confirms(p, password) {
		return c.refuse(ctx, audit.TypeLogin, "unlock", p.ID, ErrSignIn)
	}
	return c.unlock(ctx, p)
}

// confirms reports whether this is the password of someone who has signed in here, and not at a provider. It counts as a try.
func (c *Control) confirms(p Principal, password string) bool {
	a, _ := c.account(p.Account)
	if !isOurOwn(p.Method) || !c.try(strings.ToLower(a.Login)) || !c.hasPassword(a, password) {
		return false
	}
	c.succeeded(strings.ToLower(a.Login))
	return true
}

func (c *Control) unlock(ctx context.Context, p Principal) error {
	if err := c.rows().Record(ctx, c.sessionEvent(audit.TypeLogin, "unlock", p.session)); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	p.session.active = c.now()
	return nil
}

func (c *Control) invited(code string) (account, error) {
	hash := wire.TokenHash(strings.ToUpper(strings.TrimSpace(code)))
	a, known := c.findAccount(func(a account) bool { return a.Invite == hash })
	if !known || a.Disabled || c.now().After(a.Until) {
		return account{}, ErrInvitation
	}
	return a, nil
}

// OpenInvitation returns what an invited person puts in their authenticator.
func (c *Control) OpenInvitation(code string) (wire.Authenticator, error) {
	a, err := c.invited(code)
	if err != nil {
		return wire.Authenticator{}, err
	}
	key, err := otp.NewKeyFromURL("otpauth://totp/Ringfence:" + url.PathEscape(a.Login) + "?issuer=Ringfence&secret=" + a.TOTP)
	if err != nil {
		return wire.Authenticator{}, err
	}
	var file bytes.Buffer
	picture, err := key.Image(220, 220)
	if err == nil {
		err = png.Encode(&file, picture)
	}
	return wire.Authenticator{Login: a.Login, Secret: a.TOTP, URL: key.URL(), QRCode: file.Bytes()}, err
}

// Accept sets an invited person's password, once their authenticator is shown to work.
func (c *Control) Accept(ctx context.Context, said wire.Acceptance) error {
	a, err := c.invited(said.Code)
	if err != nil {
		return err
	}
	characters := []rune(said.Password)
	if len(characters) < shortestPassword || len(slices.Compact(slices.Sorted(slices.Values(characters)))) < 5 || strings.EqualFold(said.Password, a.Login) {
		return ErrWeak
	}
	hash := c.hashPassword(said.Password, rand.Text())
	return c.update(ctx, a.ID, func(now *account) ([]audit.Event, error) {
		switch {
		case now.Invite != a.Invite:
			return nil, ErrInvitation
		case !now.useTOTP(said.TOTP, c.now()):
			return nil, ErrTOTP
		}
		// The code is not spent, so that the person can sign in with it at once.
		now.Invited, now.Invite, now.Password, now.TOTPStep = false, "", hash, 0
		return []audit.Event{c.event(audit.TypeMFAChallenge, "totp_enrolled", policy.Actor{Kind: policy.ActorUser, ID: a.ID}, a.ID)}, nil
	})
}
