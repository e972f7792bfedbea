package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// An Account is a row of accounts.
type Account struct {
	ID       rings.ID
	Settings []byte // sealed
}

// Accounts returns them all.
func (c *Catalog) Accounts(ctx context.Context) ([]Account, error) {
	return database.Query(ctx, c.db, func(a *Account) []any { return []any{&a.ID, &a.Settings} }, `SELECT id, settings FROM accounts WHERE tenant = ?`, c.tenant)
}

// SaveAccount adds an account or changes it. Accounts are never deleted, since the audit log names them.
func (c *Catalog) SaveAccount(ctx context.Context, a Account, events ...audit.Event) error {
	return c.change(ctx, events, nil, `INSERT INTO accounts (tenant, id, settings) VALUES (?, ?, ?)
		ON CONFLICT (tenant, id) DO UPDATE SET settings = excluded.settings`, c.tenant, a.ID, a.Settings)
}

// A Care lets a clinician see a patient. One with a Reason was taken by breaking the glass.
type Care struct {
	ID, Account, Patient rings.ID
	Reason               []byte // sealed
	Since, Until         Time
}

const selectCare = `SELECT id, account, patient, reason, since, until FROM care WHERE tenant = ?1 AND `

func (r *Care) fields() []any {
	return []any{&r.ID, &r.Account, &r.Patient, &r.Reason, &r.Since, &r.Until}
}

// CareOf returns those in force for any row of a person.
func (c *Catalog) CareOf(ctx context.Context, patient rings.ID) ([]Care, error) {
	return database.Query(ctx, c.db, (*Care).fields, selectCare+`patient IN `+family+` AND (until = 0 OR until > ?3) ORDER BY since`, c.tenant, patient, Now())
}

// BrokenGlass returns the latest times that the glass was broken, the newest first.
func (c *Catalog) BrokenGlass(ctx context.Context, limit int) ([]Care, error) {
	return database.Query(ctx, c.db, (*Care).fields, selectCare+`length(reason) > 0 ORDER BY since DESC LIMIT ?2`, c.tenant, limit)
}

// AddCare inserts a care.
func (c *Catalog) AddCare(ctx context.Context, r Care, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `INSERT INTO care (tenant, id, account, patient, reason, since, until) VALUES (?, ?, ?, ?, ?, ?, ?)`,
		c.tenant, r.ID, r.Account, r.Patient, append([]byte{}, r.Reason...), r.Since, r.Until)
}

// EndCare ends all that lets an account see a person, or returns [ErrNotFound].
func (c *Catalog) EndCare(ctx context.Context, account, patient rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound,
		`UPDATE care SET until = ?4 WHERE tenant = ?1 AND patient IN `+family+` AND account = ?3 AND (until = 0 OR until > ?4)`, c.tenant, patient, account, Now())
}

// An AccessCode lets a patient, or with a Delegation their guardian, sign in once.
type AccessCode struct {
	Patient, Delegation rings.ID
	Expires             Time
}

// AddAccessCode stores a code's keyed hash, and forgets the codes that have expired.
func (c *Catalog) AddAccessCode(ctx context.Context, secret []byte, code AccessCode, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.each(tx, Now(), `DELETE FROM access_codes WHERE tenant = ?1 AND expires <= ?2`); err != nil {
			return err
		}
		if _, err := tx.Exec(`INSERT INTO access_codes (tenant, secret, patient, delegation, expires) VALUES (?, ?, ?, ?, ?)`,
			c.tenant, secret, code.Patient, code.Delegation, code.Expires); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}

// SpendAccessCode returns a code once, and after that [ErrNotFound].
func (c *Catalog) SpendAccessCode(ctx context.Context, secret []byte) (code AccessCode, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		return tx.QueryRow(`DELETE FROM access_codes WHERE tenant = ? AND secret = ? AND expires > ? RETURNING patient, delegation`,
			c.tenant, secret, Now()).Scan(&code.Patient, &code.Delegation)
	})
	if errors.Is(err, sql.ErrNoRows) {
		return code, ErrNotFound
	}
	return code, err
}

// VoidAccessCodes forgets the codes of every row of a person.
func (c *Catalog) VoidAccessCodes(ctx context.Context, patient rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		return cmp.Or(c.each(tx, patient, `DELETE FROM access_codes WHERE tenant = ?1 AND patient IN `+family), c.appendEvents(tx, event))
	})
}

// Reply returns the stored answer to a request, or [ErrNotFound].
func (c *Catalog) Reply(ctx context.Context, lookup []byte) ([]byte, error) {
	return database.QueryOne(ctx, c.db, database.Column[[]byte], `SELECT reply FROM replies WHERE tenant = ? AND lookup = ? AND expires > ?`, c.tenant, lookup, Now())
}

// SaveReply stores an answer, and forgets those that have expired.
func (c *Catalog) SaveReply(ctx context.Context, lookup, reply []byte, expires time.Time) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.each(tx, Now(), `DELETE FROM replies WHERE tenant = ?1 AND expires <= ?2`); err != nil {
			return err
		}
		_, err := tx.Exec(`INSERT INTO replies (tenant, lookup, reply, expires) VALUES (?, ?, ?, ?)`, c.tenant, lookup, reply, Time{expires})
		return err
	})
}
