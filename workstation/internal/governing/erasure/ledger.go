package erasure

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	entryVersion = 1
	entryContext = "erasure"
	entrySuffix  = ".erasure"
)

var errLedger = fault.New("erasure_ledger", "cannot read an entry of the erasure ledger, so an erased patient could come back",
	"check that erasure_ledger names this site's folder; move a damaged entry away, and Ring 2's copy takes its place")

// An entry is one erasure, with all that it must delete. It is sealed under a site key.
type entry struct {
	Version   int          `json:"version"`
	ID        rings.ID     `json:"id"`
	Actor     policy.Actor `json:"actor"`
	Ordered   time.Time    `json:"ordered"`
	KeepRing2 bool         `json:"keep_ring2"`
	Patients  []rings.ID   `json:"patients"`
	Captures  []rings.ID   `json:"captures"`
	// Objects lists what to delete, by the name of its place.
	Objects map[rings.Code][]rings.ID `json:"objects"`
	// Series are the seeds by which the Ring 2 documents of the patients' series are found.
	Series []rings.ID `json:"series,omitempty"`
	// Studies are the keyed hashes of their studies' UIDs, by which one that is sent again is known.
	Studies [][]byte `json:"studies,omitempty"`
	// Subjects are the pseudonyms, for as long as Ring 2 has not been told.
	Subjects    []rings.ID `json:"subjects,omitempty"`
	Mirrored    bool       `json:"mirrored,omitempty"`
	Certificate string     `json:"certificate,omitempty"`
	// Unnoticed says that Ring 2 loses objects of which it may have no notice, and is yet to be told.
	Unnoticed bool `json:"unnoticed,omitempty"`
}

func (e *Eraser) seal(one entry) ([]byte, error) {
	plain, err := json.Marshal(one)
	return sealed.Encrypt(e.Key, plain, entryContext), err
}

func (e *Eraser) unseal(stored []byte) (one entry, err error) {
	plain, err := sealed.Decrypt(e.Key, stored, entryContext)
	if err != nil || json.Unmarshal(plain, &one) != nil || one.Version != entryVersion {
		return one, errLedger.Because(err)
	}
	return one, nil
}

func (e *Eraser) path(id rings.ID) string { return filepath.Join(e.Ledger, id.String()+entrySuffix) }

// save gives each entry a file of its own, so that a backup copied on top removes none.
func (e *Eraser) save(one entry) error {
	stored, err := e.seal(one)
	if err == nil {
		err = durable.MkdirAll(e.Ledger)
	}
	if err == nil {
		err = durable.WriteFile(e.path(one.ID), stored)
	}
	return fault.Wrap(err, "write the erasure ledger")
}

func (e *Eraser) load(id rings.ID) (entry, error) {
	stored, err := os.ReadFile(e.path(id))
	if errors.Is(err, fs.ErrNotExist) {
		return entry{}, catalog.ErrNotFound
	}
	if err != nil {
		return entry{}, errLedger.Because(err)
	}
	return e.unseal(stored)
}

// each visits the entries one at a time, and returns the first error after it has seen them all.
func (e *Eraser) each(visit func(entry) error) (failure error) {
	files, err := os.ReadDir(e.Ledger)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return errLedger.Because(err)
	}
	for _, file := range files {
		name, isEntry := strings.CutSuffix(file.Name(), entrySuffix)
		id, err := rings.ParseID(name)
		if !isEntry || err != nil {
			continue
		}
		one, err := e.load(id)
		if err == nil {
			err = visit(one)
		}
		failure = cmp.Or(failure, err)
	}
	return failure
}

// mirrorID names the nth entry that Ring 2 keeps, so that they are found again without a list.
func (e *Eraser) mirrorID(n int) rings.ID { return patients.DeriveID(e.Key, "mirror", strconv.Itoa(n)) }

// fetchMirrored adds to the ledger what only Ring 2 has of it, as after the loss of the whole folder.
func (e *Eraser) fetchMirrored(ctx context.Context) error {
	ring2 := e.Notices.Ring2
	for ; ; e.mirrored++ {
		content, err := ring2doc.Open(ctx, ring2.Store, ring2.Keys, e.rows().Ref(rings.Features, e.mirrorID(e.mirrored)))
		if errors.Is(err, store.ErrNotFound) {
			return nil
		}
		if errors.Is(err, sealed.ErrDamaged) {
			e.Log.Error("Ring 2's copy of an erasure is damaged; the ledger's own entry still holds", safelog.Int("entry", e.mirrored))
			continue
		}
		if err != nil {
			return err
		}
		var kept ring2doc.Keepsake
		if err := json.Unmarshal(content, &kept); err != nil {
			return ring2doc.ErrFormat
		}
		one, err := e.unseal(kept.Sealed)
		if err != nil {
			return err
		}
		if _, err = e.load(one.ID); errors.Is(err, catalog.ErrNotFound) {
			err = e.save(one)
		}
		if err != nil {
			return err
		}
	}
}

func (e *Eraser) mirror(ctx context.Context, one *entry) error {
	if err := e.fetchMirrored(ctx); err != nil {
		return err
	}
	one.Mirrored = true
	stored, err := e.seal(*one)
	if err == nil {
		err = e.Notices.Write(ctx, e.mirrorID(e.mirrored), ring2doc.Keepsake{Version: ring2doc.Version, Kind: ring2doc.KindKeepsake, Sealed: stored})
	}
	if err != nil {
		return err
	}
	return e.save(*one)
}
