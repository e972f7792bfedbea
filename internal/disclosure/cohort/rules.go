package cohort

import (
	"slices"
	"sort"
)

// rules judge whether atoms may be a class. They hold scratch space, so each goroutine needs a fork.
type rules struct {
	k         int
	persons   []int32
	sensitive []Sensitive
	spreads   []spread
	// shared says that a person may be in more than one atom.
	shared  bool
	scratch []int32
}

// A spread is how a sensitive column's values are shared out over the whole table.
type spread struct {
	// upTo[i] is the share of rows with a code below i, and sums[i] the sum of upTo[:i+1].
	upTo, sums []float64
	ordered    bool
}

func newRules(p Problem) *rules {
	r := &rules{k: p.K, persons: p.People, sensitive: p.Sensitive}
	r.shared = p.Bundles == nil && len(p.People) > 0 && int(slices.Max(p.People)) < len(p.People)-1
	for _, s := range p.Sensitive {
		whole := spread{make([]float64, len(s.Values)+1), make([]float64, len(s.Values)+1), len(s.Numbers) == len(s.Values) && len(s.Values) > 1}
		for _, code := range s.Codes {
			whole.upTo[code+1]++
		}
		for i, rows := 1, 0.0; i < len(whole.upTo); i++ {
			rows += whole.upTo[i]
			whole.upTo[i] = rows / float64(len(s.Codes))
			whole.sums[i] = whole.sums[i-1] + whole.upTo[i]
		}
		r.spreads = append(r.spreads, whole)
	}
	return r
}

func (r rules) fork() *rules {
	r.scratch = nil
	return &r
}

func (r *rules) allow(atoms []*atom) bool { return r.people(atoms) >= r.k && r.shortfall(atoms) == 0 }

func (r *rules) people(atoms []*atom) (people int) {
	if !r.shared {
		for _, a := range atoms {
			people += int(a.people)
		}
		return people
	}
	r.scratch = r.scratch[:0]
	for _, a := range atoms {
		r.scratch = append(r.scratch, a.first)
	}
	slices.Sort(r.scratch)
	return len(slices.Compact(r.scratch))
}

// shortfall says how far atoms are from every l and t.
func (r *rules) shortfall(atoms []*atom) (sum float64) {
	for i, s := range r.sensitive {
		sum += float64(s.L - r.diversity(s, atoms))
		if s.T > 0 {
			sum += max(0, r.distance(s, r.spreads[i], atoms)-s.T)
		}
	}
	return sum
}

// diversity counts up to l values that each come from another person, so that one
// patient's many rows do not pass for variety. A missing value hides nothing, and does not count.
func (r *rules) diversity(s Sensitive, atoms []*atom) int {
	taken := r.scratch[:0] // values, and people as negative numbers
	for i := 0; i < len(atoms) && len(taken) < 2*s.L; i++ {
		for _, row := range atoms[i].rows {
			value, person := s.Codes[row], ^r.persons[row]
			if len(taken) < 2*s.L && s.Values[value] != "" && !slices.Contains(taken, value) && !slices.Contains(taken, person) {
				taken = append(taken, value, person)
			}
		}
	}
	r.scratch = taken
	return len(taken) / 2
}

// distance is the earth mover's distance from the values of atoms to those of the whole table.
func (r *rules) distance(s Sensitive, whole spread, atoms []*atom) (distance float64) {
	codes := r.scratch[:0]
	for _, a := range atoms {
		for _, row := range a.rows {
			codes = append(codes, s.Codes[row])
		}
	}
	slices.Sort(codes)
	r.scratch = codes
	rows := float64(len(codes))
	if whole.ordered {
		distance = whole.sums[codes[0]]
	}
	for start, end := 0, 0; start < len(codes); start = end {
		code, next := int(codes[start]), len(s.Values)
		for end < len(codes) && int(codes[end]) == code {
			end++
		}
		if !whole.ordered {
			distance += max(0, float64(end-start)/rows-(whole.upTo[code+1]-whole.upTo[code]))
			continue
		}
		if end < len(codes) {
			next = int(codes[end])
		}
		// Until the next value the class's share stands still, and the table's passes it once.
		share := float64(end) / rows
		cross := code + sort.SearchFloat64s(whole.upTo[code+1:next+1], share)
		distance += share*float64(2*cross-code-next) + whole.sums[code] + whole.sums[next] - 2*whole.sums[cross]
	}
	if whole.ordered {
		distance /= float64(len(s.Values) - 1)
	}
	return distance
}
