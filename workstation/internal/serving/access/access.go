// Package access says who is calling and whose data they may see: accounts,
// sign-in, sessions, and the ties between clinicians and patients.
//
// Sessions live in memory, and every request is checked against its account as
// it is then. So a revocation holds from the next request, and a restart signs everyone out.
package access

import (
	"cmp"
	"context"
	"maps"
	"net"
	"sync"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/time/rate"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Why a caller is not admitted.
var (
	ErrUnknown = fault.New("unauthenticated", "the request has no valid token or session", "sign in, or send the header Authorization: Bearer TOKEN")
	ErrLocked  = fault.New("session_locked", "the session has been idle, and is locked", "unlock it with the password or a passkey, or sign in again")
	ErrRate    = fault.New("rate_limited", "there have been too many requests", "wait for as long as Retry-After says")

	errSetting = fault.New("bad_setting", "access.idle_lock and access.session_life must be at least a second", "correct them in the workstation's settings file")
)

// How someone has signed in.
const (
	MethodToken    rings.Code = "token"
	MethodPassword rings.Code = "password"
	MethodPasskey  rings.Code = "passkey"
	MethodOIDC     rings.Code = "oidc"
	MethodLink     rings.Code = "sign_in_link"
	MethodCode     rings.Code = "one_time_code"
	MethodClient   rings.Code = "client_credentials"
	MethodJWT      rings.Code = "jwt"
)

// Config is the section [access] of the settings.
type Config struct {
	IdleLock    time.Duration `toml:"idle_lock"`
	SessionLife time.Duration `toml:"session_life"`
	// AllowDownload lets a browser fetch a capture's file. The mount and DICOMweb always may.
	AllowDownload bool     `toml:"allow_download"`
	OIDC          OIDC     `toml:"oidc"`
	Issuers       []Issuer `toml:"issuers"`
}

// Default returns the settings that a file need not name.
func Default() Config { return Config{IdleLock: 15 * time.Minute, SessionLife: 8 * time.Hour} }

// A Token is an account that the settings name.
type Token struct {
	ID   rings.ID   `toml:"id"`
	Role rings.Code `toml:"role"`
	// TokenSHA256 is the hash of a long random token, so the settings hold no secret.
	TokenSHA256 string `toml:"token_sha256"`
}

// A Principal is who is behind one request.
type Principal struct {
	// ID is the account's, or a patient's, or a guardian's delegation's.
	ID     rings.ID
	Name   string
	Role   rings.Code
	Method rings.Code
	// Account is whose rights apply. It differs from ID when a client acts for someone.
	Account     rings.ID
	AllPatients bool
	// IsClient says that Scopes bound what it may call.
	IsClient bool
	Scopes   []string
	// Product is set for a client that belongs to one.
	Product rings.ID
	// Patient is set for a patient or a guardian, and DelegationRole for a guardian.
	Patient        rings.ID
	DelegationRole rings.Code
	// InBrowser says that a cookie was its proof.
	InBrowser bool

	session *session
	// author has what an account, or a client's word on its actor, adds to the fields above.
	author wire.Author
}

// Actor is the principal as the audit log names it.
func (p Principal) Actor() policy.Actor { return policy.Actor{Kind: policy.ActorUser, ID: p.ID} }

// Request returns what the principal's events have in common.
func (p Principal) Request(correlation rings.ID) audit.Request {
	request := audit.Request{Correlation: correlation, Actor: p.ID, DelegationRole: p.DelegationRole}
	if p.session != nil {
		request.Session, request.Device = p.session.id, p.session.device
	}
	if p.IsClient && p.Account != p.ID {
		request.Client = p.Account
	}
	if p.DelegationRole != "" {
		request.Represented = p.Patient
	}
	return request
}

// A Control is safe for concurrent use.
type Control struct {
	// Products is set before the first request.
	Products Products

	cfg      Config
	patients *patients.Registry
	key      rings.Key
	log      *safelog.Logger
	tokens   map[string]rings.ID // by hash
	issuers  map[string]*oidc.IDTokenVerifier
	provider *provider
	// now is the clock, which tests move.
	now func() time.Time

	// changing makes changes of accounts take turns. mu guards the maps, and is never held over I/O.
	changing sync.Mutex
	mu       sync.Mutex
	accounts map[rings.ID]account
	sessions map[string]*session // by hash
	passes   map[string]pass     // by hash
	limits   map[string]*rate.Limiter
	failures map[string]failures
	seen     map[sight]time.Time
	hashing  chan struct{}

	// rules and browsers are as the pages have set them.
	rules      rules
	browsers   map[rings.ID]wire.Browser
	ceremonies map[string]ceremony // by hash
}

// Open loads the accounts, and takes in those of the settings.
func Open(ctx context.Context, cfg Config, tokens []Token, registry *patients.Registry, log *safelog.Logger) (*Control, error) {
	cfg.IdleLock, cfg.SessionLife = cmp.Or(cfg.IdleLock, Default().IdleLock), cmp.Or(cfg.SessionLife, Default().SessionLife)
	if min(cfg.IdleLock, cfg.SessionLife) < time.Second {
		return nil, errSetting
	}
	c := &Control{
		cfg: cfg, patients: registry, key: registry.Index.Derive("access"), log: log, now: time.Now, tokens: map[string]rings.ID{},
		accounts: map[rings.ID]account{}, sessions: map[string]*session{}, passes: map[string]pass{}, limits: map[string]*rate.Limiter{},
		failures: map[string]failures{}, seen: map[sight]time.Time{}, hashing: make(chan struct{}, 2), ceremonies: map[string]ceremony{},
	}
	if err := c.trustIssuers(); err != nil {
		return nil, err
	}
	if err := c.load(ctx); err != nil {
		return nil, err
	}
	return c, c.adopt(ctx, tokens)
}

func (c *Control) rows() *catalog.Catalog { return c.patients.Catalog }

func (c *Control) event(kind audit.Type, subtype rings.Code, actor policy.Actor, about rings.ID) audit.Event {
	event := c.patients.Site.Event(kind, subtype, actor, c.rows().Ref(rings.Local, about))
	event.TargetKind = "user"
	return event
}

// allow takes one from a budget that fills at perMinute, or returns [ErrRate].
func (c *Control) allow(name string, perMinute int) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	limit := rate.Limit(perMinute) / 60
	if c.limits[name] == nil || c.limits[name].Limit() != limit {
		c.limits[name] = rate.NewLimiter(limit, perMinute)
	}
	if !c.limits[name].AllowN(c.now(), 1) {
		return ErrRate
	}
	return nil
}

