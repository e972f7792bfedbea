package cohort

import (
	"cmp"
	"slices"
)

const (
	// blockAtoms bounds the quadratic work.
	blockAtoms = 1500
	// A cut leaves at least one part in leanestCut on each side, which bounds the depth.
	leanestCut = 24
)

// A splitter halves atoms along the column whose mixing would lose most, until the blocks are small.
type splitter struct {
	quasi  []Quasi
	rules  *rules
	counts []int
}

func newSplitter(p Problem, r *rules) *splitter {
	most := 0
	for _, q := range p.Quasi {
		most = max(most, len(q.Values))
	}
	return &splitter{p.Quasi, r, make([]int, most)}
}

// A cut sends the atoms with some of a column's codes to the left.
type cut struct {
	codes []int32
	left  []int32
	merit float64
}

func (s *splitter) split(atoms []*atom, blocks [][]*atom) [][]*atom {
	if len(atoms) <= blockAtoms {
		return append(blocks, atoms)
	}
	var cuts []cut
	for _, q := range s.quasi {
		if c, ok := s.propose(q, atoms); ok {
			cuts = append(cuts, c)
		}
	}
	slices.SortStableFunc(cuts, func(a, b cut) int { return cmp.Compare(b.merit, a.merit) })
	for _, c := range cuts {
		if left, right := s.apply(c, atoms); s.rules.allow(left) && s.rules.allow(right) {
			return s.split(right, s.split(left, blocks))
		}
	}
	// No column will do. Neighbours in the table's order are alike; every other atom is like the whole.
	var dealt [2][]*atom
	for i, a := range atoms {
		dealt[i%2] = append(dealt[i%2], a)
	}
	for _, halves := range [][2][]*atom{{atoms[:len(atoms)/2], atoms[len(atoms)/2:]}, dealt} {
		if s.rules.allow(halves[0]) && s.rules.allow(halves[1]) {
			return s.split(halves[1], s.split(halves[0], blocks))
		}
	}
	return append(blocks, atoms)
}

func (s *splitter) propose(q Quasi, atoms []*atom) (cut, bool) {
	var present []int32
	for _, a := range atoms {
		code := q.Codes[a.rows[0]]
		if s.counts[code]++; s.counts[code] == 1 {
			present = append(present, code)
		}
	}
	rank := func(code int32) int32 { return code }
	if q.Tree != nil {
		rank = func(code int32) int32 { return q.Tree.ranks[code] }
	}
	slices.SortFunc(present, func(a, b int32) int { return int(rank(a) - rank(b)) })
	if q.Tree == nil && len(q.Numbers) == 0 {
		slices.SortStableFunc(present, func(a, b int32) int { return s.counts[b] - s.counts[a] })
	}
	best, left := cut{codes: q.Codes}, 0
	for i, code := range present[:len(present)-1] {
		left += s.counts[code]
		smaller := min(left, len(atoms)-left)
		// gap is how many more values a class would cover if it lay across the cut.
		gap := 1.0
		if q.Tree != nil {
			_, leaves := q.Tree.over(rank(code), rank(present[i+1]))
			gap = float64(leaves - 1)
		} else if len(q.Numbers) > 0 {
			gap = max(1, float64(present[len(present)-1]-present[0])/12)
		}
		merit := gap * q.step() * (1 + float64(smaller)/float64(len(atoms)))
		if smaller >= len(atoms)/leanestCut && merit > best.merit {
			best.left, best.merit = present[:i+1], merit
		}
	}
	for _, code := range present {
		s.counts[code] = 0
	}
	return best, best.merit > 0
}

func (s *splitter) apply(c cut, atoms []*atom) (left, right []*atom) {
	for _, code := range c.left {
		s.counts[code] = 1
	}
	for _, a := range atoms {
		if s.counts[c.codes[a.rows[0]]] == 1 {
			left = append(left, a)
		} else {
			right = append(right, a)
		}
	}
	for _, code := range c.left {
		s.counts[code] = 0
	}
	return left, right
}
