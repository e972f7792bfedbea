package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const oidcTime = 10 * time.Minute

// Why a sign-in at the provider is refused.
var (
	ErrNoOIDC   = fault.New("no_oidc", "no OIDC provider is set", "sign in with a password, or set access.oidc")
	ErrProvider = fault.New("oidc_failed", "the OIDC provider could not be reached, or its answer was not valid", "start again; the workstation's log has the cause")
	ErrNoMFA    = fault.New("oidc_no_mfa", "the provider did not say that a second factor was used", "sign in there with one; an admin can set access.oidc.mfa_acr")
	ErrStranger = fault.New("oidc_no_account", "no account here has that subject or verified email", "ask an admin for one")
)

// OIDC names the provider at which staff sign in.
type OIDC struct {
	Issuer           string `toml:"issuer"`
	ClientID         string `toml:"client_id"`
	ClientSecretFile string `toml:"client_secret_file" path:"true"`
	// RedirectURL is this workstation's /oidc/callback, as browsers reach it.
	RedirectURL string `toml:"redirect_url"`
	CAFile      string `toml:"ca_file" path:"true"`
	// MFAACR lists the values of acr that stand for a second factor, for a provider that gives no amr.
	MFAACR []string `toml:"mfa_acr"`
}

type provider struct {
	OIDC
	secret string
	web    *http.Client
	found  atomic.Pointer[oidc.Provider]
}

func newProvider(cfg OIDC) (*provider, error) {
	web, err := outsideClient(cfg.CAFile, cfg.Issuer, cfg.RedirectURL)
	if err != nil || cfg.ClientID == "" {
		return nil, cmp.Or[error](err, errIssuer)
	}
	var secret []byte
	if cfg.ClientSecretFile != "" {
		if secret, err = os.ReadFile(cfg.ClientSecretFile); err != nil {
			return nil, errIssuer.Because(err)
		}
	}
	return &provider{OIDC: cfg, secret: strings.TrimSpace(strings.TrimPrefix(string(secret), "\uFEFF")), web: web}, nil
}

// discover asks the provider on first use, so that one which is away does not stop the workstation's start.
func (p *provider) discover(ctx context.Context) (*oidc.Provider, *oauth2.Config, error) {
	if p == nil {
		return nil, nil, ErrNoOIDC
	}
	if p.found.Load() == nil {
		found, err := oidc.NewProvider(oidc.ClientContext(ctx, p.web), p.Issuer)
		if err != nil {
			return nil, nil, ErrProvider.Because(err)
		}
		p.found.Store(found)
	}
	found := p.found.Load()
	return found, &oauth2.Config{
		ClientID: p.ClientID, ClientSecret: p.secret, RedirectURL: p.RedirectURL, Endpoint: found.Endpoint(), Scopes: []string{oidc.ScopeOpenID, "email"},
	}, nil
}

// Try reads the provider's discovery document.
func (cfg OIDC) Try(ctx context.Context) error {
	p, err := newProvider(cfg)
	if err == nil {
		_, _, err = p.discover(ctx)
	}
	return err
}

// HasOIDC reports whether a provider is set.
func (c *Control) HasOIDC() bool { return c.provider != nil }

// StartOIDC returns where to send the browser, and the state that it must come back with.
func (c *Control) StartOIDC(ctx context.Context) (address, state string, err error) {
	_, exchange, err := c.provider.discover(ctx)
	if err != nil {
		return "", "", err
	}
	p := pass{nonce: rand.Text(), verifier: oauth2.GenerateVerifier(), expires: c.now().Add(oidcTime)}
	state = c.issuePass(p)
	options := []oauth2.AuthCodeOption{oidc.Nonce(p.nonce), oauth2.S256ChallengeOption(p.verifier)}
	if len(c.provider.MFAACR) > 0 {
		options = append(options, oauth2.SetAuthURLParam("acr_values", strings.Join(c.provider.MFAACR, " ")))
	}
	return exchange.AuthCodeURL(state, options...), state, nil
}

type idClaims struct {
	Email    string   `json:"email"`
	Verified bool     `json:"email_verified"`
	AMR      []string `json:"amr"`
	ACR      string   `json:"acr"`
}

// showsMFA takes the provider's word "mfa", or methods of RFC 8176 of two different kinds.
func (claims idClaims) showsMFA(acr []string) bool {
	var kinds int
	for _, kind := range [][]string{{"pwd", "pin", "kba"}, {"otp", "hwk", "swk", "sc", "sms", "tel"}, {"face", "fpt", "iris", "retina", "vbm"}} {
		if slices.ContainsFunc(claims.AMR, func(method string) bool { return slices.Contains(kind, method) }) {
			kinds++
		}
	}
	return kinds >= 2 || slices.Contains(claims.AMR, "mfa") || claims.ACR != "" && slices.Contains(acr, claims.ACR)
}

// FinishOIDC starts a session for the person whom the provider vouches for.
func (c *Control) FinishOIDC(ctx context.Context, state, code string) (wire.Session, error) {
	subject, claims, err := c.redeem(ctx, state, code)
	if err != nil {
		c.log.Warn("a sign-in at the OIDC provider failed", safelog.Err(err))
		return wire.Session{}, c.refuse(ctx, audit.TypeLogin, MethodOIDC, rings.ID{}, ErrProvider)
	}
	a, known := c.findAccount(func(a account) bool {
		return a.Kind == wire.AccountPerson && a.Subject != "" && (a.Subject == subject || claims.Verified && strings.EqualFold(a.Subject, claims.Email))
	})
	switch {
	case !known || a.Disabled:
		return wire.Session{}, c.refuse(ctx, audit.TypeLogin, MethodOIDC, a.ID, ErrStranger)
	case !claims.showsMFA(c.provider.MFAACR):
		return wire.Session{}, c.refuse(ctx, audit.TypeMFAChallenge, MethodOIDC, a.ID, ErrNoMFA)
	}
	if err := c.rows().Record(ctx, c.event(audit.TypeMFAChallenge, MethodOIDC, policy.Actor{Kind: policy.ActorUser, ID: a.ID}, a.ID)); err != nil {
		return wire.Session{}, err
	}
	return c.start(ctx, &session{account: a.ID, method: MethodOIDC, inBrowser: true})
}

func (c *Control) redeem(ctx context.Context, state, code string) (subject string, claims idClaims, err error) {
	begun, valid := c.spendPass(state)
	found, exchange, err := c.provider.discover(ctx)
	if err != nil || !valid || begun.nonce == "" {
		return "", claims, cmp.Or[error](err, ErrProvider)
	}
	ctx = oidc.ClientContext(ctx, c.provider.web)
	tokens, err := exchange.Exchange(ctx, code, oauth2.VerifierOption(begun.verifier))
	if err != nil {
		return "", claims, err
	}
	signed, _ := tokens.Extra("id_token").(string)
	token, err := found.Verifier(&oidc.Config{ClientID: c.provider.ClientID, Now: c.now}).Verify(ctx, signed)
	if err != nil || token.Nonce != begun.nonce {
		return "", claims, cmp.Or[error](err, ErrProvider)
	}
	err = token.Claims(&claims)
	return token.Subject, claims, err
}