// AllowStranger bounds the tries at signing in from one address.
func (c *Control) AllowStranger(remoteAddress string) error {
	const perMinute = 60
	host, _, _ := net.SplitHostPort(remoteAddress)
	return c.allow("from "+host, perMinute)
}

// Run ends what has run out, with its events, until ctx ends.
func (c *Control) Run(ctx context.Context) error {
	for task.Sleep(ctx, 5*time.Second) {
		if err := c.sweep(ctx); err != nil && ctx.Err() == nil {
			c.log.Warn("cannot audit the end of a session; will keep trying", safelog.Err(err))
		}
	}
	return nil
}

func (c *Control) sweep(ctx context.Context) error {
	now := c.now()
	var events []audit.Event
	var lapsed []rings.ID
	c.mu.Lock()
	for hash, s := range c.sessions {
		if c.hasEnded(s, now) {
			if delete(c.sessions, hash); s.method != MethodClient {
				events = append(events, c.endEvent(s, now))
			}
		}
	}
	for id, a := range c.accounts {
		if a.Support != nil && !a.Support.Expires.IsZero() && !now.Before(a.Support.Expires) {
			lapsed = append(lapsed, id)
		}
	}
	maps.DeleteFunc(c.passes, func(_ string, p pass) bool { return now.After(p.expires) })
	maps.DeleteFunc(c.ceremonies, func(_ string, begun ceremony) bool { return now.After(begun.expires) })
	maps.DeleteFunc(c.failures, func(_ string, f failures) bool { return now.After(f.until) })
	maps.DeleteFunc(c.seen, func(_ sight, until time.Time) bool { return now.After(until) })
	maps.DeleteFunc(c.limits, func(_ string, l *rate.Limiter) bool { return l.TokensAt(now) >= float64(l.Burst()) })
	c.mu.Unlock()
	var err error
	for _, id := range lapsed {
		err = cmp.Or(err, c.EndSupport(ctx, c.patients.Site.System(), id))
	}
	if len(events) > 0 {
		err = cmp.Or(err, c.rows().Record(ctx, events...))
	}
	return err
}
