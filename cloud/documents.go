package cloud

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// The kinds of document that the cloud keeps in Ring 2, beside the manifests.
const (
	kindDraft    rings.Code = "release_draft"
	kindLedger   rings.Code = "release_ledger"
	kindKey      rings.Code = "release_key"
	kindPlan     rings.Code = "feature_plan"
	kindSheet    rings.Code = "feature_sheet"
	kindRegister rings.Code = "feature_register"
	kindPart     rings.Code = "feature_part"

	// Before there were parts, the index and the tables were a lineage each.
	kindWholeIndex  rings.Code = "feature_index"
	kindWholeTables rings.Code = "feature_tables"
)

// A heading starts every Ring 2 document.
type heading struct {
	Version int        `json:"version"`
	Kind    rings.Code `json:"kind"`
}

func headed(kind rings.Code) heading { return heading{ring2doc.Version, kind} }

func (r *releaser) inRing2(id rings.ID) rings.Ref {
	return rings.Ref{Tenant: r.self.Tenant, Ring: rings.Features, ID: id}
}

func (r *releaser) lineage(kind rings.Code) ring2doc.Lineage {
	return ring2doc.LineageOf(r.self.Tenant, kind)
}

func (r *releaser) shelf() featuretable.Shelf {
	return featuretable.Shelf{Store: r.ring2.Store, Keys: r.ring2.Keys, Tenant: r.self.Tenant}
}

func (r *releaser) has(ctx context.Context, id rings.ID) (bool, error) {
	return ring2doc.Exists(ctx, r.ring2.Store, r.inRing2(id))
}

func (r *releaser) open(ctx context.Context, id rings.ID) ([]byte, error) {
	return ring2doc.Open(ctx, r.ring2.Store, r.ring2.Keys, r.inRing2(id))
}

func (r *releaser) read(ctx context.Context, id rings.ID, kind rings.Code, into any) error {
	content, err := r.open(ctx, id)
	if err != nil {
		return err
	}
	if version, found := ring2doc.Heading(content); (heading{version, found}) != headed(kind) || json.Unmarshal(content, into) != nil {
		return ring2doc.ErrFormat
	}
	return nil
}

func (j job) write(ctx context.Context, id rings.ID, document any) error {
	content, err := json.Marshal(document)
	if err != nil {
		return err
	}
	return j.writeFile(ctx, id, content)
}

func (j job) writeFile(ctx context.Context, id rings.ID, content []byte) error {
	// As a source, the tenant's own id stands for its whole ring.
	permit, err := j.gate().Carry(ctx, policy.Move{Actor: j.Actor, From: j.inRing2(j.self.Tenant), To: j.inRing2(id), Destination: j.ring2.Name})
	if err != nil {
		return err
	}
	return j.ring2.Write(ctx, permit, j.inRing2(id), content)
}

func (r *releaser) remove(ctx context.Context, ids ...rings.ID) error {
	for _, id := range ids {
		if err := r.ring2.Store.Delete(ctx, r.inRing2(id)); err != nil {
			return err
		}
	}
	return nil
}

// tell adds an entry to the journal, as a workstation does.
func (j job) tell(ctx context.Context, entry ring2doc.Entry) error {
	head, err := j.head(ctx)
	if err == nil {
		_, err = entry.Append(ctx, j.ring2.Store, j.self.Tenant, head.Entry, func(id rings.ID, e ring2doc.Entry) error { return j.write(ctx, id, e) })
	}
	return err
}

// untilFirst repeats attempt while another worker gets there before it.
func untilFirst(attempt func() error) (err error) {
	const attempts = 20
	for range attempts {
		if err = attempt(); !errors.Is(err, store.ErrExists) && !errors.Is(err, store.ErrNotFound) {
			break
		}
	}
	return err
}

type keyDocument struct {
	heading
	Key bundle.Key `json:"key"`
}

// signingKey returns the tenant's release key, which the first worker to need it makes.
func (j job) signingKey(ctx context.Context) (bundle.Key, error) {
	stored, id := keyDocument{heading: headed(kindKey)}, j.lineage(kindKey).ID(1)
	err := untilFirst(func() (err error) {
		if err = j.read(ctx, id, kindKey, &stored); !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if stored.Key, err = bundle.NewKey(); err != nil {
			return err
		}
		return j.write(ctx, id, stored)
	})
	return stored.Key, err
}

// publicKey returns "" until something has been signed.
func (r *releaser) publicKey(ctx context.Context) (string, error) {
	var stored keyDocument
	if err := r.read(ctx, r.lineage(kindKey).ID(1), kindKey, &stored); !errors.Is(err, store.ErrNotFound) {
		return stored.Key.Public, err
	}
	return "", nil
}
