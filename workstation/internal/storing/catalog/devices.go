package catalog

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// A Device is an edge that has enrolled or called.
type Device struct {
	ID      rings.ID
	Revoked bool
}

// Devices returns them all.
func (c *Catalog) Devices(ctx context.Context) ([]Device, error) {
	return database.Query(ctx, c.db, func(d *Device) []any { return []any{&d.ID, &d.Revoked} },
		`SELECT id, revoked FROM devices WHERE tenant = ?`, c.tenant)
}

// SaveDevice stores a device with the events that led to it. A revocation is never undone.
func (c *Catalog) SaveDevice(ctx context.Context, device Device, events ...audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`INSERT INTO devices (tenant, id, revoked) VALUES (?, ?, ?)
			ON CONFLICT (tenant, id) DO UPDATE SET revoked = devices.revoked | excluded.revoked`, c.tenant, device.ID, device.Revoked); err != nil {
			return err
		}
		return c.appendEvents(tx, events...)
	})
}

// AddEnrolment stores the hash of a token's secret, and forgets those that have expired.
func (c *Catalog) AddEnrolment(ctx context.Context, secret []byte, device rings.ID, expires time.Time, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if _, err := tx.Exec(`DELETE FROM enrolments WHERE tenant = ? AND expires <= ?`, c.tenant, event.Time.Unix()); err != nil {
			return err
		}
		if _, err := tx.Exec(`INSERT INTO enrolments (tenant, secret, device, expires) VALUES (?, ?, ?, ?) ON CONFLICT (tenant, secret) DO NOTHING`,
			c.tenant, secret, device, expires.Unix()); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
}

// SpendEnrolment returns the device that a token was made for, once, and after that [ErrNotFound].
func (c *Catalog) SpendEnrolment(ctx context.Context, secret []byte, now time.Time) (device rings.ID, err error) {
	err = c.db.Write(ctx, func(tx database.Tx) error {
		if err := tx.QueryRow(`SELECT device FROM enrolments WHERE tenant = ? AND secret = ? AND expires > ?`, c.tenant, secret, now.Unix()).Scan(&device); err != nil {
			return err
		}
		return c.each(tx, secret, `DELETE FROM enrolments WHERE tenant = ?1 AND secret = ?2`)
	})
	if errors.Is(err, sql.ErrNoRows) {
		return device, ErrNotFound
	}
	return device, err
}
