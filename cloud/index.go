package cloud

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

const readsAtOnce = 16

// What the index calls an object that the cloud has no use for, and one that it cannot open.
const (
	kindOther   rings.Code = "other"
	kindDamaged rings.Code = "damaged"
)

// An index is what the cloud has learnt of each Ring 2 object, so that it decrypts each only once.
type index struct {
	heading
	Objects map[rings.ID]object `json:"objects"`
}

type object struct {
	Kind rings.Code `json:"kind"`
	// Stamp changes when the object is written again under its id.
	Stamp string `json:"stamp,omitempty"`

	// A record has its subject and, unless that is excluded, its facts.
	Subject rings.ID `json:"subject,omitzero"`
	Facts   *facts   `json:"facts,omitempty"`
	// Notice is not stored if it is of an erased subject.
	Notice *ring2doc.Notice `json:"notice,omitempty"`
	// Swept is the digest of the notices that a draft or a summary's table was last held against.
	Swept string `json:"swept,omitempty"`
}

// A view is Ring 2 at one moment.
type view struct {
	objects map[rings.ID]object
	notices notices
	// tables is the id of the feature tables.
	tables rings.ID
}

func (j job) refreshTables(ctx context.Context) (rings.ID, error) {
	v, err := j.refresh(ctx)
	return v.tables, err
}

// refresh brings the index and the feature tables up to date, and removes what the notices have overtaken.
func (j job) refresh(ctx context.Context) (v view, err error) {
	indexes, tables := j.lineage(kindIndex), j.lineage(kindTables)
	err = untilFirst(func() error {
		ids, err := j.list(ctx)
		if err != nil {
			return err
		}
		known, generation := index{}, indexes.latest(ids)
		if generation > 0 {
			// A damaged index costs only the time to read everything again.
			if err := j.read(ctx, indexes.id(generation), kindIndex, &known); err != nil && !errors.Is(err, sealed.ErrDamaged) {
				return err
			}
		}
		if v, err = j.survey(ctx, ids, known.Objects); err != nil {
			return err
		}
		if err := j.sweep(ctx, v, known.Objects); err != nil {
			return err
		}
		if generation == 0 || !maps.EqualFunc(known.Objects, v.objects, object.same) {
			generation = max(generation, tables.latest(ids)) + 1
			if err := j.write(ctx, indexes.id(generation), index{headed(kindIndex), v.objects}); err != nil {
				return err
			}
		}
		if v.tables = tables.id(generation); !slices.Contains(ids, v.tables) {
			document, err := v.featureTables()
			if err != nil {
				return err
			}
			if err := ignoreExisting(j.write(ctx, v.tables, document)); err != nil {
				return err
			}
		}
		return errors.Join(j.prune(ctx, indexes, ids, generation), j.prune(ctx, tables, ids, generation))
	})
	return v, err
}

// same leaves Swept out, which changes only together with a notice.
func (o object) same(other object) bool { return o.Kind == other.Kind && o.Stamp == other.Stamp }

func (r *releaser) survey(ctx context.Context, ids []rings.ID, known map[rings.ID]object) (view, error) {
	for _, kind := range []rings.Code{kindIndex, kindTables, kindLedger, kindKey} {
		own := r.lineage(kind)
		ids = slices.DeleteFunc(slices.Clone(ids), func(id rings.ID) bool { return own.generation(id) > 0 })
	}
	v := view{objects: map[rings.ID]object{}, notices: notices{}}
	if err := r.examineAll(ctx, ids, known, v.objects); err != nil {
		return v, err
	}
	for _, id := range ids {
		if n := v.objects[id].Notice; n != nil {
			v.notices.add(*n)
		}
	}
	// The records of a subject who is let in again have to be read again.
	returned := slices.DeleteFunc(ids, func(id rings.ID) bool {
		o := v.objects[id]
		return o.Subject.IsZero() || o.Facts != nil || v.notices.of(o.Subject, false).excluded
	})
	if err := r.examineAll(ctx, returned, nil, v.objects); err != nil {
		return v, err
	}
	for id, o := range v.objects {
		switch s := v.notices.of(o.Subject, false); {
		case o.Notice != nil && (v.notices.of(o.Notice.Subject, false).purged || v.notices.of(o.Notice.SameAs, false).purged):
			o.Notice = nil
		case s.purged:
			delete(v.objects, id)
			continue
		case s.excluded:
			o.Facts = nil
		}
		v.objects[id] = o
	}
	return v, nil
}

func (r *releaser) examineAll(ctx context.Context, ids []rings.ID, known, into map[rings.ID]object) error {
	found := make([]object, len(ids))
	readers, ctx := task.WithContext(ctx)
	readers.SetLimit(readsAtOnce)
	for i, id := range ids {
		readers.Go(func() (err error) {
			found[i], err = r.examine(ctx, id, known[id])
			switch {
			case errors.Is(err, store.ErrNotFound):
				found[i] = object{}
			case errors.Is(err, sealed.ErrDamaged):
				r.log.Error("a Ring 2 object is left out of the tables", safelog.ID("object", id), safelog.Err(err))
				// What a notice said still stands.
				if found[i] = known[id]; found[i].Notice == nil {
					found[i] = object{Kind: kindDamaged}
				}
			default:
				return err
			}
			return nil
		})
	}
	err := readers.Wait()
	for i, id := range ids {
		if into[id] = found[i]; found[i].Kind == "" {
			delete(into, id)
		}
	}
	return err
}

// examine decrypts an object only if it is not the one that was known.
func (r *releaser) examine(ctx context.Context, id rings.ID, known object) (object, error) {
	if known.Kind == kindOther || ctx.Err() != nil {
		return known, ctx.Err()
	}
	stamp, err := r.stamp(ctx, id)
	if err != nil || stamp == known.Stamp && (known.Kind != ring2doc.KindNotice || known.Notice != nil) {
		return known, err
	}
	content, err := ring2doc.Open(ctx, r.ring2.Store, r.ring2.Keys, r.inRing2(id))
	if err != nil {
		return object{}, err
	}
	var found struct{ Kind string }
	_ = json.Unmarshal(content, &found) // what is not ours has no kind
	switch found.Kind {
	case string(ring2doc.KindRecord), string(ring2doc.KindReadings):
		parsed, err := ring2doc.Parse(content)
		return object{Kind: parsed.Kind, Stamp: stamp, Subject: parsed.Subject, Facts: factsOf(parsed)}, err
	case string(ring2doc.KindNotice):
		notice, err := ring2doc.ParseNotice(content)
		return object{Kind: ring2doc.KindNotice, Stamp: stamp, Notice: &notice}, err
	case string(ring2doc.KindTable):
		return object{Kind: ring2doc.KindTable, Stamp: stamp}, nil
	case string(kindDraft):
		return object{Kind: kindDraft, Stamp: stamp}, nil
	}
	return object{Kind: kindOther}, nil
}

// stamp hashes the wrapped data key, which is new with every write, and needs no root key to read.
func (r *releaser) stamp(ctx context.Context, id rings.ID) (string, error) {
	stored, err := r.ring2.Store.Open(ctx, r.inRing2(id))
	if err != nil {
		return "", err
	}
	defer stored.Close()
	keySlot, err := sealed.KeySlot(stored, stored.Size())
	sum := sha256.Sum256(keySlot)
	return hex.EncodeToString(sum[:8]), err
}
