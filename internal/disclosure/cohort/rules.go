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
	// shared says that a person is in more than one atom, and overlapping that some of those atoms have other people too.
	shared, overlapping bool
	scratch             []int32
}

// A spread is how a sensitive column's values are shared out over the whole table.
type spread struct {
	// Among the rows whose value has an order, upTo[i] is the share with a code below i. sums[i] is the sum of upTo[:i+1].
	upTo, sums []float64
	// ordered is the share of those rows, and words that of each other value.
	ordered float64
	words   []float64
}

func newRules(p Problem, atoms []*atom) *rules {
	r := &rules{k: p.K, persons: p.People, sensitive: p.Sensitive}
	places, hasGroups := 0, false
	for _, a := range atoms {
		places, hasGroups = places+int(a.people), hasGroups || a.people > 1
	}
	r.shared = places > len(slices.Compact(slices.Sorted(slices.Values(p.People))))
	r.overlapping = r.shared && hasGroups
	for _, s := range p.Sensitive {
		counts, n, rows := make([]float64, len(s.Values)), len(s.Numbers), float64(len(s.Codes))
		for _, code := range s.Codes {
			counts[code]++
		}
		whole := spread{upTo: make([]float64, n+1), sums: make([]float64, n+1), words: counts[n:]}
		for _, count := range counts[:n] {
			whole.ordered += count
		}
		for i, below := 1, 0.0; i <= n; i++ {
			below += counts[i-1]
			whole.upTo[i] = below / whole.ordered
			whole.sums[i] = whole.sums[i-1] + whole.upTo[i]
		}
		for i := range whole.words {
			whole.words[i] /= rows
		}
		whole.ordered /= rows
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
		for i := 0; a.people > 1 && i < len(a.rows); i++ {
			r.scratch = append(r.scratch, r.persons[a.rows[i]])
		}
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

// distance is the earth mover's distance from the values of atoms to those of the whole table. Values with an order
// are compared along it. Apart from that, they are one category beside each word and the missing value. The greater distance holds.
func (r *rules) distance(s Sensitive, whole spread, atoms []*atom) float64 {
	codes := r.scratch[:0]
	for _, a := range atoms {
		for _, row := range a.rows {
			codes = append(codes, s.Codes[row])
		}
	}
	slices.Sort(codes)
	r.scratch = codes
	ordered, _ := slices.BinarySearch(codes, int32(len(s.Numbers)))
	rows := float64(len(codes))
	apart := max(0, float64(ordered)/rows-whole.ordered)
	for start, end := ordered, ordered; start < len(codes); start = end {
		for end < len(codes) && codes[end] == codes[start] {
			end++
		}
		apart += max(0, float64(end-start)/rows-whole.words[int(codes[start])-len(s.Numbers)])
	}
	if ordered == 0 || len(s.Numbers) < 2 {
		return apart
	}
	return max(apart, whole.along(codes[:ordered]))
}

// along is the distance along the order, of some sorted codes.
func (whole spread) along(codes []int32) float64 {
	distance, values := whole.sums[codes[0]], len(whole.upTo)-1
	for start, end := 0, 0; start < len(codes); start = end {
		code, next := int(codes[start]), values
		for end < len(codes) && int(codes[end]) == code {
			end++
		}
		if end < len(codes) {
			next = int(codes[end])
		}
		// Until the next value the class's share stands still, and the table's passes it once.
		share := float64(end) / float64(len(codes))
		cross := code + sort.SearchFloat64s(whole.upTo[code+1:next+1], share)
		distance += share*float64(2*cross-code-next) + whole.sums[code] + whole.sums[next] - 2*whole.sums[cross]
	}
	return distance / float64(values-1)
}
