package cloud

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// mostRounds ends an attempt that gets nowhere, as in a store that damages all that it is given.
const mostRounds = 32

var (
	errBroken = fault.New("tables_broken", "an object of the feature tables is missing or damaged",
		"the tables are built again from the records; if this goes on, check the Ring 2 store")
	errBehind = fault.New("tables_behind", "the feature tables are not up to date after many rounds",
		"the next attempt goes on from there; if this goes on, check the Ring 2 store")
)

// A view is Ring 2 at one moment.
type view struct {
	featuretable.Manifest
	register
}

// A goal is what the manifest must have reached for an order to be served: its own number,
// that of its last survey, and an entry of the journal.
type goal struct {
	Round  int `json:"round"`
	Survey int `json:"survey"`
	Entry  int `json:"entry"`
}

// progress goes from one step of a refresh to the next. Ring 2 has all that is needed to begin again without it.
type progress struct {
	Goal *goal `json:"goal,omitempty"`
	// Round is under way, and has ToBuild. The next step is given Built in their place.
	Round   featuretable.Round `json:"round,omitempty"`
	ToBuild []partOrder        `json:"to_build,omitempty"`
	Built   []builtPart        `json:"built,omitempty"`
	// Manifest is set once the goal is reached.
	Manifest rings.ID `json:"manifest,omitzero"`
}

// head returns the last manifest. If there is none, or it is damaged, it stands for one that is broken.
func (r *releaser) head(ctx context.Context) (featuretable.Manifest, error) {
	line := r.lineage(featuretable.KindManifest)
	number, err := line.Last(ctx, r.ring2.Store, int(r.lastManifest.Load()))
	if err != nil || number == 0 {
		return featuretable.Manifest{Broken: true}, err
	}
	r.lastManifest.Store(int64(number))
	head, err := r.shelf().Manifest(ctx, line.ID(number))
	if errors.Is(err, sealed.ErrDamaged) {
		return featuretable.Manifest{Round: featuretable.AnyRound(number), Broken: true}, nil
	}
	return head, err
}

// readPiece reads what a round wrote, and what a survey can therefore make again.
func (r *releaser) readPiece(ctx context.Context, id rings.ID, kind rings.Code, into any) error {
	return orBroken(r.read(ctx, id, kind, into))
}

func orBroken(err error) error {
	if featuretable.IsLost(err) {
		return errBroken.Because(err)
	}
	return err
}

// A knownRegister is the one that a round wrote.
type knownRegister struct {
	round featuretable.Round
	register
}

// registerOf returns what the caller must not change, since each step of a refresh needs it and it is read only once.
func (r *releaser) registerOf(ctx context.Context, m featuretable.Manifest) (register, error) {
	if last := r.lastRegister.Load(); last != nil && last.round == m.Register {
		return last.register, nil
	}
	stored := registerDocument{register: newRegister()}
	err := r.readPiece(ctx, r.shelf().ID(m.Register, featuretable.PieceRegister, 0), kindRegister, &stored)
	if err == nil {
		r.lastRegister.Store(&knownRegister{m.Register, stored.register})
	}
	return stored.register, err
}

// advance ends the round whose parts are built, and goes on until there are parts to build or the goal is reached.
func (j job) advance(ctx context.Context, p progress) (progress, error) {
	for range mostRounds {
		if p.Round != "" {
			if err := j.orGiveUp(ctx, p.Round.Number(), j.commit(ctx, p.Round, p.Built)); err != nil {
				return p, err
			}
		}
		p = progress{Goal: p.Goal}
		head, err := j.head(ctx)
		if err == nil {
			err = j.tidy(ctx, head)
		}
		if err == nil && p.Goal == nil {
			p.Goal, err = j.aim(ctx, head)
		}
		if err != nil {
			return p, err
		}
		number := head.Round.Number()
		survey, err := j.lacksSurvey(ctx, head, *p.Goal)
		if err == nil && !survey && number >= p.Goal.Round && head.Entry >= p.Goal.Entry {
			p.Manifest = j.lineage(featuretable.KindManifest).ID(number)
			return p, nil
		}
		if err == nil {
			p.Round, p.ToBuild, err = j.begin(ctx, head, survey)
		}
		if err := j.orGiveUp(ctx, number+1, err); err != nil || len(p.ToBuild) > 0 {
			return p, err
		}
	}
	return p, errBehind
}

// aim works out what an order needs that is given now.
func (j job) aim(ctx context.Context, head featuretable.Manifest) (*goal, error) {
	next := head.Round.Number() + 1
	last, err := j.lastEntry(ctx, head)
	if err != nil {
		return nil, err
	}
	known, reason, err := j.doubt(ctx, head)
	if err != nil {
		return nil, err
	}
	begun, err := j.has(ctx, j.planID(next))
	if reason != "" {
		// A round that is under way may have listed Ring 2 already.
		if j.logSurvey(reason); begun && (!head.Broken || reason == reasonNoJournal) {
			next++
		}
		return &goal{Survey: next, Entry: last}, err
	}
	// A round also deletes the ledger's earlier generations, and takes in what was restored.
	due := begun
	if err == nil && !due {
		due, err = j.lineage(kindLedger).Has(ctx, j.ring2.Store, head.Ledger+1)
	}
	for id := range known.Damaged {
		if err == nil && !due {
			due, err = j.isMended(ctx, id)
		}
	}
	if due {
		return &goal{Round: next, Entry: last}, err
	}
	return &goal{Entry: last}, err
}

// Why the journal may not tell everything.
const (
	reasonNoJournal      rings.Code = "workstation_without_journal"
	reasonNewWorkstation rings.Code = "first_order_of_workstation"
	reasonNoTables       rings.Code = "no_tables"
	reasonRestored       rings.Code = "journal_restored"
	reasonEntryLost      rings.Code = "journal_entry_lost"
	reasonAsked          rings.Code = "asked_in_journal"
)

