package cloud

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// retiredAfter is how long a workstation without a journal may give no order, and still have every refresh be a survey.
const retiredAfter = 7 * 24 * time.Hour

// A roundPlan is written first and deleted last. Whoever finds one carries that round on, and the ids of
// all that it writes follow from it, so a crash leaves nothing behind that the next refresh does not know of.
type roundPlan struct {
	heading
	Round  featuretable.Round    `json:"round"`
	Before featuretable.Manifest `json:"before"`
	// Entry is the last of the journal that the round takes in.
	Entry int      `json:"entry"`
	Stamp rings.ID `json:"stamp,omitzero"`
	// Sheet is what those entries tell. A survey has none, and writes its sheets as it goes.
	Sheet *sheet `json:"sheet,omitempty"`

	// Workstation ordered it at Time.
	Workstation rings.ID  `json:"workstation,omitzero"`
	Journaled   bool      `json:"journaled"`
	Time        time.Time `json:"time"`
}

func (p roundPlan) isSurvey() bool { return p.Sheet == nil }

func (r *releaser) planID(number int) rings.ID {
	return r.shelf().ID(featuretable.AnyRound(number), featuretable.PiecePlan, 0)
}

func (r *releaser) planOf(ctx context.Context, round featuretable.Round) (p roundPlan, err error) {
	if err = r.readPiece(ctx, r.planID(round.Number()), kindPlan, &p); err == nil && p.Round != round {
		err = errBroken
	}
	return p, err
}

// begin plans the round after head, unless another worker has, and returns the parts that it has to build.
func (j job) begin(ctx context.Context, head featuretable.Manifest, survey bool) (featuretable.Round, []partOrder, error) {
	var p roundPlan
	id := j.planID(head.Round.Number() + 1)
	err := j.read(ctx, id, kindPlan, &p)
	if errors.Is(err, store.ErrNotFound) {
		if p, err = j.newPlan(ctx, head, survey); err != nil {
			return "", nil, err
		}
		if err = j.writePiece(ctx, id, p); errors.Is(err, store.ErrExists) {
			return "", nil, nil
		}
	}
	if err == nil && p.Before.Round != head.Round {
		err = errBroken
	}
	if err = orBroken(err); err == nil && p.isSurvey() {
		err = j.survey(ctx, p.Round)
	}
	if err != nil {
		return "", nil, err
	}
	told := map[ring2doc.Place]int{}
	change, err := j.changeOf(ctx, p, func(s *sheet) { s.Changed.count(told) })
	if err != nil {
		return "", nil, err
	}
	return p.Round, change.partOrders(p, told, cmp.Or(j.partWeight, usualPartWeight)), nil
}

func (j job) newPlan(ctx context.Context, head featuretable.Manifest, survey bool) (p roundPlan, err error) {
	p = roundPlan{
		heading: headed(kindPlan), Round: featuretable.NewRound(head.Round.Number() + 1), Before: head,
		Workstation: j.Workstation, Journaled: j.Journaled, Time: time.Now().UTC(),
	}
	if p.Entry, err = j.lastEntry(ctx, head); err == nil && !survey {
		p.Sheet, p.Entry, err = j.readJournal(ctx, head, p.Entry)
	}
	if err == nil {
		p.Stamp, err = j.stampOf(ctx, p.Entry)
	}
	return p, err
}

// A change is the register before a round and after it. Before a survey, it is empty.
type change struct{ before, after register }

// changeOf also shows visit each of the round's sheets.
func (r *releaser) changeOf(ctx context.Context, p roundPlan, visit func(*sheet)) (c change, err error) {
	if c = (change{newRegister(), newRegister()}); !p.isSurvey() {
		if c.before, err = r.registerOf(ctx, p.Before); err != nil {
			return c, err
		}
		c.after.merge(c.before)
		for _, id := range p.Sheet.Mended {
			delete(c.after.Damaged, id)
		}
	}
	return c, r.eachSheet(ctx, p, func(s *sheet) {
		c.after.merge(s.register)
		visit(s)
	})
}

// moved returns the subjects whose standing has changed, for records that are provisional or not.
func (c change) moved(provisional bool) (subjects []rings.ID) {
	for subject := range c.after.Notices {
		if c.before.of(subject, provisional) != c.after.of(subject, provisional) {
			subjects = append(subjects, subject)
		}
	}
	return subjects
}

// writePiece takes back what a slow worker wrote after the others had ended its round and tidied up.
func (j job) writePiece(ctx context.Context, id rings.ID, document any) (err error) {
	content, isFile := document.([]byte)
	if !isFile {
		if content, err = json.Marshal(document); err != nil {
			return err
		}
	}
	if err := j.writeFile(ctx, id, content); err != nil {
		return err
	}
	round, _ := j.shelf().Origin(id)
	if ended, err := j.lineage(featuretable.KindManifest).Has(ctx, j.ring2.Store, round.Number()); err != nil || !ended {
		return err
	}
	head, err := j.head(ctx)
	if err != nil || slices.Contains(j.piecesOf(head), id) {
		return err
	}
	return cmp.Or[error](j.remove(ctx, id), errBroken.Because(store.ErrNotFound))
}

// piecesOf returns the objects that belong to a manifest.
func (r *releaser) piecesOf(m featuretable.Manifest) []rings.ID {
	shelf := r.shelf()
	ids := []rings.ID{shelf.ID(m.Register, featuretable.PieceRegister, 0), shelf.ID(m.Round, featuretable.PieceWhole, 0)}
	for _, part := range m.Parts {
		ids = append(ids, shelf.Objects(part)...)
	}
	return ids
}

