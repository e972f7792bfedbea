package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/subtle"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

const (
	linkLife        = time.Hour
	clientTokenLife = 15 * time.Minute

	clientPerMinute = 600
	// imagesPerRequest turns a client's limit into its limit on single images, which a viewer fetches one by one.
	imagesPerRequest = 50
	// personPerMinute leaves room for a viewer or a mount that reads whole series.
	personPerMinute = 120_000
)

// ErrNotPerson reports a program, or a patient, asking for what only staff in person may have.
var ErrNotPerson = fault.New("not_a_person", "only a member of staff who has signed in can have that", "use a person's account")

type session struct {
	id, account rings.ID
	method      rings.Code
	// patient is set for a one-time code. account is then the patient, or the guardian's delegation.
	patient   rings.ID
	inBrowser bool
	// device is the browser that it began in, if it did.
	device rings.ID
	// scopes narrow a client's own.
	scopes           []string
	csrf             string
	started, expires time.Time
	// active is the last request's time, for the idle lock alone. It is never stored.
	active time.Time
}

// A pass is a secret that works once.
type pass struct {
	account rings.ID
	// nonce and verifier are those of a sign-in at the OIDC provider.
	nonce, verifier string
	expires         time.Time
}

func (c *Control) issuePass(p pass) (secret string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	secret = rand.Text()
	c.passes[wire.TokenHash(secret)] = p
	return secret
}

func (c *Control) spendPass(secret string) (pass, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, known := c.passes[wire.TokenHash(secret)]
	delete(c.passes, wire.TokenHash(secret))
	return p, known && c.now().Before(p.expires)
}

func (c *Control) sessionEvent(kind audit.Type, subtype rings.Code, s *session) audit.Event {
	event := c.event(kind, subtype, policy.Actor{Kind: policy.ActorUser, ID: s.account}, s.account)
	event.Patient, event.Payload = s.patient, audit.Payload{Session: s.id, Method: s.method, UserDevice: s.device}
	return event
}

// start audits a sign-in, and then returns the session with its secret as Token.
func (c *Control) start(ctx context.Context, s *session) (wire.Session, error) {
	s.id, s.csrf, s.active, s.started, s.device = rings.NewID(), rand.Text(), c.now(), c.now(), audit.RequestOf(ctx).Device
	if s.expires.IsZero() {
		s.expires = c.now().Add(c.sessionLife())
	}
	secret := "rfs_" + rand.Text()
	// Listed before the account is looked at, so that a revocation in between cannot miss it.
	c.mu.Lock()
	c.sessions[wire.TokenHash(secret)] = s
	c.mu.Unlock()
	p, err := c.principalOf(ctx, s)
	if err == nil {
		err = c.rows().Record(audit.WithRequest(ctx, p.Request(audit.RequestOf(ctx).Correlation)), c.sessionEvent(audit.TypeLogin, s.method, s))
	}
	if err != nil {
		c.drop(func(other *session) bool { return other == s })
		return wire.Session{}, err
	}
	shown := c.Shown(p)
	shown.Token = secret
	return shown, nil
}

func (c *Control) drop(matches func(*session) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.sessions, func(_ string, s *session) bool { return matches(s) })
}

func (c *Control) dropSessions(account rings.ID) {
	c.drop(func(s *session) bool { return s.account == account })
	c.mu.Lock()
	defer c.mu.Unlock()
	maps.DeleteFunc(c.passes, func(_ string, p pass) bool { return p.account == account })
}

// EndSessions signs an account out everywhere.
func (c *Control) EndSessions(ctx context.Context, actor policy.Actor, id rings.ID) error {
	return c.update(ctx, id, func(a *account) ([]audit.Event, error) {
		c.dropSessions(id)
		a.Cutoff = rings.NewID()
		return []audit.Event{c.event(audit.TypeRevoke, "sessions_ended", actor, id)}, nil
	})
}

