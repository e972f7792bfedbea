package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A ConsentType is one use that a patient may agree to.
type ConsentType struct {
	Code             rings.Code
	Name, LegalBasis string
	Retired          bool
}

// ConsentTypes returns those that the tenant has saved.
func (c *Catalog) ConsentTypes(ctx context.Context) ([]ConsentType, error) {
	return database.Query(ctx, c.db, func(t *ConsentType) []any { return []any{&t.Code, &t.Name, &t.LegalBasis, &t.Retired} },
		`SELECT code, name, legal_basis, retired FROM consent_types WHERE tenant = ? ORDER BY code`, c.tenant)
}

// SaveConsentType adds a type or changes it.
func (c *Catalog) SaveConsentType(ctx context.Context, t ConsentType, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `INSERT INTO consent_types (tenant, code, name, legal_basis, retired) VALUES (?, ?, ?, ?, ?)
		ON CONFLICT (tenant, code) DO UPDATE SET name = excluded.name, legal_basis = excluded.legal_basis, retired = excluded.retired`,
		c.tenant, t.Code, t.Name, t.LegalBasis, t.Retired)
}

// A ConsentText is one version of what a patient is shown. It never changes.
type ConsentText struct {
	Type         rings.Code
	Version      int64
	Locale, Body string
	Published    Time
}

// ConsentTexts returns every version of every type, the oldest first.
func (c *Catalog) ConsentTexts(ctx context.Context) ([]ConsentText, error) {
	return database.Query(ctx, c.db, func(t *ConsentText) []any { return []any{&t.Type, &t.Version, &t.Locale, &t.Body, &t.Published} },
		`SELECT type, version, locale, body, published FROM consent_texts WHERE tenant = ? ORDER BY type, version`, c.tenant)
}

// AddConsentText stores the next version of a type's text, and returns its number.
func (c *Catalog) AddConsentText(ctx context.Context, t ConsentText, event audit.Event) (version int64, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		err := tx.QueryRow(`INSERT INTO consent_texts (tenant, type, version, locale, body, published)
			VALUES (?1, ?2, (SELECT count(*) + 1 FROM consent_texts WHERE tenant = ?1 AND type = ?2), ?3, ?4, ?5) RETURNING version`,
			c.tenant, t.Type, t.Locale, t.Body, t.Published).Scan(&version)
		if err != nil {
			return err
		}
		event.Payload.Count = version
		return c.appendEvents(tx, event)
	})
	return version, err
}

// A Consent is one thing that a patient has said. A change of mind is another row.
type Consent struct {
	ID, Patient  rings.ID
	Type, Status rings.Code
	Version      int64
	// Given is when the patient said it, and Recorded when we heard.
	Given, Expires, Recorded Time
	Delegation, Actor        rings.ID
}

// Consents returns the records of every row of a person, as they were given.
func (c *Catalog) Consents(ctx context.Context, patient rings.ID) ([]Consent, error) {
	return database.Query(ctx, c.db, func(r *Consent) []any {
		return []any{&r.ID, &r.Patient, &r.Type, &r.Status, &r.Version, &r.Given, &r.Expires, &r.Recorded, &r.Delegation, &r.Actor}
	}, `SELECT id, patient, type, status, version, given, expires, recorded, delegation, actor
		FROM consents WHERE tenant = ?1 AND patient IN `+family+` ORDER BY given, recorded, id`, c.tenant, patient)
}

// AddConsents stores records with their events, all or none. With tell set, Ring 2 is to hear of it.
func (c *Catalog) AddConsents(ctx context.Context, records []Consent, tell bool, events []audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		for _, r := range records {
			if err := c.checkAlive(tx, r.Patient); err != nil {
				return err
			}
			_, err := tx.Exec(`INSERT INTO consents (tenant, id, patient, type, status, version, given, expires, recorded, delegation, actor)
				VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`,
				c.tenant, r.ID, r.Patient, r.Type, r.Status, r.Version, r.Given, r.Expires, r.Recorded, r.Delegation, r.Actor)
			if err == nil && tell {
				err = c.noticeDue(tx, r.Patient)
			}
			if err != nil {
				return err
			}
		}
		return c.appendEvents(tx, events...)
	})
}

// A Delegation lets someone speak for a patient.
type Delegation struct {
	ID, Patient rings.ID
	Role        rings.Code
	Name        []byte // sealed
	Until       Time
}

// InForce reports whether the delegation held at that time.
func (d Delegation) InForce(at time.Time) bool { return d.Until.IsZero() || at.Before(d.Until.Time) }

const selectDelegations = `SELECT id, patient, role, name, until FROM delegations WHERE tenant = ?1 AND `

func (d *Delegation) fields() []any { return []any{&d.ID, &d.Patient, &d.Role, &d.Name, &d.Until} }

// Delegation returns one delegation.
func (c *Catalog) Delegation(ctx context.Context, id rings.ID) (Delegation, error) {
	return database.QueryOne(ctx, c.db, (*Delegation).fields, selectDelegations+`id = ?2`, c.tenant, id)
}

// Delegations returns those of every row of a person.
func (c *Catalog) Delegations(ctx context.Context, patient rings.ID) ([]Delegation, error) {
	return database.Query(ctx, c.db, (*Delegation).fields, selectDelegations+`patient IN `+family+` ORDER BY id`, c.tenant, patient)
}

// AddDelegation inserts a delegation.
func (c *Catalog) AddDelegation(ctx context.Context, d Delegation, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrErased, `INSERT INTO delegations (tenant, id, patient, role, name, until)
		SELECT ?1, ?2, id, ?4, ?5, ?6 FROM patients WHERE tenant = ?1 AND id = ?3 AND erased = 0`, c.tenant, d.ID, d.Patient, d.Role, d.Name, d.Until)
}

// EndDelegation ends a delegation now, unless it has ended.
func (c *Catalog) EndDelegation(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil,
		`UPDATE delegations SET until = ?3 WHERE tenant = ?1 AND id = ?2 AND (until = 0 OR until > ?3)`, c.tenant, id, Now())
}
