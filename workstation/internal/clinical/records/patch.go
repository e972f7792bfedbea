package records

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"strings"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
)

// A Patch is a JSON object of the fields to replace, in which null clears one, and the revision that its sender has read.
type Patch struct {
	Revision int
	JSON     []byte
}

// IsPHI implements phi.Marker.
func (Patch) IsPHI() {}

func (p Patch) fields() map[string]json.RawMessage {
	var sent map[string]json.RawMessage
	_ = json.Unmarshal(p.JSON, &sent) // the route has checked it
	fields := map[string]json.RawMessage{}
	for name, value := range sent {
		fields[strings.ToLower(name)] = value
	}
	return fields
}

// Has reports whether it names any of these fields.
func (p Patch) Has(names ...string) bool {
	fields := p.fields()
	for _, name := range names {
		if fields[name] != nil {
			return true
		}
	}
	return false
}

// Patched returns old with a patch's fields in place of its own.
func Patched[Fields any](old Fields, p Patch) (next Fields, _ error) {
	var fields map[string]json.RawMessage
	text, err := json.Marshal(old)
	if err = cmp.Or(err, json.Unmarshal(text, &fields)); err != nil {
		return next, err
	}
	for name, value := range p.fields() {
		if fields[name] = value; string(value) == "null" {
			delete(fields, name)
		}
	}
	if text, err = json.Marshal(fields); err != nil {
		return next, err
	}
	return next, json.Unmarshal(text, &next)
}

// change gives edit an entry's facts, and stores them as its next revision if they then differ. If seen is not
// that of the latest revision, nothing is changed.
func change[Facts any](ctx context.Context, b *Book, actor policy.Actor, id rings.ID, kind rings.Code, seen int, edit func(*writing, *recordrows.Entry, *Facts) error) error {
	return b.writeTo(ctx, actor, id, kind, func(w *writing, row recordrows.Entry) error {
		if row.Revision != seen {
			return recordrows.ErrStale.With("latest revision", int64(row.Revision))
		}
		return revise(w, row, edit)
	})
}

func revise[Facts any](w *writing, row recordrows.Entry, edit func(*writing, *recordrows.Entry, *Facts) error) error {
	now, err := open[Facts](w.owner, row)
	before, marshalErr := json.Marshal(now.Facts)
	if err = cmp.Or(err, marshalErr); err == nil {
		err = edit(w, &row, &now.Facts)
	}
	if after, _ := json.Marshal(now.Facts); err == nil && !bytes.Equal(before, after) {
		put(w, row, now.Entry, now.Facts)
	}
	return err
}

// recode drops what a vocabulary gave for the old code, if a patch has a new one, so that the two are not mixed.
func recode(p Patch, systemField, codeField string, system, display *string) {
	if p.Has(codeField) {
		if *display = ""; !p.Has(systemField) {
			*system = ""
		}
	}
}

// History returns every revision of an entry, from the first, each as shown makes it.
func History[Facts, Shown any](ctx context.Context, b *Book, id rings.ID, kind rings.Code, shown func(wire.Entry, Facts) Shown) ([]Shown, error) {
	row, err := b.row(ctx, id, kind)
	if err != nil {
		return nil, err
	}
	owner, err := b.registry().Patient(ctx, row.Patient)
	if err != nil {
		return nil, err
	}
	stored, err := b.rows().Revisions(ctx, id)
	all := make([]Shown, len(stored))
	for i, content := range stored {
		r, opening := unseal[Facts](owner, id, i+1, content)
		all[i], err = shown(r.Entry, r.Facts), cmp.Or(err, opening)
	}
	return all, err
}