// orGiveUp ends a round that has lost one of its objects with a broken manifest.
// Mostly the round has ended already, and its objects were tidied away.
func (j job) orGiveUp(ctx context.Context, number int, cause error) error {
	if !errors.Is(cause, errBroken) {
		return cause
	}
	head, err := j.head(ctx)
	if err != nil || head.Round.Number()+1 != number {
		return err
	}
	j.log.Error("the feature tables will be built again", safelog.Err(cause))
	return j.writeManifest(ctx, featuretable.Manifest{Round: featuretable.AnyRound(number), Broken: true, Entry: head.Entry})
}

func (j job) writeManifest(ctx context.Context, m featuretable.Manifest) error {
	m.Version, m.Kind = ring2doc.Version, featuretable.KindManifest
	return ignoreExisting(j.write(ctx, j.lineage(m.Kind).ID(m.Round.Number()), m))
}

// commit applies the round's notices to the drafts and the ledger, and then writes its manifest.
func (j job) commit(ctx context.Context, round featuretable.Round, built []builtPart) error {
	if ended, err := j.lineage(featuretable.KindManifest).Has(ctx, j.ring2.Store, round.Number()); err != nil || ended {
		return err
	}
	p, err := j.planOf(ctx, round)
	if err != nil {
		return err
	}
	next, fresh, isNews := p.Before, set[rings.ID]{}, p.isSurvey()
	if p.isSurvey() {
		next = featuretable.Manifest{Surveyed: round.Number(), Layout: featuretable.Layout}
	}
	c, err := j.changeOf(ctx, p, func(s *sheet) {
		maps.Copy(fresh, s.Derived)
		isNews = isNews || len(s.Notices)+len(s.Derived)+len(s.Damaged)+len(s.Mended) > 0
		next.Ledger = slices.Max(append(s.Ledgers, next.Ledger))
	})
	if err != nil {
		return err
	}
	for _, b := range built {
		if b.Round != round {
			return errBroken
		}
		next.Parts = append(slices.DeleteFunc(slices.Clone(next.Parts), func(old featuretable.Part) bool {
			return old.Round != round && old.First <= b.First && b.First <= old.Last
		}), b.Part)
		if b.SawDamage {
			stored, err := j.indexOf(ctx, b.Part)
			if isNews = true; err != nil {
				return err
			}
			maps.Copy(c.after.Damaged, stored.Damaged)
		}
	}
	slices.SortFunc(next.Parts, func(a, b featuretable.Part) int { return cmp.Compare(a.First, b.First) })
	if next.Round, next.Entry, next.Stamp = round, p.Entry, p.Stamp; isNews {
		if err := j.sweep(ctx, c, fresh, next.Ledger); err != nil {
			return err
		}
		p.enterWorkstation(c.after)
		next.Register = round
		err := j.writePiece(ctx, j.shelf().ID(round, featuretable.PieceRegister, 0), registerDocument{headed(kindRegister), c.after})
		if err == nil {
			j.lastRegister.Store(&knownRegister{round, c.after})
		} else if !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	if next.Ledger, err = j.lastLedger(ctx, next.Ledger); err != nil {
		return err
	}
	return j.writeManifest(ctx, next)
}

func (p roundPlan) enterWorkstation(into register) {
	if !p.isSurvey() {
		return
	}
	maps.DeleteFunc(into.Workstations, func(_ rings.ID, last time.Time) bool { return !last.IsZero() && p.Time.Sub(last) > retiredAfter })
	if into.Workstations[p.Workstation] = p.Time; p.Journaled {
		into.Workstations[p.Workstation] = time.Time{}
	}
}

// tidy deletes what head has replaced, and last the plan of its round, which shows that there is tidying to do.
func (j job) tidy(ctx context.Context, head featuretable.Manifest) error {
	var p roundPlan
	id := j.planID(head.Round.Number())
	err := j.read(ctx, id, kindPlan, &p)
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	if err == nil && !head.Broken {
		err = j.removeReplaced(ctx, p, head)
	}
	if featuretable.IsLost(err) {
		err = j.tell(ctx, ring2doc.Entry{Survey: true})
	}
	if err != nil {
		return err
	}
	return j.remove(ctx, id)
}

func (j job) removeReplaced(ctx context.Context, p roundPlan, head featuretable.Manifest) error {
	kept, oldestLedger := set[rings.ID]{}, p.Before.Ledger
	for _, id := range j.piecesOf(head) {
		kept[id] = true
	}
	var replaced, sheets []rings.ID
	if !p.Before.Broken {
		replaced = slices.DeleteFunc(j.piecesOf(p.Before), func(id rings.ID) bool { return kept[id] })
	}
	if p.isSurvey() {
		oldestLedger = math.MaxInt
		// The sheets go from the last to the first, once all that they name has gone.
		err := j.eachSheet(ctx, p, func(s *sheet) {
			replaced, oldestLedger = append(replaced, s.Leftovers...), slices.Min(append(s.Ledgers, oldestLedger))
			sheets = slices.Insert(sheets, 0, j.sheetID(p.Round, len(sheets)))
		})
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		if oldestLedger == math.MaxInt {
			oldestLedger = 1
		}
	}
	for generation := max(oldestLedger, 1); generation < head.Ledger; generation++ {
		replaced = append(replaced, j.lineage(kindLedger).ID(generation))
	}
	return j.remove(ctx, slices.Concat(replaced, sheets)...)
}