// SignOut ends the principal's session. On a shared device, the tokens that they made there end too.
func (c *Control) SignOut(ctx context.Context, p Principal) error {
	if p.session == nil {
		return nil
	}
	c.drop(func(s *session) bool {
		return s == p.session || p.InBrowser && s.device == p.session.device && s.account == p.ID && c.isShared(s)
	})
	return c.rows().Record(ctx, c.sessionEvent(audit.TypeLogout, "sign_out", p.session))
}

// A Proof is what a request says of who sends it.
type Proof struct {
	Bearer, Cookie, ActorContext string
	// InBackground says that no person caused it, so it does not put off the idle lock.
	InBackground bool
	// ForOneImage says that it reads a single image, which a client has a budget apart for.
	ForOneImage bool
	// ForIngestion says that it brings a file or a report, which has a budget apart too.
	ForIngestion bool
}

// Authenticate returns who is behind a request. With [ErrLocked] it still says who.
func (c *Control) Authenticate(ctx context.Context, proof Proof) (Principal, error) {
	p, err := c.identify(ctx, proof)
	if err != nil || p.Method == MethodToken {
		return p, err
	}
	budget, perMinute := p.Account.String(), personPerMinute
	a, _ := c.account(p.Account)
	if p.IsClient {
		if perMinute = cmp.Or(a.PerMinute, clientPerMinute); proof.ForOneImage {
			budget, perMinute = "images of "+budget, imagesPerRequest*perMinute
		} else if proof.ForIngestion {
			budget, perMinute = "ingestion of "+budget, cmp.Or(a.IngestionPerMinute, perMinute)
		}
	}
	if err := c.allow(budget, perMinute); err != nil || !p.IsClient {
		return p, err
	}
	return c.actFor(ctx, p, a, proof.ActorContext)
}

func (c *Control) identify(ctx context.Context, proof Proof) (Principal, error) {
	hash, now := wire.TokenHash(cmp.Or(proof.Bearer, proof.Cookie)), c.now()
	if id, known := c.tokens[hash]; known && proof.Bearer != "" {
		return c.accountPrincipal(id, MethodToken)
	}
	c.mu.Lock()
	s := c.sessions[hash]
	live := s != nil && !c.hasEnded(s, now) && s.inBrowser == (proof.Bearer == "")
	locked := live && c.isIdle(s, now)
	if live && !locked && !proof.InBackground {
		s.active = now
	}
	c.mu.Unlock()
	if !live {
		return c.identifyJWT(ctx, proof.Bearer)
	}
	p, err := c.principalOf(ctx, s)
	if err == nil && locked {
		err = ErrLocked
	}
	return p, err
}

func (c *Control) accountPrincipal(id rings.ID, method rings.Code) (Principal, error) {
	a, known := c.account(id)
	if !known || a.Disabled {
		return Principal{}, ErrUnknown
	}
	p := Principal{ID: id, Account: id, Name: a.Name, Role: a.Role, Method: method, AllPatients: a.AllPatients, IsClient: a.Kind == wire.AccountClient, Scopes: a.Scopes}
	p.Product, p.author = a.Product, wire.Author{ProfessionalID: a.ProfessionalID, ProfessionalIDType: a.ProfessionalIDType}
	if a.Role == wire.RoleSupport && a.Support != nil && c.now().Before(a.Support.Expires) {
		p.Role = wire.RoleAuditor
	}
	return p, nil
}

func (c *Control) principalOf(ctx context.Context, s *session) (p Principal, err error) {
	if s.patient.IsZero() {
		p, err = c.accountPrincipal(s.account, s.method)
	} else {
		p, err = c.patientPrincipal(ctx, s, c.now())
	}
	if p.session, p.InBrowser = s, s.inBrowser; s.scopes != nil {
		p.Scopes = slices.DeleteFunc(slices.Clone(p.Scopes), func(scope string) bool { return !slices.Contains(s.scopes, scope) })
	}
	return p, err
}

