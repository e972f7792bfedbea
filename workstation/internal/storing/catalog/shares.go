package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Share lets one more clinician see one study for a time.
type Share struct {
	ID, Study, Sharer, Recipient rings.ID
	Expires, Revoked             Time
}

// InForce reports whether the share has neither ended nor been revoked.
func (s Share) InForce() bool { return s.Revoked.IsZero() && time.Now().Before(s.Expires.Time) }

const selectShares = `SELECT id, study, sharer, recipient, expires, revoked FROM shares WHERE tenant = ? AND `

func (s *Share) fields() []any {
	return []any{&s.ID, &s.Study, &s.Sharer, &s.Recipient, &s.Expires, &s.Revoked}
}

// Share returns one share.
func (c *Catalog) Share(ctx context.Context, id rings.ID) (Share, error) {
	return database.QueryOne(ctx, c.db, (*Share).fields, selectShares+`id = ?`, c.tenant, id)
}

// ShareBySecret returns the share whose link has this keyed hash.
func (c *Catalog) ShareBySecret(ctx context.Context, secret []byte) (Share, error) {
	return database.QueryOne(ctx, c.db, (*Share).fields, selectShares+`secret = ?`, c.tenant, secret)
}

// SharesOf returns a study's shares.
func (c *Catalog) SharesOf(ctx context.Context, study rings.ID) ([]Share, error) {
	return database.Query(ctx, c.db, (*Share).fields, selectShares+`study = ? ORDER BY expires`, c.tenant, study)
}

// AddShare inserts a share.
func (c *Catalog) AddShare(ctx context.Context, s Share, secret []byte, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `INSERT INTO shares (tenant, id, secret, study, sharer, recipient, expires) VALUES (?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT DO NOTHING`, c.tenant, s.ID, secret, s.Study, s.Sharer, s.Recipient, s.Expires)
}

// ClaimShare ties a share to an account. One that is another's is [ErrNotFound].
func (c *Catalog) ClaimShare(ctx context.Context, id, account rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound,
		`UPDATE shares SET recipient = ?3 WHERE tenant = ?1 AND id = ?2 AND coalesce(recipient, ?3) = ?3`, c.tenant, id, account)
}

// RevokeShare ends a share now.
func (c *Catalog) RevokeShare(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, nil, `UPDATE shares SET revoked = ? WHERE tenant = ? AND id = ? AND revoked = 0`, Now(), c.tenant, id)
}