func (r *releaser) logSurvey(reason rings.Code) {
	r.log.Info("Ring 2 will be surveyed", safelog.Code("reason", reason))
}

// doubt returns the register, and why a survey is needed if it is.
func (j job) doubt(ctx context.Context, head featuretable.Manifest) (known register, reason rings.Code, err error) {
	if !j.Journaled {
		return known, reasonNoJournal, nil
	}
	if head.Broken || head.Layout < featuretable.Layout {
		return known, reasonNoTables, nil
	}
	if known, err = j.registerOf(ctx, head); errors.Is(err, errBroken) {
		return known, reasonNoTables, nil
	} else if err != nil {
		return known, "", err
	}
	if slices.ContainsFunc(slices.Collect(maps.Values(known.Workstations)), func(last time.Time) bool { return !last.IsZero() }) {
		return known, reasonNoJournal, nil
	}
	if !j.isIn(known) {
		// It may have written without a journal until it was upgraded.
		return known, reasonNewWorkstation, nil
	}
	return known, "", nil
}

// isIn reports whether the register has the order's workstation as what it is.
func (j job) isIn(known register) bool {
	last, has := known.Workstations[j.Workstation]
	return has && last.IsZero() == j.Journaled
}

func (j job) lacksSurvey(ctx context.Context, head featuretable.Manifest, g goal) (bool, error) {
	if head.Broken || head.Layout < featuretable.Layout || head.Surveyed < g.Survey {
		return true, nil
	}
	stamp, err := j.stampOf(ctx, head.Entry)
	if errors.Is(err, store.ErrNotFound) || err == nil && stamp != head.Stamp {
		j.logSurvey(reasonRestored)
		return true, nil
	}
	if err != nil || g.Survey == 0 {
		return false, err
	}
	// A survey that another workstation began has not entered this one.
	known, err := j.registerOf(ctx, head)
	return !j.isIn(known), err
}

func (j job) lastEntry(ctx context.Context, head featuretable.Manifest) (int, error) {
	journal := j.lineage(ring2doc.KindEntry)
	last, err := journal.Last(ctx, j.ring2.Store, head.Entry)
	if err != nil || j.LastEntry <= last {
		return last, err
	}
	// Many entries are lost, or Ring 2 was restored.
	beyond, err := journal.Last(ctx, j.ring2.Store, j.LastEntry)
	return max(last, beyond), err
}

// stampOf gives a damaged entry none.
func (r *releaser) stampOf(ctx context.Context, number int) (rings.ID, error) {
	if number == 0 {
		return rings.ID{}, nil
	}
	entry, err := r.entry(ctx, number)
	if errors.Is(err, sealed.ErrDamaged) {
		err = nil
	}
	return entry.Stamp, err
}

func (r *releaser) entry(ctx context.Context, number int) (ring2doc.Entry, error) {
	content, err := r.open(ctx, r.lineage(ring2doc.KindEntry).ID(number))
	if err != nil {
		return ring2doc.Entry{}, err
	}
	return ring2doc.ParseEntry(content)
}

// refresh brings the tables up to date on this worker alone, and removes what the notices have overtaken.
// A workflow has had all the workers do so just before, but a step that is tried again may come much later.
func (j job) refresh(ctx context.Context) (v view, err error) {
	var p progress
	for range mostRounds {
		if p, err = j.advance(ctx, p); err != nil {
			return v, err
		}
		if !p.Manifest.IsZero() {
			if v.Manifest, err = j.shelf().Manifest(ctx, p.Manifest); err == nil {
				v.register, err = j.registerOf(ctx, v.Manifest)
			}
			if !featuretable.IsLost(err) {
				return v, err
			}
			p = progress{}
		}
		for _, order := range p.ToBuild {
			built, err := j.buildPart(ctx, order)
			if err != nil {
				return v, err
			}
			p.Built = append(p.Built, built)
		}
	}
	return v, errBehind
}

// withTables gives use the tables as of now. It is repeated if a newer round has deleted a part meanwhile, or one is damaged.
func (j job) withTables(ctx context.Context, use func(view) error) (v view, err error) {
	var failed featuretable.Round
	for range mostRounds {
		if v, err = j.refresh(ctx); err != nil {
			return v, err
		}
		if err = use(v); !featuretable.IsLost(err) {
			return v, err
		}
		if v.Round == failed {
			if err := j.tell(ctx, ring2doc.Entry{Survey: true}); err != nil {
				return v, err
			}
		}
		failed = v.Round
	}
	return v, err
}

// refreshTables returns the id of the manifest. A workstation that keeps no journal knows no parts
// either, so for one of its readers the tables are joined into one document.
func (j job) refreshTables(ctx context.Context) (id rings.ID, err error) {
	_, err = j.withTables(ctx, func(v view) error {
		if id = j.lineage(featuretable.KindManifest).ID(v.Round.Number()); j.Journaled || j.Actor.Kind == policy.ActorSystem {
			return nil
		}
		whole := wire.FeatureTables{Version: ring2doc.Version, Kind: kindWholeTables, Tables: map[string]wire.FeatureTable{}}
		for name, piece := range featuretable.Named {
			t, err := j.shelf().Table(ctx, v.Manifest, piece, nil)
			if err != nil {
				return err
			}
			file, err := t.Parquet()
			if err != nil {
				return err
			}
			whole.Tables[name] = wire.FeatureTable{Columns: t.Header(), Parquet: file}
		}
		id = j.shelf().ID(v.Round, featuretable.PieceWhole, 0)
		return ignoreExisting(j.writePiece(ctx, id, whole))
	})
	return id, err
}
