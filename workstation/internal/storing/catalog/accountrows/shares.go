package accountrows

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Share lets one more clinician see one study for a time.
type Share struct {
	ID, Study, Sharer, Recipient rings.ID
	Expires, Revoked             tables.Time
}

// InForce reports whether the share has neither ended nor been revoked.
func (s Share) InForce() bool { return s.Revoked.IsZero() && time.Now().Before(s.Expires.Time) }

const selectShares = `SELECT id, study, sharer, recipient, expires, revoked FROM shares WHERE tenant = ? AND `

func (s *Share) fields() []any {
	return []any{&s.ID, &s.Study, &s.Sharer, &s.Recipient, &s.Expires, &s.Revoked}
}

// Share returns one share.
func (c Tables) Share(ctx context.Context, id rings.ID) (Share, error) {
	return database.QueryOne(ctx, c.t.DB, (*Share).fields, selectShares+`id = ?`, c.t.ID, id)
}

// ShareBySecret returns the share whose link has this keyed hash.
func (c Tables) ShareBySecret(ctx context.Context, secret []byte) (Share, error) {
	return database.QueryOne(ctx, c.t.DB, (*Share).fields, selectShares+`secret = ?`, c.t.ID, secret)
}

// SharesOf returns a study's shares.
func (c Tables) SharesOf(ctx context.Context, study rings.ID) ([]Share, error) {
	return database.Query(ctx, c.t.DB, (*Share).fields, selectShares+`study = ? ORDER BY expires`, c.t.ID, study)
}

// AddShare inserts a share.
func (c Tables) AddShare(ctx context.Context, s Share, secret []byte, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `INSERT INTO shares (tenant, id, secret, study, sharer, recipient, expires) VALUES (?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT DO NOTHING`, c.t.ID, s.ID, secret, s.Study, s.Sharer, s.Recipient, s.Expires)
}

// ClaimShare ties a share to an account. One that is another's is [database.ErrNoRow].
func (c Tables) ClaimShare(ctx context.Context, id, account rings.ID, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, database.ErrNoRow,
		`UPDATE shares SET recipient = ?3 WHERE tenant = ?1 AND id = ?2 AND coalesce(recipient, ?3) = ?3`, c.t.ID, id, account)
}

// RevokeShare ends a share now.
func (c Tables) RevokeShare(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.t.Change(ctx, []audit.Event{event}, nil, `UPDATE shares SET revoked = ? WHERE tenant = ? AND id = ? AND revoked = 0`, tables.Now(), c.t.ID, id)
}
