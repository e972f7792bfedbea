package cohort

import (
	"cmp"
	"math/bits"
	"slices"
)

// A box is what some rows cover: a word of bits for each column with categories, then two words for
// each column with an order, its highest rank plus one and farRank less its lowest. The zero box is empty.
type box []uint64

const (
	farRank = 1 << 32
	// wholeColumn is the loss of a cell that covers every value.
	wholeColumn = 1 << 28
)

// A space measures the boxes of one block.
type space struct {
	sets, spans []int64 // the loss for each further value, by column
	trees       []*Tree // by span, and mostly nil
	// least is what the columns of a single row add up to.
	least int64
	words int
}

// newSpace returns the space and each atom's box.
func newSpace(quasi []Quasi, atoms []*atom) (*space, []box) {
	s := &space{}
	var inSets, inSpans []Quasi
	heaviest := slices.MaxFunc(quasi, func(a, b Quasi) int { return cmp.Compare(a.Weight, b.Weight) }).Weight
	for _, q := range quasi {
		weight := max(1, int64(wholeColumn*q.step()/heaviest))
		s.least += weight
		if q.Tree == nil && len(q.Numbers) < len(q.Values) {
			inSets, s.sets = append(inSets, q), append(s.sets, weight)
		}
		if q.Tree != nil || len(q.Numbers) > 0 {
			inSpans, s.spans, s.trees = append(inSpans, q), append(s.spans, weight), append(s.trees, q.Tree)
		}
	}
	s.words = len(s.sets) + 2*len(s.spans)
	boxes := s.boxes(len(atoms))
	for column, q := range inSets {
		// Past 64 categories in a block, some share a bit. That costs accuracy here and never in a cell.
		bitOf := map[int32]int{}
		for i, a := range atoms {
			for _, row := range a.rows {
				if code := q.Codes[row]; int(code) >= len(q.Numbers) {
					if _, known := bitOf[code]; !known {
						bitOf[code] = len(bitOf) % 64
					}
					boxes[i][column] |= 1 << bitOf[code]
				}
			}
		}
	}
	for column, q := range inSpans {
		for i, a := range atoms {
			span := boxes[i][len(s.sets)+2*column:]
			for _, row := range a.rows {
				var low, high int32
				switch code := q.Codes[row]; {
				case q.Tree != nil:
					low, high = q.Tree.ranks[code], q.Tree.ranks[code]
				case int(code) < len(q.Numbers):
					low, high = q.Ends.low[code].code, q.Ends.high[code].code
				default:
					continue
				}
				span[0], span[1] = max(span[0], uint64(high)+1), max(span[1], farRank-uint64(low))
			}
		}
	}
	return s, boxes
}

// boxes returns n empty boxes that lie side by side in memory.
func (s *space) boxes(n int) []box {
	words, boxes := make([]uint64, n*s.words), make([]box, n)
	for i := range boxes {
		boxes[i] = words[i*s.words : (i+1)*s.words : (i+1)*s.words]
	}
	return boxes
}

// widen makes a cover b too.
func (s *space) widen(a, b box) {
	for i := range s.sets {
		a[i] |= b[i]
	}
	for i := len(s.sets); i < len(a); i++ {
		a[i] = max(a[i], b[i])
	}
}

// loss returns what one row loses in a class that covers both a and b.
func (s *space) loss(a, b box) int64 {
	sum := -s.least
	sets := s.sets
	x, y := a[:len(sets)], b[:len(sets)]
	for i, weight := range sets {
		sum += weight * int64(bits.OnesCount64(x[i]|y[i]))
	}
	for i, weight := range s.spans {
		at := len(sets) + 2*i
		end, start := int64(max(a[at], b[at])), farRank-int64(max(a[at+1], b[at+1]))
		covered := max(0, end-start)
		if tree := s.trees[i]; tree != nil && covered > 1 {
			_, leaves := tree.over(int32(start), int32(end-1))
			covered = int64(leaves)
		}
		sum += weight * covered
	}
	return sum
}
