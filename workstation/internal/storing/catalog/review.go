package catalog

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ReasonRejected is why a capture is refused that a reviewer would not release.
const ReasonRejected rings.Code = "rejected"

// Reject ends the wait of a held capture, or of a held image, so that it stays in Ring 1.
func (c *Catalog) Reject(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		captures, err := tx.Exec(`UPDATE captures SET state = 'refused', reason = ? WHERE tenant = ? AND id = ? AND state = 'held'`, ReasonRejected, c.tenant, id)
		if err != nil {
			return err
		}
		images, err := tx.Exec(`UPDATE images SET held = '', rejected = 1 WHERE tenant = ? AND capture = ? AND held != ''`, c.tenant, id)
		if err != nil {
			return err
		}
		if captures+images == 0 {
			return ErrNotHeld
		}
		return c.appendEvents(tx, event)
	})
}

// A DeviceProfile is the boxes that a reviewer saved at one time.
type DeviceProfile struct {
	ID, Device rings.ID
	Sealed     []byte
}

const selectDeviceProfiles = `SELECT id, device, profile FROM device_profiles WHERE tenant = ?`

func (p *DeviceProfile) fields() []any { return []any{&p.ID, &p.Device, &p.Sealed} }

// DeviceProfiles returns them all.
func (c *Catalog) DeviceProfiles(ctx context.Context) ([]DeviceProfile, error) {
	return database.Query(ctx, c.db, (*DeviceProfile).fields, selectDeviceProfiles+` ORDER BY device, id`, c.tenant)
}

// ProfilesOfDevice returns those of one device.
func (c *Catalog) ProfilesOfDevice(ctx context.Context, device rings.ID) ([]DeviceProfile, error) {
	return database.Query(ctx, c.db, (*DeviceProfile).fields, selectDeviceProfiles+` AND device = ? ORDER BY id`, c.tenant, device)
}

// AddDeviceProfile stores one.
func (c *Catalog) AddDeviceProfile(ctx context.Context, p DeviceProfile, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound,
		`INSERT INTO device_profiles (tenant, id, device, profile) VALUES (?, ?, ?, ?)`, c.tenant, p.ID, p.Device, p.Sealed)
}

// RemoveDeviceProfile deletes one.
func (c *Catalog) RemoveDeviceProfile(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotFound, `DELETE FROM device_profiles WHERE tenant = ? AND id = ?`, c.tenant, id)
}
