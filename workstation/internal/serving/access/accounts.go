package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
)

const (
	invitationLife = 72 * time.Hour
	// secretOverlap lets a client take up its new secret before the old one ends.
	secretOverlap = 24 * time.Hour
)

// Why a change of an account is refused.
var (
	ErrTaken   = fault.New("login_taken", "another account has that login or subject", "choose another; each person has an account of their own")
	ErrAccount = fault.New("bad_account", "the account's settings do not fit its kind: a client needs known scopes and no support role, and an issuer must be in the settings",
		"compare it with /v1/openapi.json")
	ErrOwn = fault.New("own_account", "no one may change their own rights, or approve their own request", "ask another admin")
)

// An account is the plaintext of a row. Hashes are of long random secrets, but for the password's.
type account struct {
	wire.Account
	Password  string    `json:"password,omitempty"`
	TOTP      string    `json:"totp,omitempty"`
	TOTPStep  int64     `json:"totp_step,omitempty"` // the last one used, so that no code works twice
	Invite    string    `json:"invitation,omitempty"`
	Secret    string    `json:"secret,omitempty"`
	OldSecret string    `json:"old_secret,omitempty"`
	Until     time.Time `json:"until,omitzero"` // of Invite, or of OldSecret
	Passkeys  []passkey `json:"passkeys,omitempty"`
	// PasskeyUses has each passkey's count of signatures, by which a copied one shows.
	PasskeyUses map[rings.ID]uint32 `json:"passkey_uses,omitempty"`
	// Cutoff is new each time that the account is signed out everywhere, which ends its tickets at the edges.
	Cutoff rings.ID `json:"cutoff,omitzero"`
}

func accountContext(id rings.ID) string { return "account " + id.String() }

func (c *Control) load(ctx context.Context) error {
	rows, err := c.rows().Accounts.All(ctx)
	for _, row := range rows {
		var a account
		plain, err := sealed.Decrypt(c.key, row.Settings, accountContext(row.ID))
		if err != nil || json.Unmarshal(plain, &a) != nil {
			c.log.Error("an account is damaged, and cannot sign in", safelog.ID("account", row.ID))
			continue
		}
		c.mu.Lock()
		c.accounts[row.ID] = a
		c.mu.Unlock()
	}
	return cmp.Or(err, c.loadRules(ctx), c.loadBrowsers(ctx))
}

// Reload reads the accounts again, after the catalog has been given decisions that it lacked.
func (c *Control) Reload(ctx context.Context) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	return c.load(ctx)
}

// adopt gives each account of the settings a row. A clinician among them sees every patient until an admin says otherwise.
func (c *Control) adopt(ctx context.Context, tokens []Token) error {
	for _, token := range tokens {
		c.tokens[strings.ToLower(token.TokenSHA256)] = token.ID
		a, known := c.accounts[token.ID]
		if known && a.Role == token.Role {
			continue
		}
		a.ID, a.Kind, a.Role, a.AllPatients = token.ID, wire.AccountToken, token.Role, a.AllPatients || !known
		a.Name = string(token.Role) + " " + token.ID.String()[:8]
		if err := c.save(ctx, a, c.roleEvent("account_from_settings", c.patients.Site.System(), a)); err != nil {
			return err
		}
	}
	return nil
}

// Welcome invites the first admin, with an invitation that was made before the first start, unless that has been done.
func (c *Control) Welcome(ctx context.Context, first wire.Account, invitationHash string, until time.Time) error {
	if _, taken := c.findAccount(func(a account) bool { return a.ID == first.ID || strings.EqualFold(a.Login, first.Login) }); taken {
		return nil
	}
	a := account{Account: first}
	a.Kind, a.Role = wire.AccountPerson, wire.RoleAdmin
	a.renew(c.now(), false)
	a.Invite, a.Until = invitationHash, until
	return c.save(ctx, a, c.roleEvent("account_created", c.patients.Site.System(), a))
}

func (c *Control) roleEvent(subtype rings.Code, actor policy.Actor, a account) audit.Event {
	event := c.event(audit.TypeRoleChanged, subtype, actor, a.ID)
	event.Payload.Role = a.Role
	return event
}

func (c *Control) save(ctx context.Context, a account, events ...audit.Event) error {
	plain, err := json.Marshal(a) //nolint:gosec // It is sealed on the next line.
	store := c.rows().Accounts.Save
	if before, known := c.account(a.ID); known && len(events) > 0 && events[0].Type == audit.TypeMFAChallenge {
		if before.TOTPStep, before.PasskeyUses = a.TOTPStep, a.PasskeyUses; reflect.DeepEqual(before, a) {
			store = c.rows().Accounts.SaveUse
		}
	}
	if err == nil {
		// Not cancelled, or the catalog could have a change that memory lacks.
		err = store(context.WithoutCancel(ctx), accountrows.Account{ID: a.ID, Settings: sealed.Encrypt(c.key, plain, accountContext(a.ID))}, events...)
	}
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.accounts[a.ID] = a
	return nil
}

func (c *Control) account(id rings.ID) (account, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	a, known := c.accounts[id]
	return a, known
}

func (c *Control) findAccount(matches func(account) bool) (account, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, a := range c.accounts {
		if matches(a) {
			return a, true
		}
	}
	return account{}, false
}

// update changes an account as it is now, and commits the events that change returns.
func (c *Control) update(ctx context.Context, id rings.ID, change func(*account) ([]audit.Event, error)) error {
	c.changing.Lock()
	defer c.changing.Unlock()
	a, known := c.account(id)
	if !known {
		return catalog.ErrNotFound
	}
	events, err := change(&a)
	if err != nil {
		return err
	}
	return c.save(ctx, a, events...)
}

