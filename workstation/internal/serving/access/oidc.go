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

// The providers that must be asked in a way of their own.
const (
	entra  = "entra"
	google = "google"
)

// factorUnseen marks in the audit log a second factor that only [OIDC.MFAEnforced] vouches for.
const factorUnseen rings.Code = "oidc_factor_unseen"

var errWhichProvider = fault.New("bad_setting", "access.oidc.provider is not okta, entra, google or keycloak", "correct it, or leave it out for any other provider")

// Why a sign-in at the provider is refused.
var (
	ErrNoOIDC     = fault.New("no_oidc", "no OIDC provider is set", "sign in with a password, or set access.oidc")
	ErrProvider   = fault.New("oidc_failed", "the OIDC provider could not be reached, or its answer was not valid", "start again; the workstation's log has the cause")
	ErrNoMFA      = fault.New("oidc_no_mfa", "the provider did not say that a second factor was used", "sign in there with one; an admin can set access.oidc.mfa_acr or mfa_enforced")
	ErrStranger   = fault.New("oidc_no_account", "no account here has that subject or verified email", "ask an admin for one")
	ErrOldSession = fault.New("oidc_old_session", "the provider used an earlier sign-in, and did not ask who is there", "sign out at the provider, and start again")
	ErrNoAuthTime = fault.New("oidc_no_auth_time", "the provider did not say when the person signed in", "an admin must have it send the claim auth_time")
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
	// Provider is okta, entra, google or keycloak, or empty for any other.
	Provider string `toml:"provider"`
	// MFAEnforced is the admin's word that the provider lets no one in without a second factor, though its tokens do not show one.
	MFAEnforced bool `toml:"mfa_enforced"`
	// AcceptOldSessions does without auth_time. Whoever sits at a browser that is signed in to the provider then gets in.
	AcceptOldSessions bool `toml:"accept_old_sessions"`
}

type provider struct {
	OIDC
	secret string
	web    *http.Client
	found  atomic.Pointer[oidc.Provider]
	// spent has the auth_time of each account's last sign-in. [Control.mu] guards it.
	spent map[rings.ID]float64
}

func newProvider(cfg OIDC) (*provider, error) {
	web, err := outsideClient(cfg.CAFile, cfg.Issuer, cfg.RedirectURL)
	if err != nil || cfg.ClientID == "" {
		return nil, cmp.Or[error](err, errIssuer)
	}
	if !slices.Contains([]string{"", "okta", entra, google, "keycloak"}, cfg.Provider) {
		return nil, errWhichProvider
	}
	var secret []byte
	if cfg.ClientSecretFile != "" {
		if secret, err = os.ReadFile(cfg.ClientSecretFile); err != nil {
			return nil, errIssuer.Because(err)
		}
	}
	return &provider{OIDC: cfg, secret: strings.TrimSpace(strings.TrimPrefix(string(secret), "\uFEFF")), web: web, spent: map[rings.ID]float64{}}, nil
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
	found, scopes := p.found.Load(), []string{oidc.ScopeOpenID, "email"}
	if p.Provider == entra {
		scopes = append(scopes, "profile") // for oid
	}
	return found, &oauth2.Config{ClientID: p.ClientID, ClientSecret: p.secret, RedirectURL: p.RedirectURL, Endpoint: found.Endpoint(), Scopes: scopes}, nil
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
	if c.provider.Provider == google {
		// Google cannot be made to ask again, and gives these claims only on request.
		options = append(options, oauth2.SetAuthURLParam("prompt", "select_account"),
			oauth2.SetAuthURLParam("claims", `{"id_token":{"amr":{"essential":true},"auth_time":{"essential":true}}}`))
	} else {
		options = append(options, oauth2.SetAuthURLParam("prompt", "login"), oauth2.SetAuthURLParam("max_age", "0"))
	}
	if len(c.provider.MFAACR) > 0 {
		options = append(options, oauth2.SetAuthURLParam("acr_values", strings.Join(c.provider.MFAACR, " ")))
	}
	return exchange.AuthCodeURL(state, options...), state, nil
}

// FinishOIDC starts a session for the person whom the provider vouches for.
func (c *Control) FinishOIDC(ctx context.Context, state, code string) (wire.Session, error) {
	begun, valid := c.spendPass(state)
	claims, err := c.redeem(ctx, begun, valid, code)
	if err != nil {
		c.log.Warn("a sign-in at the OIDC provider failed", safelog.Err(err))
		return wire.Session{}, c.refuse(ctx, audit.TypeLogin, MethodOIDC, rings.ID{}, ErrProvider)
	}
	a, known := c.personOf(claims)
	if !known || a.Disabled {
		return wire.Session{}, c.refuse(ctx, audit.TypeLogin, MethodOIDC, a.ID, ErrStranger)
	}
	factor := MethodOIDC
	if !claims.showsMFA(c.provider.MFAACR) {
		if !c.provider.MFAEnforced || claims.showsPasswordAlone() {
			return wire.Session{}, c.refuse(ctx, audit.TypeMFAChallenge, MethodOIDC, a.ID, ErrNoMFA)
		}
		factor = factorUnseen
	}
	if err := c.spendAuthentication(a.ID, claims, oidcTime-begun.expires.Sub(c.now())); err != nil {
		return wire.Session{}, c.refuse(ctx, audit.TypeLogin, MethodOIDC, a.ID, err)
	}
	if err := c.rows().Record(ctx, c.event(audit.TypeMFAChallenge, factor, policy.Actor{Kind: policy.ActorUser, ID: a.ID}, a.ID)); err != nil {
		return wire.Session{}, err
	}
	return c.start(ctx, &session{account: a.ID, method: MethodOIDC, inBrowser: true})
}

func (c *Control) redeem(ctx context.Context, begun pass, valid bool, code string) (claims idClaims, err error) {
	found, exchange, err := c.provider.discover(ctx)
	if err != nil || !valid || begun.nonce == "" {
		return claims, cmp.Or[error](err, ErrProvider)
	}
	ctx = oidc.ClientContext(ctx, c.provider.web)
	tokens, err := exchange.Exchange(ctx, code, oauth2.VerifierOption(begun.verifier))
	if err != nil {
		return claims, err
	}
	signed, _ := tokens.Extra("id_token").(string)
	token, err := found.Verifier(&oidc.Config{ClientID: c.provider.ClientID, Now: c.now}).Verify(ctx, signed)
	if err != nil || token.Nonce != begun.nonce {
		return claims, cmp.Or[error](err, ErrProvider)
	}
	if err = token.Claims(&claims); err != nil {
		return claims, err
	}
	if _, known := c.personOf(claims); known || claims.Verified != nil || found.UserInfoEndpoint() == "" || c.provider.Provider == entra {
		return claims, nil
	}
	// Okta says only here whether the email is verified.
	info, err := found.UserInfo(ctx, oauth2.StaticTokenSource(tokens))
	if err != nil || info.Subject != claims.Subject {
		return claims, cmp.Or[error](err, ErrProvider)
	}
	claims.Email, claims.Verified = info.Email, &info.EmailVerified
	return claims, nil
}
