package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

const (
	codeLife = 24 * time.Hour
	// codeLength is 80 bits, in letters that are easy to read out.
	codeLength = 16
)

func (c *Control) codeHash(code string) []byte {
	plain := strings.NewReplacer("-", "", " ", "", "0", "O", "1", "I", "8", "B").Replace(strings.ToUpper(strings.TrimSpace(code)))
	return c.key.MAC([]byte("access code"), []byte(plain))
}

// IssueCode returns a code with which a patient, or one of their guardians, signs in once.
func (c *Control) IssueCode(ctx context.Context, actor policy.Actor, id rings.ID, order wire.AccessCodeOrder) (wire.AccessCode, error) {
	patient, err := c.patients.Patient(ctx, id)
	if err != nil {
		return wire.AccessCode{}, err
	}
	if patient.Identity.IsNobody() {
		return wire.AccessCode{}, patients.ErrNobody
	}
	if _, err := c.patientPrincipal(ctx, &session{patient: id, account: cmp.Or(order.Delegation, id)}, c.now()); errors.Is(err, ErrUnknown) {
		return wire.AccessCode{}, consent.ErrDelegation
	} else if err != nil {
		return wire.AccessCode{}, err
	}
	letters := rand.Text()[:codeLength]
	code := wire.AccessCode{Code: letters[:4] + "-" + letters[4:8] + "-" + letters[8:12] + "-" + letters[12:], Expires: c.now().Add(codeLife).UTC()}
	event := c.patients.Event(audit.TypeShare, "access_code_issued", actor, id)
	event.Payload = audit.Payload{Record: order.Delegation, Expires: code.Expires}
	return code, c.rows().Accounts.AddAccessCode(ctx, c.codeHash(code.Code),
		accountrows.AccessCode{Patient: id, Delegation: order.Delegation, Expires: catalog.Time{Time: code.Expires}}, event)
}

func (c *Control) signInByCode(ctx context.Context, said wire.SignIn) (wire.Session, error) {
	code, err := c.rows().Accounts.SpendAccessCode(ctx, c.codeHash(said.Code))
	if errors.Is(err, catalog.ErrNotFound) {
		err = c.refuse(ctx, audit.TypeLogin, MethodCode, rings.ID{}, ErrSignIn)
	}
	if err != nil {
		return wire.Session{}, err
	}
	return c.start(ctx, &session{account: cmp.Or(code.Delegation, code.Patient), patient: code.Patient, method: MethodCode, inBrowser: !said.Bearer})
}

// patientPrincipal fails once the patient is erased, or the guardian's standing has ended.
func (c *Control) patientPrincipal(ctx context.Context, s *session, at time.Time) (Principal, error) {
	p := Principal{ID: s.account, Account: s.account, Name: "Patient", Role: wire.RolePatient, Method: MethodCode, Patient: s.patient}
	row, err := c.rows().Patient(ctx, s.patient)
	if err != nil || row.Erased {
		return Principal{}, cmp.Or[error](err, ErrUnknown)
	}
	if s.account == s.patient {
		return p, nil
	}
	all, err := c.rows().Consents.Delegations(ctx, s.patient)
	i := slices.IndexFunc(all, func(d consentrows.Delegation) bool { return d.ID == s.account && d.InForce(at) })
	if i < 0 {
		return Principal{}, cmp.Or[error](err, ErrUnknown)
	}
	p.Name, p.DelegationRole = "Guardian", all[i].Role
	return p, nil
}

// EndPatientSessions signs a person and their guardians out, and voids their codes.
func (c *Control) EndPatientSessions(ctx context.Context, actor policy.Actor, id rings.ID) error {
	family, err := c.rows().Family(ctx, id)
	if err != nil {
		return err
	}
	if err := c.rows().Accounts.VoidAccessCodes(ctx, id, c.patients.Event(audit.TypeRevoke, "sessions_ended", actor, id)); err != nil {
		return err
	}
	c.drop(func(s *session) bool {
		return slices.ContainsFunc(family, func(member catalog.Patient) bool { return member.ID == s.patient })
	})
	return nil
}