// Accounts returns them all, by name.
func (c *Control) Accounts() []wire.Account {
	c.mu.Lock()
	defer c.mu.Unlock()
	all := []wire.Account{}
	for _, a := range c.accounts {
		all = append(all, a.Account)
	}
	slices.SortFunc(all, func(a, b wire.Account) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Login, b.Login)) })
	return all
}

// NameOf returns an account's name, or "".
func (c *Control) NameOf(id rings.ID) string {
	a, _ := c.account(id)
	return a.Name
}

// Standing says whether there is such an account, and whether it is in use.
func (c *Control) Standing(id rings.ID) (known, enabled bool) {
	a, known := c.account(id)
	return known, known && !a.Disabled
}

func fits(kind rings.Code, rights wire.AccountRights, scopes []string) bool {
	if kind != wire.AccountClient {
		return len(rights.Scopes) == 0 && rights.PerMinute == 0
	}
	return rights.Role != wire.RoleSupport && len(rights.Scopes) > 0 &&
		!slices.ContainsFunc(rights.Scopes, func(scope string) bool { return !slices.Contains(scopes, scope) })
}

// Create adds an account. scopes are those that a client may be given.
func (c *Control) Create(ctx context.Context, actor policy.Actor, order wire.AccountOrder, scopes []string) (wire.Credentials, error) {
	trusted := func(issuer string) bool { return c.issuers[issuer] != nil }
	switch isClient := order.Kind == wire.AccountClient; {
	case !isClient && order.Kind != wire.AccountPerson, !fits(order.Kind, order.AccountRights, scopes),
		!isClient && (order.Issuer != "" || order.ActorIssuer != "" || order.Subject != "" && c.provider == nil),
		isClient && (order.Subject != "" || order.Issuer != "") && (order.Subject == "" || !trusted(order.Issuer)),
		order.ActorIssuer != "" && !trusted(order.ActorIssuer):
		return wire.Credentials{}, ErrAccount
	}
	if err := c.checkClient(ctx, order.Kind, order.Product, order.AccountRights); err != nil {
		return wire.Credentials{}, err
	}
	c.changing.Lock()
	defer c.changing.Unlock()
	if _, taken := c.findAccount(func(a account) bool {
		return strings.EqualFold(a.Login, order.Login) || a.Subject != "" && a.Issuer == order.Issuer && strings.EqualFold(a.Subject, order.Subject)
	}); taken {
		return wire.Credentials{}, ErrTaken
	}
	a := account{Account: wire.Account{ID: rings.NewID(), AccountOrder: order}}
	credentials := a.renew(c.now(), false)
	return credentials, c.save(ctx, a, c.roleEvent("account_created", actor, a))
}

// renew makes new credentials. An account that signs in elsewhere has none.
func (a *account) renew(now time.Time, overlap bool) wire.Credentials {
	credentials := wire.Credentials{Account: a.ID}
	switch {
	case a.Subject != "":
	case a.Kind == wire.AccountClient:
		if a.OldSecret, credentials.Secret = "", "rfc_"+rand.Text(); overlap {
			a.OldSecret, a.Until, credentials.Expires = a.Secret, now.Add(secretOverlap), now.Add(secretOverlap).UTC()
		}
		a.Secret = wire.TokenHash(credentials.Secret)
	case a.Kind == wire.AccountPerson:
		credentials.Invitation, credentials.Expires = rand.Text(), now.Add(invitationLife).UTC()
		a.Passkeys, a.PasskeyUses = nil, nil
		a.Invited, a.Invite, a.Until, a.Password, a.TOTP = true, wire.TokenHash(credentials.Invitation), credentials.Expires, "", rand.Text()+rand.Text()[:6]
	}
	return credentials
}

// Renew invites a person again, or gives a client a new secret. Without overlap, the old credentials and all sessions end now.
func (c *Control) Renew(ctx context.Context, actor policy.Actor, id rings.ID, overlap bool) (credentials wire.Credentials, err error) {
	err = c.update(ctx, id, func(a *account) ([]audit.Event, error) {
		if a.Subject != "" || a.Kind != wire.AccountClient && (overlap || a.Kind != wire.AccountPerson) {
			return nil, ErrAccount
		}
		credentials = a.renew(c.now(), overlap)
		return []audit.Event{c.event(audit.TypeRevoke, "credentials_renewed", actor, id)}, nil
	})
	if err == nil && !overlap {
		c.dropSessions(id)
	}
	return credentials, err
}

// SetRights changes what an account may do, from its next request on.
func (c *Control) SetRights(ctx context.Context, actor policy.Actor, id rings.ID, rights wire.AccountRights, scopes []string) error {
	err := c.update(ctx, id, func(a *account) ([]audit.Event, error) {
		switch {
		case id == actor.ID:
			return nil, ErrOwn
		case !fits(a.Kind, rights, scopes) || a.Role != rights.Role && (a.Kind == wire.AccountToken || a.Kind == wire.AccountActor):
			return nil, ErrAccount
		}
		if err := c.checkClient(ctx, a.Kind, a.Product, rights); err != nil {
			return nil, err
		}
		// A program from before there were addresses must not lift them.
		if rights.Addresses == nil {
			rights.Addresses = a.Addresses
		}
		wasDisabled := a.Disabled
		a.AccountRights = rights
		events := []audit.Event{c.roleEvent("rights_changed", actor, *a)}
		if a.Disabled && !wasDisabled {
			a.Cutoff = rings.NewID()
			events = append(events, c.event(audit.TypeRevoke, "account_disabled", actor, id))
		}
		return events, nil
	})
	if err == nil && rights.Disabled {
		c.dropSessions(id)
	}
	return err
}
