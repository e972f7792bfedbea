package catalog

import (
	"context"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ReasonQuarantined is why a capture is refused in which the virus scanner found something.
const ReasonQuarantined rings.Code = "quarantined"

// ReasonReport is why the file of a lab's report goes no further.
const ReasonReport rings.Code = "lab_report"

// Why a quarantine stands in the way, or is not there to lift.
var (
	ErrQuarantined = fault.New(ReasonQuarantined, "the virus scanner found something in this capture, so nothing opens it",
		"send a clean copy; if the finding is wrong, an admin can lift the quarantine")
	ErrNotQuarantined = fault.New("not_quarantined", "the capture is not in quarantine", "see where it stands with 'ringfence explain'")
)

// LiftQuarantine makes a quarantined capture pending.
func (c *Catalog) LiftQuarantine(ctx context.Context, id rings.ID, event audit.Event) error {
	return c.change(ctx, []audit.Event{event}, ErrNotQuarantined,
		`UPDATE captures SET state = 'pending', reason = '' WHERE tenant = ? AND id = ? AND reason = ?`, c.tenant, id, ReasonQuarantined)
}

// An Upload is a file that an account has said it will send.
type Upload struct {
	ID, Account, Patient, Capture rings.ID
	Kind                          rings.Code
	Optics                        wire.Optics
	Updated                       Time
}

// Upload returns one upload.
func (c *Catalog) Upload(ctx context.Context, id rings.ID) (Upload, error) {
	return database.QueryOne(ctx, c.db, func(u *Upload) []any {
		return []any{&u.ID, &u.Account, &u.Patient, &u.Capture, &u.Kind, asJSON{&u.Optics}, &u.Updated}
	},
		`SELECT id, account, patient, capture, kind, optics, updated FROM uploads WHERE tenant = ? AND id = ?`, c.tenant, id)
}

// SaveUpload stores an upload, and forgets those that nothing has happened to since before then.
func (c *Catalog) SaveUpload(ctx context.Context, u Upload, forgetBefore time.Time) error {
	return c.db.Write(ctx, func(tx database.Tx) error {
		if err := c.each(tx, Time{Time: forgetBefore}, `DELETE FROM uploads WHERE tenant = ?1 AND updated < ?2`); err != nil {
			return err
		}
		_, err := tx.Exec(`INSERT INTO uploads (tenant, id, account, patient, capture, kind, optics, updated) VALUES (?, ?, ?, ?, ?, ?, ?, ?)
			ON CONFLICT (tenant, id) DO UPDATE SET capture = excluded.capture, updated = excluded.updated`,
			c.tenant, u.ID, u.Account, u.Patient, u.Capture, u.Kind, asJSON{u.Optics}, u.Updated)
		return err
	})
}
