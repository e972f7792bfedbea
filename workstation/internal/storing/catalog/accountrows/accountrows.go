// Package accountrows is the part of the catalog that holds who may see what: accounts, care, access codes and shares.
package accountrows

import (
	"cmp"
	"context"
	"database/sql"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Tables are those of one tenant.
type Tables struct{ t tables.Tenant }

// New is called by the catalog.
func New(t tables.Tenant) Tables { return Tables{t} }

// An Account is a row of accounts.
type Account struct {
	ID       rings.ID
	Settings []byte // sealed
}

// All returns them all.
func (c Tables) All(ctx context.Context) ([]Account, error) {
	return database.Query(ctx, c.t.DB, func(a *Account) []any { return []any{&a.ID, &a.Settings} }, `SELECT id, settings FROM accounts WHERE tenant = ?`, c.t.ID)
}

// Save adds an account or changes it. Accounts are never deleted, since the audit log names them.
func (c Tables) Save(ctx context.Context, a Account, events ...audit.Event) error {
	return c.t.Change(ctx, events, nil, `INSERT INTO accounts (tenant, id, settings) VALUES (?, ?, ?)
		ON CONFLICT (tenant, id) DO UPDATE SET settings = excluded.settings`, c.t.ID, a.ID, a.Settings)
}

// SaveUse stores an account of which only what a sign-in notes has changed. That is no decision, so a restore may forget it.
func (c Tables) SaveUse(ctx context.Context, a Account, events ...audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		_, err := tx.ExecUnheard(`UPDATE accounts SET settings = ? WHERE tenant = ? AND id = ?`, a.Settings, c.t.ID, a.ID)
		return cmp.Or(err, c.t.AppendEvents(tx, events...))
	})
}

// A Care lets a clinician see a patient. One with a Reason was taken by breaking the glass.
type Care struct {
	ID, Account, Patient rings.ID
	Reason               []byte // sealed
	Since, Until         tables.Time
}

const selectCare = `SELECT id, account, patient, reason, since, until FROM care WHERE tenant = ?1 AND `

func (r *Care) fields() []any {
	return []any{&r.ID, &r.Account, &r.Patient, &r.Reason, &r.Since, &r.Until}
}

// CareOf returns those in force for any row of a person.
func (c Tables) CareOf(ctx context.Context, patient rings.ID) ([]Care, error) {
	return database.Query(ctx, c.t.DB, (*Care).fields, selectCare+`patient IN `+tables.Family+` AND ended = 0 AND (until = 0 OR until > ?3) ORDER BY since`, c.t.ID, patient, tables.Now())
}

// BrokenGlass returns the latest times that the glass was broken, the newest first.
func (c Tables) BrokenGlass(ctx context.Context, limit int) ([]Care, error) {
	return database.Query(ctx, c.t.DB, (*Care).fields, selectCare+`length(reason) > 0 ORDER BY since DESC LIMIT ?2`, c.t.ID, limit)
}

// AddCare inserts a care.
func (c Tables) AddCare(ctx context.Context, r Care, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `INSERT INTO care (tenant, id, account, patient, reason, since, until) VALUES (?, ?, ?, ?, ?, ?, ?)`,
		c.t.ID, r.ID, r.Account, r.Patient, append([]byte{}, r.Reason...), r.Since, r.Until)
}

// EndCare ends all that lets an account see a person, or returns [database.ErrNoRow].
func (c Tables) EndCare(ctx context.Context, account, patient rings.ID, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, database.ErrNoRow,
		`UPDATE care SET ended = 1, until = CASE WHEN until BETWEEN 1 AND ?4 THEN until ELSE ?4 END
			WHERE tenant = ?1 AND patient IN `+tables.Family+` AND account = ?3 AND ended = 0`, c.t.ID, patient, account, tables.Now())
}

// An AccessCode lets a patient, or with a Delegation their guardian, sign in once.
type AccessCode struct {
	Patient, Delegation rings.ID
	Expires             tables.Time
}

// AddAccessCode stores a code's keyed hash, and forgets the codes that have expired.
func (c Tables) AddAccessCode(ctx context.Context, secret []byte, code AccessCode, event audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		if err := c.run(tx, `DELETE FROM access_codes WHERE tenant = ?1 AND expires <= ?2`, tables.Now()); err != nil {
			return err
		}
		if _, err := tx.Exec(`INSERT INTO access_codes (tenant, secret, patient, delegation, expires) VALUES (?, ?, ?, ?, ?)`,
			c.t.ID, secret, code.Patient, code.Delegation, code.Expires); err != nil {
			return err
		}
		return c.t.AppendEvents(tx, event)
	})
}

// SpendAccessCode returns a code once, and after that [database.ErrNoRow].
func (c Tables) SpendAccessCode(ctx context.Context, secret []byte) (code AccessCode, err error) {
	err = c.t.DB.Write(ctx, func(tx database.Tx) error {
		if err := tx.QueryRow(`SELECT patient, delegation FROM access_codes WHERE tenant = ? AND secret = ? AND expires > ?`,
			c.t.ID, secret, tables.Now()).Scan(&code.Patient, &code.Delegation); err != nil {
			return err
		}
		return c.run(tx, `DELETE FROM access_codes WHERE tenant = ?1 AND secret = ?2`, secret)
	})
	if errors.Is(err, sql.ErrNoRows) {
		return code, database.ErrNoRow
	}
	return code, err
}

// VoidAccessCodes forgets the codes of every row of a person.
func (c Tables) VoidAccessCodes(ctx context.Context, patient rings.ID, event audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		return cmp.Or(c.run(tx, `DELETE FROM access_codes WHERE tenant = ?1 AND patient IN `+tables.Family, patient), c.t.AppendEvents(tx, event))
	})
}

// run runs a statement whose arguments are the tenant and one more.
func (c Tables) run(tx database.Tx, statement string, argument any) error {
	_, err := tx.Exec(statement, c.t.ID, argument)
	return err
}
