// Package consentrows is the part of the catalog that holds what patients have agreed to, and who may speak for them.
package consentrows

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// Tables are those of one tenant.
type Tables struct {
	t tables.Tenant
	// checkAlive refuses a patient who has been erased, and noticeDue has Ring 2 hear of one.
	checkAlive, noticeDue func(tx database.Tx, patient rings.ID) error
}

// New is called by the catalog.
func New(t tables.Tenant, checkAlive, noticeDue func(database.Tx, rings.ID) error) Tables {
	return Tables{t, checkAlive, noticeDue}
}

// A Type is one use that a patient may agree to.
type Type struct {
	Code             rings.Code
	Name, LegalBasis string
	Retired          bool
}

// Types returns those that the tenant has saved.
func (c Tables) Types(ctx context.Context) ([]Type, error) {
	return database.Query(ctx, c.t.DB, func(t *Type) []any { return []any{&t.Code, &t.Name, &t.LegalBasis, &t.Retired} },
		`SELECT code, name, legal_basis, retired FROM consent_types WHERE tenant = ? ORDER BY code`, c.t.ID)
}

// SaveType adds a type or changes it.
func (c Tables) SaveType(ctx context.Context, t Type, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `INSERT INTO consent_types (tenant, code, name, legal_basis, retired) VALUES (?, ?, ?, ?, ?)
		ON CONFLICT (tenant, code) DO UPDATE SET name = excluded.name, legal_basis = excluded.legal_basis, retired = excluded.retired`,
		c.t.ID, t.Code, t.Name, t.LegalBasis, t.Retired)
}

// A Text is one version of what a patient is shown. It never changes.
type Text struct {
	Type         rings.Code
	Version      int64
	Locale, Body string
	Published    tables.Time
}

// Texts returns every version of every type, the oldest first.
func (c Tables) Texts(ctx context.Context) ([]Text, error) {
	return database.Query(ctx, c.t.DB, func(t *Text) []any { return []any{&t.Type, &t.Version, &t.Locale, &t.Body, &t.Published} },
		`SELECT type, version, locale, body, published FROM consent_texts WHERE tenant = ? ORDER BY type, version`, c.t.ID)
}

// AddText stores the next version of a type's text, and returns its number.
func (c Tables) AddText(ctx context.Context, t Text, event audit.Event) (version int64, err error) {
	err = c.t.DB.Write(ctx, func(tx database.Tx) error {
		err := tx.QueryRow(`SELECT coalesce(max(version), 0) + 1 FROM consent_texts WHERE tenant = ? AND type = ?`, c.t.ID, t.Type).Scan(&version)
		if err == nil {
			_, err = tx.Exec(`INSERT INTO consent_texts (tenant, type, version, locale, body, published) VALUES (?, ?, ?, ?, ?, ?)`,
				c.t.ID, t.Type, version, t.Locale, t.Body, t.Published)
		}
		if err != nil {
			return err
		}
		event.Payload.Count = version
		return c.t.AppendEvents(tx, event)
	})
	return version, err
}

// A Consent is one thing that a patient has said. A change of mind is another row.
type Consent struct {
	ID, Patient  rings.ID
	Type, Status rings.Code
	Version      int64
	// Given is when the patient said it, and Recorded when we heard.
	Given, Expires, Recorded tables.Time
	Delegation, Actor        rings.ID
	// Effective orders the answers. It is Given, or later if the answer had to prevail over one with a later date.
	Effective tables.Time
	// Prevails has [Tables.Add] put it after all that the person has said.
	Prevails bool
}

const effective = `CASE effective WHEN 0 THEN given ELSE effective END`

// After returns the time itself, or else the first moment after every answer and merge of a person.
// Its use keeps a clock that was wrong from deciding which came later.
func After(tx database.Tx, tenant, patient rings.ID, at tables.Time) (after tables.Time, err error) {
	return after, tx.QueryRow(`SELECT max(moment) FROM (SELECT ?3 AS moment
		UNION ALL SELECT `+effective+` + 1 FROM consents WHERE tenant = ?1 AND patient IN `+tables.Family+`
		UNION ALL SELECT merged_at + 1 FROM patients WHERE tenant = ?1 AND id IN `+tables.Family+`) moments`, tenant, patient, at).Scan(&after)
}

