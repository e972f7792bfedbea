package desk

import (
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"

	"github.com/ringfence/ringfence/edge/internal/operators"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The roles of an [Account].
const (
	RoleOperator rings.Code = "operator" // a person, who may do everything
	RoleCamera   rings.Code = "camera"   // a camera or a microphone, which may only send

	anyone rings.Code = ""
)

var (
	errRole  = fault.New("role_forbidden", "only an operator may do this", "use a named operator's token")
	errLocal = fault.New("not_a_workstation_account", "the workstation lists its patients only to its own accounts", "type the patient, or sign in with your login")
)

// An Account is one person or one camera.
type Account struct {
	// ID stands for the account in the audit log.
	ID          rings.ID   `toml:"id"`
	Name        string     `toml:"name"`
	Role        rings.Code `toml:"role"`
	TokenSHA256 string     `toml:"token_sha256"`
	// CaptureType and MMPerPixel hold for each of its photos that does not say otherwise.
	CaptureType string  `toml:"capture_type,omitempty"`
	MMPerPixel  float64 `toml:"mm_per_pixel,omitzero"`
}

// OpticsOf returns what an account declares of its photos.
func OpticsOf(a Account) wire.Optics {
	return wire.Optics{CaptureType: wire.CaptureType(a.CaptureType), MMPerPixel: a.MMPerPixel}
}

// SetAccounts replaces those of the settings, from the next request on.
func (d *Desk) SetAccounts(accounts []Account) { d.accounts.Store(&accounts) }

// A caller has an account of the settings, or else is an operator from the workstation.
type caller struct {
	actor    policy.Actor
	token    string
	account  Account
	operator wire.Operator
}

func (c caller) isLocal() bool { return !c.account.ID.IsZero() }

func (d *Desk) authorize(r *http.Request, role rings.Code) (c caller, err error) {
	c.actor = d.Journal.System()
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		c.token = strings.TrimSpace(token)
	}
	if role == anyone {
		return c, nil
	}
	if c.account = d.accountOf(c.token); !c.isLocal() {
		if c.operator, err = d.Roster.Admit(c.token, r.URL.Query().Has("background")); !errors.Is(err, operators.ErrUnknown) {
			c.actor = operators.Actor(c.operator)
		}
		return c, err
	}
	c.actor = policy.Actor{Kind: policy.ActorUser, ID: c.account.ID}
	if c.account.Role != RoleOperator {
		if c.actor.Kind = policy.ActorDevice; role != RoleCamera {
			return c, errRole
		}
	}
	return c, nil
}

func (d *Desk) accountOf(token string) Account {
	hash := []byte(wire.TokenHash(token))
	for _, account := range *d.accounts.Load() {
		if subtle.ConstantTimeCompare(hash, []byte(strings.ToLower(account.TokenSHA256))) == 1 && token != "" {
			return account
		}
	}
	return Account{}
}

// whileAdmitted is a call's body, which ends with its caller's token. A stream could otherwise outlast it for days.
type whileAdmitted struct {
	call
	desk *Desk
}

func (w whileAdmitted) Read(p []byte) (int, error) {
	if w.desk.accountOf(w.token).ID.IsZero() {
		if _, err := w.desk.Roster.Admit(w.token, true); err != nil {
			return 0, err
		}
	}
	return w.call.Read(p)
}

func (d *Desk) signIn(c call) (any, error) {
	said, err := decode[wire.SignIn](c)
	if err != nil {
		return nil, err
	}
	token, err := d.Roster.SignIn(c.Context(), said)
	if err != nil {
		d.Journal.Refused(wire.EventRequestRefused, c.actor, err)
	}
	return wire.DeskSignIn{Token: token}, err
}

func (d *Desk) unlock(c call) (any, error) {
	said, err := decode[wire.Unlock](c)
	if err != nil {
		return nil, err
	}
	return struct{}{}, d.Roster.Unlock(c.token, said.Password)
}

func (d *Desk) findPatients(c call) (any, error) {
	sought, err := decode[struct{ Text string }](c)
	if err != nil {
		return nil, err
	}
	if c.isLocal() {
		return nil, errLocal
	}
	return d.Roster.Patients(c.Context(), c.operator, sought.Text)
}
