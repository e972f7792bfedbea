package cloud

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

func (r *releaser) sheetSize() int { return cmp.Or(r.objectsOnSheet, usualSheetSize) }

// survey lists Ring 2 onto a round's sheets. It goes on after those that are written.
func (j job) survey(ctx context.Context, round featuretable.Round) error {
	var after rings.ID
	for number := 0; ; {
		var written struct {
			Through rings.ID `json:"through"`
		}
		err := j.read(ctx, j.sheetID(round, number), kindSheet, &written)
		if errors.Is(err, store.ErrNotFound) {
			// If another worker writes a sheet first, that one holds, and it may end elsewhere.
			if err := j.listOntoSheets(ctx, round, number, after); !errors.Is(err, store.ErrExists) {
				return err
			}
			continue
		}
		if number, after = number+1, written.Through; err != nil || after.IsZero() {
			return orBroken(err)
		}
	}
}

func (j job) listOntoSheets(ctx context.Context, round featuretable.Round, number int, after rings.ID) error {
	var ids []rings.ID
	for id, err := range j.ring2.Store.List(ctx, j.self.Tenant, rings.Features) {
		if err != nil {
			return err
		}
		// A round's own sheets must not fill further ones.
		if from, _ := j.shelf().Origin(id); from == round || compareIDs(id, after) <= 0 {
			continue
		}
		if ids = append(ids, id); len(ids) == j.sheetSize() {
			if err := j.writeSheet(ctx, round, number, ids, id); err != nil {
				return err
			}
			ids, number = ids[:0], number+1
		}
	}
	return j.writeSheet(ctx, round, number, ids, rings.ID{})
}

func (j job) writeSheet(ctx context.Context, round featuretable.Round, number int, ids []rings.ID, through rings.ID) error {
	s, plan := newSheet(), j.planID(round.Number())
	ledgers, oldIndexes, oldTables := j.lineage(kindLedger), j.lineage(kindWholeIndex), j.lineage(kindWholeTables)
	lasting := []ring2doc.Lineage{j.lineage(ring2doc.KindEntry), j.lineage(featuretable.KindManifest), j.lineage(kindKey)}
	var others []rings.ID
	for _, id := range ids {
		var err error
		switch _, piece := j.shelf().Origin(id); {
		case id == plan, slices.ContainsFunc(lasting, func(l ring2doc.Lineage) bool { return l.Number(id) > 0 }):
		case ledgers.Number(id) > 0:
			s.Ledgers = append(s.Ledgers, ledgers.Number(id))
		case piece == featuretable.PieceRegister:
			s.Leftovers, err = append(s.Leftovers, id), j.salvageRegister(ctx, id, s.register)
		case oldIndexes.Number(id) > 0:
			s.Leftovers, err = append(s.Leftovers, id), j.salvageIndex(ctx, id, s.register)
		case piece != 0, oldTables.Number(id) > 0:
			s.Leftovers = append(s.Leftovers, id)
		default:
			others = append(others, id)
		}
		if err != nil && !featuretable.IsLost(err) {
			return err
		}
	}
	if err := j.examineAll(ctx, others, s); err != nil {
		return err
	}
	s.Through = through
	return j.writePiece(ctx, j.sheetID(round, number), s)
}

// salvageRegister keeps what a notice said, though its document may have been damaged since.
func (r *releaser) salvageRegister(ctx context.Context, id rings.ID, into register) error {
	old := registerDocument{register: newRegister()}
	err := r.read(ctx, id, kindRegister, &old)
	old.Derived, old.Damaged = nil, nil
	into.merge(old.register)
	return err
}

// salvageIndex does the same for the index from before there were parts, which has every record and is read as a stream.
func (r *releaser) salvageIndex(ctx context.Context, id rings.ID, into register) error {
	document, err := ring2doc.Unseal(ctx, r.ring2.Store, r.ring2.Keys, r.inRing2(id))
	if err != nil {
		return err
	}
	defer document.Close()
	words := json.NewDecoder(document.Stream())
	for word := json.Token(nil); word != "objects" && err == nil; {
		word, err = words.Token()
	}
	if err == nil {
		_, err = words.Token()
	}
	for err == nil && words.More() {
		var name json.Token
		var object struct {
			Notice *ring2doc.Notice `json:"notice"`
		}
		if name, err = words.Token(); err == nil {
			err = words.Decode(&object)
		}
		text, _ := name.(string)
		if of, badID := rings.ParseID(text); err == nil && badID == nil && object.Notice != nil {
			into.note(of, *object.Notice)
		}
	}
	return err
}