// Of returns the records of every row of a person, in the order in which they count.
func (c Tables) Of(ctx context.Context, patient rings.ID) ([]Consent, error) {
	return database.Query(ctx, c.t.DB, func(r *Consent) []any {
		return []any{&r.ID, &r.Patient, &r.Type, &r.Status, &r.Version, &r.Given, &r.Expires, &r.Recorded, &r.Delegation, &r.Actor, &r.Effective}
	}, `SELECT id, patient, type, status, version, given, expires, recorded, delegation, actor, `+effective+`
		FROM consents WHERE tenant = ?1 AND patient IN `+tables.Family+` ORDER BY `+effective+`, recorded, id`, c.t.ID, patient)
}

// Add stores records with their events, all or none. With tell set, Ring 2 is to hear of it.
func (c Tables) Add(ctx context.Context, records []Consent, tell bool, events []audit.Event) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		for _, r := range records {
			err := c.checkAlive(tx, r.Patient)
			if err == nil && r.Prevails {
				r.Effective, err = After(tx, c.t.ID, r.Patient, r.Given)
			}
			if err != nil {
				return err
			}
			_, err = tx.Exec(`INSERT INTO consents (tenant, id, patient, type, status, version, given, expires, recorded, delegation, actor, effective)
				VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
				c.t.ID, r.ID, r.Patient, r.Type, r.Status, r.Version, r.Given, r.Expires, r.Recorded, r.Delegation, r.Actor, r.Effective)
			if err == nil && tell {
				err = c.noticeDue(tx, r.Patient)
			}
			if err != nil {
				return err
			}
		}
		return c.t.AppendEvents(tx, events...)
	})
}

// A Delegation lets someone speak for a patient.
type Delegation struct {
	ID, Patient rings.ID
	Role        rings.Code
	Name        []byte // sealed
	Until       tables.Time
	Ended       bool
}

// InForce reports whether the delegation holds at that time. One that a person has ended holds at none.
func (d Delegation) InForce(at time.Time) bool {
	return !d.Ended && (d.Until.IsZero() || at.Before(d.Until.Time))
}

const selectDelegations = `SELECT id, patient, role, name, until, ended FROM delegations WHERE tenant = ?1 AND `

func (d *Delegation) fields() []any {
	return []any{&d.ID, &d.Patient, &d.Role, &d.Name, &d.Until, &d.Ended}
}

// Delegation returns one delegation.
func (c Tables) Delegation(ctx context.Context, id rings.ID) (Delegation, error) {
	return database.QueryOne(ctx, c.t.DB, (*Delegation).fields, selectDelegations+`id = ?2`, c.t.ID, id)
}

// Delegations returns those of every row of a person.
func (c Tables) Delegations(ctx context.Context, patient rings.ID) ([]Delegation, error) {
	return database.Query(ctx, c.t.DB, (*Delegation).fields, selectDelegations+`patient IN `+tables.Family+` ORDER BY id`, c.t.ID, patient)
}

// AddDelegation inserts a delegation.
func (c Tables) AddDelegation(ctx context.Context, d Delegation, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, tables.ErrErased, `INSERT INTO delegations (tenant, id, patient, role, name, until)
		SELECT ?1, ?2, id, ?4, ?5, ?6 FROM patients WHERE tenant = ?1 AND id = ?3 AND erased = 0`, c.t.ID, d.ID, d.Patient, d.Role, d.Name, d.Until)
}

// EndDelegation ends a delegation now, unless it has ended.
func (c Tables) EndDelegation(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil,
		`UPDATE delegations SET ended = 1, until = CASE WHEN until BETWEEN 1 AND ?3 THEN until ELSE ?3 END WHERE tenant = ?1 AND id = ?2 AND ended = 0`, c.t.ID, id, tables.Now())
}
