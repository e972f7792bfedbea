package journal

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
	"github.com/ringfence/ringfence/workstation/internal/storing/keystore"
)

// A Keeper seals and writes a catalog's entries.
type Keeper struct {
	Folder Folder
	// DataDir is where the marks are.
	DataDir string
	// Key seals every entry, and a patient's key from Keys that patient's parts of it.
	Key  rings.Key
	Keys *keystore.Store
	// Decided rings when an entry has a decision.
	Decided task.Bell
	Log     *safelog.Logger
}

// content is the plaintext of an entry.
type content struct {
	Parts     []part             `json:"parts"`
	Events    [][]byte           `json:"events,omitempty"`
	Decisions []catalog.Decision `json:"decisions,omitempty"`
}

// A part has Changes, or with an Owner has them Sealed.
type part struct {
	Changes []database.Change `json:"changes,omitempty"`
	Owner   rings.ID          `json:"owner,omitzero"`
	Sealed  []byte            `json:"sealed,omitempty"`
}

func contextOf(head catalog.Head) string { return fmt.Sprintf("journal %d %s", head.Position, head.ID) }

func seal(key rings.Key, value any, context string) ([]byte, error) {
	plain, err := json.Marshal(value)
	return sealed.Encrypt(key, plain, context), err
}

func unseal(key rings.Key, stored []byte, context string, into any) error {
	plain, err := sealed.Decrypt(key, stored, context)
	if err != nil || json.Unmarshal(plain, into) != nil {
		return errDamaged
	}
	return nil
}

// patientKeys has the keys that one entry needs. That of a patient whose key is gone is the zero key.
type patientKeys map[rings.ID]rings.Key

func (known patientKeys) of(ctx context.Context, from *keystore.Store, patient rings.ID) (key rings.Key, err error) {
	if key, asked := known[patient]; asked {
		return key, nil
	}
	if key, err = from.Key(ctx, patient); errors.Is(err, keystore.ErrNoKey) || errors.Is(err, sealed.ErrDamaged) {
		err = nil
	}
	known[patient] = key
	return key, err
}

// Write implements [catalog.Journal].
func (k *Keeper) Write(entry catalog.Entry) (undo func(), err error) {
	file, plain, keys := File{Version: version, Head: entry.Head}, content{Events: entry.Events, Decisions: entry.Decisions}, patientKeys{}
	for _, one := range entry.Parts {
		if file.note(one.Changes); one.Owner.IsZero() {
			plain.Parts = append(plain.Parts, part{Changes: one.Changes})
			continue
		}
		// The commit is shared, so no one caller may cancel it.
		key, err := keys.of(context.Background(), k.Keys, one.Owner)
		if err == nil && !key.IsZero() {
			plain.Parts = append(plain.Parts, part{Owner: one.Owner})
			plain.Parts[len(plain.Parts)-1].Sealed, err = seal(key, one.Changes, contextOf(entry.Head))
		}
		if err != nil {
			return nil, err
		}
	}
	if file.Sealed, err = seal(k.Key, plain, contextOf(entry.Head)); err != nil {
		return nil, err
	}
	if len(entry.Decisions) > 0 {
		defer k.Decided.Ring()
	}
	return k.Folder.write(file)
}

// note fills in what a backup has to know of changes.
func (f *File) note(changes []database.Change) {
	for _, change := range changes {
		ofCaptures := change.Table == "captures"
		f.Removes = f.Removes || ofCaptures && change.Verb == database.Delete || change.Table == "patients" && slices.Contains(change.Columns, "erased") && change.Verb == database.Update
		for _, row := range change.Rows {
			var object rings.ID
			if expires, _ := change.Value(row, "expires").(int64); ofCaptures && expires == 0 && object.Scan(change.Value(row, "object")) == nil && !object.IsZero() {
				f.Objects = append(f.Objects, object)
			}
		}
	}
}

// SealDecision implements [catalog.Journal].
func (k *Keeper) SealDecision(id rings.ID, changes []database.Change) ([]byte, error) {
	return seal(k.Key, changes, "decision "+id.String())
}

// OpenDecision is the reverse of [Keeper.SealDecision].
func (k *Keeper) OpenDecision(decision catalog.Decision) (changes []database.Change, err error) {
	return changes, unseal(k.Key, decision.Content, "decision "+decision.ID.String(), &changes)
}

func (k *Keeper) read(ctx context.Context, position int64) (entry catalog.Entry, err error) {
	var plain content
	file, err := k.Folder.Read(position)
	if err == nil {
		err = unseal(k.Key, file.Sealed, contextOf(file.Head), &plain)
	}
	entry, keys := catalog.Entry{Head: file.Head, Events: plain.Events, Decisions: plain.Decisions}, patientKeys{}
	for _, one := range plain.Parts {
		var key rings.Key
		if err == nil && !one.Owner.IsZero() {
			key, err = keys.of(ctx, k.Keys, one.Owner)
		}
		if err == nil && !key.IsZero() {
			err = unseal(key, one.Sealed, contextOf(file.Head), &one.Changes)
		}
		entry.Parts = append(entry.Parts, catalog.Part{Changes: one.Changes})
	}
	return entry, err
}

// Open gives the catalog the entries that it lacks, and then keeps its commits. It returns how many captures it has adopted.
func (k *Keeper) Open(ctx context.Context, rows *catalog.Catalog) (adopted int64, err error) {
	head, err := rows.Head(ctx)
	if err != nil {
		return 0, err
	}
	later, err := k.Folder.After(head.Position)
	// A single one is the commit that a crash cut short.
	if err == nil && len(later) > 1 {
		err = Behind.Set(k.DataDir)
	}
	if err != nil {
		return 0, err
	}
	for _, position := range later {
		entry, err := k.read(ctx, position)
		damaged := errors.Is(err, errDamaged)
		if damaged || err == nil && position != head.Position+1 {
			k.Log.Error("the journal has a gap or a damaged entry; run 'ringfenced doctor --deep'", safelog.Int("entry", head.Position+1))
			if err = MarkLost(k.DataDir); damaged {
				entry = catalog.Entry{Head: catalog.Head{Position: position, ID: rings.NewID()}}
			}
		}
		if err != nil {
			return adopted, err
		}
		captures, err := rows.Replay(ctx, entry)
		if adopted, head = adopted+captures, entry.Head; err != nil {
			return adopted, err
		}
	}
	if !k.Folder.Has(head) {
		if head.Position > 0 {
			k.Log.Warn("the journal lacks the catalog's last entry, and starts again; check that erasure_ledger is mounted, and make a backup")
		}
		if err := rows.StartJournal(ctx, k); err != nil {
			return adopted, err
		}
	}
	rows.KeepIn(k)
	return adopted, nil
}