// IsStill reports whether a principal would be admitted as it was. Long answers ask it as they go.
func (c *Control) IsStill(ctx context.Context, p Principal) bool {
	now, err := c.accountPrincipal(p.Account, p.Method)
	if p.session != nil {
		c.mu.Lock()
		live := slices.Contains(slices.Collect(maps.Values(c.sessions)), p.session)
		c.mu.Unlock()
		if now, err = c.principalOf(ctx, p.session); !live {
			return false
		}
	}
	return err == nil && now.Role == p.Role && (now.AllPatients || !p.AllPatients)
}

// Lasts reports whether a person may see the subject now, and nothing that lets them runs out by then.
func (c *Control) Lasts(ctx context.Context, p Principal, subject Subject, until time.Time) bool {
	if s := p.session; s != nil {
		c.mu.Lock()
		ends := c.hasEnded(s, until) || c.isIdle(s, until)
		c.mu.Unlock()
		if ends {
			return false
		}
		if !s.patient.IsZero() {
			if _, err := c.patientPrincipal(ctx, s, until); err != nil {
				return false
			}
		}
	}
	return !p.IsClient && c.IsStill(ctx, p) && c.mayReach(ctx, p, subject, until) == nil
}

// MayDownload reports whether a principal may have a capture's own file.
func (c *Control) MayDownload(p Principal) bool { return !p.InBrowser || c.cfg.AllowDownload }

// HasCSRF reports whether a request that changes something comes from our own page.
func (p Principal) HasCSRF(token string) bool {
	return !p.InBrowser || subtle.ConstantTimeCompare([]byte(token), []byte(p.session.csrf)) == 1
}

// Shown returns a principal as the API gives it.
func (c *Control) Shown(p Principal) wire.Session {
	shown := wire.Session{Account: p.ID, Name: p.Name, Role: p.Role, Method: p.Method, Patient: p.Patient, MayDownload: c.MayDownload(p)}
	if s := p.session; s != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		if shown.Expires, shown.Locked = c.endOf(s).UTC(), c.isIdle(s, c.now()); s.method != MethodClient {
			shown.IdleSeconds = int(c.idleLimit(s) / time.Second)
		}
		if s.inBrowser {
			shown.CSRF, shown.Device = s.csrf, c.shownDevice(s)
		}
	}
	return shown
}

func (p Principal) isStaffInPerson() bool { return !p.IsClient && p.Patient.IsZero() }

// Link returns a secret that starts a session in a browser, once.
func (c *Control) Link(p Principal) (secret string, expires time.Time, err error) {
	// From a session, links would let it live for ever without another sign-in.
	if p.Method != MethodToken {
		return "", expires, ErrNotToken
	}
	expires = c.now().Add(linkLife).UTC()
	return c.issuePass(pass{account: p.ID, expires: expires}), expires, nil
}

// ErrNotToken reports a sign-in link asked for by someone who can sign in.
var ErrNotToken = fault.New("link_needs_token", "only an account from the workstation's settings can make a sign-in link", "sign in on the page")

// FollowLink spends what [Control.Link] gave.
func (c *Control) FollowLink(ctx context.Context, secret string) (wire.Session, error) {
	p, valid := c.spendPass(secret)
	if !valid || p.account.IsZero() {
		return wire.Session{}, ErrUnknown
	}
	return c.start(ctx, &session{account: p.account, method: MethodLink, inBrowser: true})
}

// Token gives someone in a browser a second session, for the mount or another program. It ends no later than theirs would.
func (c *Control) Token(ctx context.Context, p Principal) (wire.Session, error) {
	if !p.isStaffInPerson() || p.session == nil {
		return wire.Session{}, ErrNotPerson
	}
	return c.start(ctx, &session{account: p.ID, method: p.Method, expires: p.session.expires})
}
