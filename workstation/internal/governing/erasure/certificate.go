package erasure

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// statement is the certificate's text. It holds ids alone, so it can be kept for good.
func (one entry) statement(tenant rings.ID, completed time.Time) string {
	var text strings.Builder
	line := func(name string, value any) { fmt.Fprintf(&text, "%s: %v\n", name, value) }
	text.WriteString(wire.ErasureHeading)
	line("Erasure", one.ID)
	line("Tenant", tenant)
	for _, patient := range one.Patients {
		line("Patient", patient)
	}
	line("Ordered", one.Ordered.Format(time.RFC3339))
	line("Ordered by", one.Actor.ID)
	line("Completed", completed.UTC().Format(time.RFC3339))
	line("Keys and pseudonym links destroyed", len(one.Patients))
	line("Captures", len(one.Captures))
	for _, place := range slices.Sorted(maps.Keys(one.Objects)) {
		line("Every version deleted from", place)
	}
	if one.KeepRing2 {
		line("De-identified records", "kept, and left out of every later release")
	}
	text.WriteString("Kept: audit events and consent records, which hold ids alone. Releases published earlier are unchanged.")
	return text.String()
}

func (one entry) shown() wire.Erasure {
	return wire.Erasure{
		ID: one.ID, Patients: one.Patients, Ordered: one.Ordered, OrderedBy: one.Actor.ID,
		Captures: len(one.Captures), KeepRing2: one.KeepRing2, Certificate: one.Certificate,
	}
}

// Get returns one erasure.
func (e *Eraser) Get(id rings.ID) (wire.Erasure, error) {
	one, err := e.load(id)
	return one.shown(), err
}

// List returns every erasure, the earliest first.
func (e *Eraser) List() ([]wire.Erasure, error) {
	list := []wire.Erasure{}
	err := e.each(func(one entry) error {
		list = append(list, one.shown())
		return nil
	})
	slices.SortFunc(list, func(a, b wire.Erasure) int { return a.Ordered.Compare(b.Ordered) })
	return list, err
}
