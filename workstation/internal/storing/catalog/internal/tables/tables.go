// Package tables is what the catalog's subjects share: one tenant's way into the database.
package tables

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// ErrErased reports a patient who has been erased.
var ErrErased = fault.New("patient_erased", "the patient has been erased", "see the certificate in 'ringfence erasure list'")

// Family lists every row of the person whom the row ?2 belongs to.
const Family = `(
	SELECT coalesce(survivor, id) FROM patients WHERE tenant = ?1 AND id = ?2 UNION ALL
	SELECT id FROM patients WHERE tenant = ?1 AND survivor = (SELECT coalesce(survivor, id) FROM patients WHERE tenant = ?1 AND id = ?2))`

// A Tenant reads and writes one tenant's rows.
type Tenant struct {
	DB *database.DB
	ID rings.ID
	// AppendEvents adds to the audit log, in the transaction of the change that they tell of.
	AppendEvents func(database.Tx, ...audit.Event) error
}

// Change runs one statement with its events. If it touches no row, the error is otherwise.
func (t Tenant) Change(ctx context.Context, events []audit.Event, otherwise error, statement string, args ...any) error {
	return t.DB.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(statement, args...)
		switch {
		case err != nil:
			return err
		case changed == 0:
			return otherwise
		}
		return t.AppendEvents(tx, events...)
	})
}
