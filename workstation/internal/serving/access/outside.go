package access

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

const longestActorLife = 5 * time.Minute

var (
	errIssuer = fault.New("bad_setting", "access.oidc and each entry of access.issuers need https addresses, an audience or a client_id, and readable files",
		"correct them in the workstation's settings file")
	// ErrActor reports a client's request that does not say whom it acts for.
	ErrActor = fault.New("actor_context", "this client must send X-Actor-Context: a JWT from its actor issuer, with a subject, that ends within five minutes",
		"sign a fresh one for the person who is asking")
	// ErrClient reports credentials that get no token.
	ErrClient = fault.New("invalid_client", "the client's id or secret is wrong", "ask an admin for a new secret")
	// ErrScope reports a scope that a client does not have.
	ErrScope = fault.New("invalid_scope", "the client does not have the scope that this needs", "ask an admin to add the scope that the OpenAPI file lists")
)

// An Issuer is someone whose JWTs may stand for a client, or for the person whom a client acts for.
type Issuer struct {
	Issuer   string `toml:"issuer"`
	Audience string `toml:"audience"`
	JWKSURL  string `toml:"jwks_url"`
	CAFile   string `toml:"ca_file" path:"true"`
}

func outsideClient(caFile string, addresses ...string) (*http.Client, error) {
	for _, address := range addresses {
		if parsed, err := url.Parse(address); err != nil || parsed.Scheme != "https" || parsed.Host == "" {
			return nil, errIssuer
		}
	}
	return pki.OutsideClient(caFile, nil)
}

var algorithms = []string{oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512, oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA}

func (c *Control) trustIssuers() (err error) {
	c.issuers = map[string]*oidc.IDTokenVerifier{}
	for _, issuer := range c.cfg.Issuers {
		web, err := outsideClient(issuer.CAFile, issuer.JWKSURL)
		if err != nil || issuer.Issuer == "" || issuer.Audience == "" {
			return cmp.Or[error](err, errIssuer)
		}
		c.issuers[issuer.Issuer] = c.verifier(web, issuer)
	}
	if c.cfg.OIDC.Issuer != "" {
		c.provider, err = newProvider(c.cfg.OIDC)
	}
	return err
}

// identifyJWT admits a client by an outside JWT. The claims are read unchecked only to choose the keys.
func (c *Control) identifyJWT(ctx context.Context, token string) (Principal, error) {
	var claims struct{ Iss, Sub string }
	if parts := strings.Split(token, "."); len(parts) == 3 {
		payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
		_ = json.Unmarshal(payload, &claims) // then no account fits
	}
	a, known := c.findAccount(func(a account) bool {
		return a.Kind == wire.AccountClient && a.Issuer == claims.Iss && a.Subject == claims.Sub
	})
	if !known || c.issuers[a.Issuer] == nil {
		return Principal{}, ErrUnknown
	}
	if verified, err := c.issuers[a.Issuer].Verify(ctx, token); err != nil || verified.Subject != a.Subject {
		return Principal{}, ErrUnknown
	}
	return c.accountPrincipal(a.ID, MethodJWT)
}

// actFor makes the person whom a client names the actor. They get an account, so that the log can name them.
func (c *Control) actFor(ctx context.Context, p Principal, caller account, token string) (Principal, error) {
	verifier, required, err := c.actorVerifier(ctx, caller)
	if err != nil || !required && token == "" {
		return p, err
	}
	if verifier == nil {
		return Principal{}, ErrActor
	}
	verified, err := verifier.Verify(ctx, token)
	var claims struct {
		User string `json:"external_user_id"`
		Name string `json:"display_name"`
		// An issuer may have given these another shape, such as a list of roles.
		Role             json.RawMessage `json:"role"`
		Professional     json.RawMessage `json:"professional_id"`
		ProfessionalType json.RawMessage `json:"professional_id_type"`
	}
	if err != nil || verified.Claims(&claims) != nil || verified.Expiry.After(c.now().Add(longestActorLife+time.Minute)) {
		return Principal{}, ErrActor
	}
	subject := cmp.Or(claims.User, verified.Subject)
	if subject == "" || len(subject)+len(claims.Name) > 512 {
		return Principal{}, ErrActor
	}
	p.author = wire.Author{
		ExternalUserID: subject, Name: claims.Name, Role: wordsOf(claims.Role), ProfessionalID: wordsOf(claims.Professional), ProfessionalIDType: wordsOf(claims.ProfessionalType),
	}
	p.ID = patients.DeriveID(c.key, "actor of "+caller.ID.String(), subject)
	actor, known := c.account(p.ID)
	if !known {
		actor.ID, actor.Kind, actor.Role, actor.Name = p.ID, wire.AccountActor, caller.Role, cmp.Or(claims.Name, subject)+", through "+caller.Name
		err = c.save(ctx, actor, c.roleEvent("actor_seen", policy.Actor{Kind: policy.ActorUser, ID: caller.ID}, actor))
	}
	if p.Name = actor.Name; actor.Disabled {
		return Principal{}, ErrUnknown
	}
	return p, err
}

// ClientToken exchanges a client's secret for a short-lived token, with the scopes asked for or else all its own.
func (c *Control) ClientToken(ctx context.Context, clientID, secret string, scopes []string) (wire.Session, []string, error) {
	id, _ := rings.ParseID(clientID)
	a, _ := c.account(id)
	hash := wire.TokenHash(secret)
	if a.Disabled || hash != a.Secret && (hash != a.OldSecret || c.now().After(a.Until)) {
		return wire.Session{}, nil, c.refuse(ctx, audit.TypeLogin, MethodClient, a.ID, ErrClient)
	}
	if len(scopes) == 0 {
		scopes = a.Scopes
	}
	if slices.ContainsFunc(scopes, func(scope string) bool { return !slices.Contains(a.Scopes, scope) }) {
		return wire.Session{}, nil, ErrScope
	}
	started, err := c.start(ctx, &session{account: id, method: MethodClient, scopes: scopes, expires: c.now().Add(clientTokenLife)})
	return started, scopes, err
}

// wordsOf returns the first 200 letters of a claim: its text, or else its JSON.
func wordsOf(claim json.RawMessage) (words string) {
	if json.Unmarshal(claim, &words) != nil {
		words = string(claim)
	}
	return fmt.Sprintf("%.200s", words)
}
