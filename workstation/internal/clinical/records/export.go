package records

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

// A Revision is one state of one entry, as a patient's export has it.
type Revision struct {
	Kind rings.Code `json:"kind"`
	wire.Entry
	Fields json.RawMessage `json:"fields"`
}

// Revisions returns every one of every entry of these records of one person.
func (b *Book) Revisions(ctx context.Context, family []patients.Patient) ([]Revision, error) {
	rows, err := b.rows().OfPerson(ctx, family[0].ID)
	all := []Revision{}
	for _, row := range rows {
		if err == nil && slices.ContainsFunc(family, func(p patients.Patient) bool { return p.ID == row.Patient }) {
			var its []Revision
			its, err = History(ctx, b, row.ID, row.Kind, func(head wire.Entry, fields json.RawMessage) Revision { return Revision{row.Kind, head, fields} })
			all = append(all, its...)
		}
	}
	return all, err
}
