package cloud

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// The kinds of document that the cloud keeps in Ring 2. All but a draft come in generations.
const (
	kindDraft  rings.Code = "release_draft"
	kindIndex  rings.Code = "feature_index"
	kindTables rings.Code = "feature_tables"
	kindLedger rings.Code = "release_ledger"
	kindKey    rings.Code = "release_key"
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

func (r *releaser) read(ctx context.Context, id rings.ID, kind rings.Code, into any) error {
	content, err := ring2doc.Open(ctx, r.ring2.Store, r.ring2.Keys, r.inRing2(id))
	if err != nil {
		return err
	}
	var found heading
	if json.Unmarshal(content, &found) != nil || found != headed(kind) || json.Unmarshal(content, into) != nil {
		return ring2doc.ErrFormat
	}
	return nil
}

func (j job) write(ctx context.Context, id rings.ID, document any) error {
	content, err := json.Marshal(document)
	if err != nil {
		return err
	}
	// As a source, the tenant's own id stands for its whole ring.
	permit, err := j.gate().Carry(ctx, policy.Move{Actor: j.Actor, From: j.inRing2(j.self.Tenant), To: j.inRing2(id), Destination: j.ring2.Name})
	if err != nil {
		return err
	}
	return j.ring2.Write(ctx, permit, j.inRing2(id), content)
}

// A lineage is a document that changes, in a store whose objects do not. Each generation's id is the
// lineage and a count. A store never replaces an object, so of two workers only one can write the next.
type lineage string

func (r *releaser) lineage(kind rings.Code) lineage {
	sum := sha256.Sum256([]byte(r.self.Tenant.String() + string(kind)))
	return lineage(hex.EncodeToString(sum[:12]))
}

func (l lineage) id(generation int) rings.ID {
	id, _ := rings.ParseID(fmt.Sprintf("%s%08x", l, generation)) // 32 digits by construction
	return id
}

// generation returns that of id, counted from 1, or 0 if it is of another lineage.
func (l lineage) generation(id rings.ID) int {
	count, ours := strings.CutPrefix(id.String(), string(l))
	if !ours {
		return 0
	}
	generation, _ := strconv.ParseInt(count, 16, 64)
	return int(generation)
}

func (l lineage) latest(ids []rings.ID) (latest int) {
	for _, id := range ids {
		latest = max(latest, l.generation(id))
	}
	return latest
}

func (r *releaser) list(ctx context.Context) (ids []rings.ID, err error) {
	for id, err := range r.ring2.Store.List(ctx, r.self.Tenant, rings.Features) {
		if err != nil {
			return nil, err
		}
		ids = append(ids, id)
	}
	return ids, nil
}

// prune deletes the generations among ids that come before one.
func (r *releaser) prune(ctx context.Context, l lineage, ids []rings.ID, before int) error {
	for _, id := range ids {
		if generation := l.generation(id); generation > 0 && generation < before {
			if err := r.ring2.Store.Delete(ctx, r.inRing2(id)); err != nil {
				return err
			}
		}
	}
	return nil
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

type ledgerDocument struct {
	heading
	Ledger json.RawMessage `json:"ledger"`
}

// amendLedger applies amend to the latest ledger until it has nothing to change, and returns that ledger.
// Looking again after a write shows whether that came too late, behind a generation that was pruned.
func (j job) amendLedger(ctx context.Context, amend func(*ledger.Ledger) (changed bool)) (current *ledger.Ledger, err error) {
	line := j.lineage(kindLedger)
	err = untilFirst(func() error {
		ids, err := j.list(ctx)
		if err != nil {
			return err
		}
		stored, latest := ledgerDocument{heading: headed(kindLedger)}, line.latest(ids)
		if current = ledger.New(); latest > 0 {
			if err := j.read(ctx, line.id(latest), kindLedger, &stored); err != nil {
				return err
			}
			if current, err = ledger.Parse(stored.Ledger); err != nil {
				return err
			}
		}
		if latest > 0 && !amend(current) {
			return j.prune(ctx, line, ids, latest)
		}
		if stored.Ledger, err = json.Marshal(current); err != nil {
			return err
		}
		if err := j.write(ctx, line.id(latest+1), stored); err != nil {
			return err
		}
		return store.ErrExists
	})
	return current, err
}

func entered(l *ledger.Ledger, entry ledger.Entry) bool {
	return slices.ContainsFunc(l.Entries, func(e ledger.Entry) bool { return e.Release == entry.Release && e.Fingerprint == entry.Fingerprint })
}

type keyDocument struct {
	heading
	Key bundle.Key `json:"key"`
}

// signingKey returns the tenant's release key, which the first worker to need it makes.
func (j job) signingKey(ctx context.Context) (bundle.Key, error) {
	stored, id := keyDocument{heading: headed(kindKey)}, j.lineage(kindKey).id(1)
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
	if err := r.read(ctx, r.lineage(kindKey).id(1), kindKey, &stored); !errors.Is(err, store.ErrNotFound) {
		return stored.Key.Public, err
	}
	return "", nil
}
