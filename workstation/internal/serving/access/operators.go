package access

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// MethodDesk is a sign-in at an edge. It is a ticket and no session, so that it outlives a restart of the workstation.
const MethodDesk rings.Code = "desk_sign_in"

const (
	deskCodeLife = 10 * time.Minute
	// deskPerMinute bounds an edge's tries at signing in, and an operator's searches.
	deskPerMinute = 60
)

func (a account) mayOperate() bool { return a.Role == wire.RoleAdmin || a.Role == wire.RoleClinician }

// deskCodeKey is no token's hash, so a desk code cannot be spent as a sign-in link.
func (c *Control) deskCodeKey(code string) string { return "desk " + string(c.codeHash(code)) }

// DeskCode lets someone sign in at an edge without a password, which those who use single sign-on or a passkey may not have.
func (c *Control) DeskCode(ctx context.Context, p Principal) (wire.DeskCode, error) {
	if !p.isStaffInPerson() {
		return wire.DeskCode{}, ErrNotPerson
	}
	letters := rand.Text()
	code := wire.DeskCode{Code: letters[:4] + "-" + letters[4:8] + "-" + letters[8:12], Expires: c.now().Add(deskCodeLife).UTC()}
	if p.Method == MethodToken {
		code.Expires = c.now().Add(linkLife).UTC() // it stands in for that account's sign-in link
	}
	if err := c.rows().Record(ctx, c.event(audit.TypeAction, "desk_code_issued", p.Actor(), p.ID)); err != nil {
		return wire.DeskCode{}, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.passes[c.deskCodeKey(code.Code)] = pass{account: p.ID, expires: code.Expires}
	return code, nil
}

func (c *Control) proveDeskCode(ctx context.Context, code string) (account, error) {
	c.mu.Lock()
	p := c.passes[c.deskCodeKey(code)]
	delete(c.passes, c.deskCodeKey(code))
	a := c.accounts[p.account]
	c.mu.Unlock()
	if !c.now().Before(p.expires) || a.Disabled {
		return account{}, c.refuse(ctx, audit.TypeLogin, MethodDesk, a.ID, ErrSignIn)
	}
	return a, nil
}

// SignInAt takes a password and TOTP, or a desk code, from an edge.
func (c *Control) SignInAt(ctx context.Context, edge rings.ID, said wire.SignIn) (wire.Operator, error) {
	if c.allow("at "+edge.String(), deskPerMinute) != nil {
		return wire.Operator{}, wire.ErrDeskRate
	}
	var a account
	var err error
	method := MethodPassword
	if said.Code == "" {
		a, err = c.provePassword(ctx, said)
	} else {
		method = MethodCode
		a, err = c.proveDeskCode(ctx, said.Code)
	}
	switch {
	case errors.Is(err, ErrSignIn):
		return wire.Operator{}, wire.ErrOperatorSignIn
	case err != nil:
		return wire.Operator{}, err
	case !a.mayOperate():
		return wire.Operator{}, c.refuse(ctx, audit.TypeLogin, MethodDesk, a.ID, wire.ErrNotOperator)
	}
	life := c.deskLife()
	operator := wire.Operator{
		Ticket: wire.Ticket{Session: rings.NewID(), Account: a.ID, Expires: c.now().Add(life).Unix()}, Name: a.Name, Seconds: int64(life / time.Second),
	}
	operator.Ticket.MAC = c.ticketMAC(edge, operator.Ticket, a)
	for _, other := range c.Accounts() {
		if other.Kind == wire.AccountPerson && !other.Disabled && !other.Invited && other.ID != a.ID {
			operator.Colleagues = append(operator.Colleagues, wire.Colleague{ID: other.ID, Name: other.Name, Role: other.Role})
		}
	}
	event := c.event(audit.TypeLogin, MethodDesk, policy.Actor{Kind: policy.ActorUser, ID: a.ID}, a.ID)
	event.Device, event.Payload = edge, audit.Payload{Session: operator.Ticket.Session, Method: method}
	if err := c.rows().Record(ctx, event); err != nil {
		return wire.Operator{}, err
	}
	return operator, nil
}

// ticketMAC changes with the account's password, and whenever it is signed out everywhere.
func (c *Control) ticketMAC(edge rings.ID, t wire.Ticket, a account) []byte {
	return c.key.MAC([]byte("desk ticket"), fmt.Append(nil, edge, " ", t.Session, " ", t.Account, " ", t.Expires, " ", a.Cutoff), []byte(a.Password))
}

// Holder returns whose a ticket is, if it is still good at this edge.
func (c *Control) Holder(edge rings.ID, t wire.Ticket) (Principal, error) {
	a, known := c.account(t.Account)
	if !known || a.Disabled || !a.mayOperate() || c.now().Unix() >= t.Expires || !hmac.Equal(t.MAC, c.ticketMAC(edge, t, a)) {
		return Principal{}, wire.ErrSignInEnded
	}
	p, err := c.accountPrincipal(a.ID, MethodDesk)
	p.session = &session{id: t.Session}
	return p, err
}

// AllowDeskSearch keeps an edge from reading the whole directory in an operator's name.
func (c *Control) AllowDeskSearch(p Principal) error {
	if c.allow("searches of "+p.ID.String(), deskPerMinute) != nil {
		return wire.ErrDeskRate
	}
	return nil
}
