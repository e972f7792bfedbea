package cloud

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/formats/featuretable"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// A part is split when it weighs more than usualPartWeight. A subject weighs one, and so do documentsInWeight.
const (
	usualPartWeight   = 256
	documentsInWeight = 128
)

// A partOrder asks for one part of a round.
type partOrder struct {
	featuretable.Part
	// Sources are the parts that its people were in before.
	Sources []featuretable.Part `json:"sources,omitempty"`
}

func (o partOrder) covers(place ring2doc.Place) bool { return o.First <= place && place <= o.Last }

type builtPart struct {
	featuretable.Part
	SawDamage bool `json:"saw_damage,omitempty"`
}

// partOrders returns one for each part that a round touches, given the number of documents that changed at each place.
func (c change) partOrders(p roundPlan, told map[ring2doc.Place]int, heaviest int) (orders []partOrder) {
	parts := p.Before.Parts
	// touched has the sources of each part that is, and gained what its changes may weigh, in documents.
	touched, gained := map[int]set[int]{}, map[int]int{}
	touch := func(place ring2doc.Place) int {
		i, _ := slices.BinarySearchFunc(parts, place, func(part featuretable.Part, place ring2doc.Place) int { return cmp.Compare(part.Last, place) })
		if touched[i] == nil {
			touched[i] = set[int]{i: true}
		}
		return i
	}
	if p.isSurvey() {
		parts = []featuretable.Part{{Last: math.MaxUint16}}
		touch(0)
	}
	for place, documents := range told {
		gained[touch(place)] += documentsInWeight + documents
	}
	for subject, n := range c.after.Notices {
		if !n.SameAs.IsZero() && told[ring2doc.PlaceOf(subject)] > 0 {
			touch(c.after.placeOf(subject))
		}
	}
	for _, subject := range slices.Concat(c.moved(false), c.moved(true)) {
		from, to := touch(c.before.placeOf(subject)), touch(c.after.placeOf(subject))
		touched[to][from] = true
	}
	for _, i := range slices.Sorted(maps.Keys(touched)) {
		var sources []featuretable.Part
		for _, source := range slices.Sorted(maps.Keys(touched[i])) {
			if !p.isSurvey() {
				sources = append(sources, parts[source])
			}
		}
		first, last := int(parts[i].First), int(parts[i].Last)
		width := last - first + 1
		for weight := parts[i].Weight + gained[i]/documentsInWeight; weight > heaviest && width > 1; weight /= 2 {
			width /= 2
		}
		for ; first <= last; first += width {
			orders = append(orders, partOrder{featuretable.Part{First: ring2doc.Place(first), Last: ring2doc.Place(first + width - 1), Round: p.Round}, sources})
		}
	}
	return orders
}

// placeOf is that of the subject's person, so that one part has all of a person's rows.
func (all register) placeOf(subject rings.ID) ring2doc.Place {
	return ring2doc.PlaceOf(all.of(subject, false).person)
}

func (r *releaser) indexOf(ctx context.Context, part featuretable.Part) (stored index, err error) {
	err = r.readPiece(ctx, r.shelf().ID(part.Round, featuretable.PieceIndex, uint16(part.First)), kindPart, &stored)
	return stored, err
}

// buildPart writes a part's index, unless another attempt has, and then the tables that follow from that index.
func (j job) buildPart(ctx context.Context, order partOrder) (builtPart, error) {
	stored, err := j.writeIndex(ctx, order)
	if err == nil {
		tables := stored.tables()
		err = inParallel(ctx, len(tables), slices.Collect(maps.Keys(tables)), func(ctx context.Context, _ int, piece featuretable.Piece) error {
			file, err := tables[piece].Table(piece).Parquet()
			if err != nil {
				return err
			}
			return ignoreExisting(j.writePiece(ctx, j.shelf().ID(order.Round, piece, uint16(order.First)), file))
		})
	}
	if err != nil {
		return builtPart{}, j.orGiveUp(ctx, order.Round.Number(), err)
	}
	documents := 0
	for _, s := range stored.Subjects {
		documents += len(s.Documents)
	}
	order.Weight = len(stored.Subjects) + documents/documentsInWeight
	j.log.Info("built a part of the feature tables", safelog.Int("round", order.Round.Number()), safelog.Int("part", int(order.First)), safelog.Int("documents", documents))
	return builtPart{order.Part, len(stored.Damaged) > 0}, nil
}

func (j job) writeIndex(ctx context.Context, order partOrder) (index, error) {
	stored, err := j.indexOf(ctx, order.Part)
	if !errors.Is(err, store.ErrNotFound) {
		return stored, err
	}
	if stored, err = j.nextIndex(ctx, order); err == nil {
		err = j.writePiece(ctx, j.shelf().ID(order.Round, featuretable.PieceIndex, uint16(order.First)), stored)
	}
	if errors.Is(err, store.ErrExists) {
		return j.indexOf(ctx, order.Part)
	}
	return stored, err
}

func (j job) nextIndex(ctx context.Context, order partOrder) (index, error) {
	p, err := j.planOf(ctx, order.Round)
	if err != nil {
		return index{}, err
	}
	told := map[ring2doc.Place][]rings.ID{}
	c, err := j.changeOf(ctx, p, func(s *sheet) { s.Changed.pick(order.covers, told) })
	if err != nil {
		return index{}, err
	}
	// The journal has a merged subject's documents at that subject's own place.
	guests := set[ring2doc.Place]{}
	for subject, n := range c.after.Notices {
		if !n.SameAs.IsZero() && !order.covers(ring2doc.PlaceOf(subject)) && order.covers(c.after.placeOf(subject)) {
			guests[ring2doc.PlaceOf(subject)] = true
		}
	}
	if len(guests) > 0 {
		if err := j.eachSheet(ctx, p, func(s *sheet) { s.Changed.pick(func(place ring2doc.Place) bool { return guests[place] }, told) }); err != nil {
			return index{}, err
		}
	}
	u := newUpdate(j.releaser, c.after, order)
	for _, source := range order.Sources {
		old, err := j.indexOf(ctx, source)
		if err != nil {
			return index{}, err
		}
		u.adopt(old)
	}
	return u.apply(ctx, told)
}
