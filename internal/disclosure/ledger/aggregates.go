package ledger

import (
	"math"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	// DefaultBudget is the epsilon that a ledger's releases may spend, unless its owner says otherwise.
	DefaultBudget = 10

	// mostNeighbours bounds the cohorts, all but alike, over which keyed noise can be averaged.
	mostNeighbours = 50
)

var (
	errBudget = fault.New("budget_spent", "the release's epsilon is more than is left of the privacy budget",
		"lower epsilon, or have the privacy officer decide on a larger budget")
	errAveraged = fault.New("overlaps_earlier_release", "so many earlier aggregates are of all but the same people that their noise could be averaged away",
		"release again when at least k people have joined or left, or set epsilon")
)

// Aggregate returns the entry of an aggregate with noise.
func Aggregate(people []Token, k int, epsilon float64) Entry {
	return Entry{K: k, Noisy: true, Epsilon: epsilon, Layers: []Layer{{Cells: []Cell{{People: people}}}}}
}

// Left returns what would be left of budget after spending epsilon, and an error if that is less than nothing.
func (l *Ledger) Left(budget, epsilon float64) (float64, error) {
	// In whole parts, so that ten tenths are one.
	const parts = 1e9
	left := math.Round(budget * parts)
	for _, entry := range l.Entries {
		left -= math.Round(entry.Epsilon * parts)
	}
	after := left - math.Round(epsilon*parts)
	if after < 0 {
		return 0, errBudget.About(decimal(max(left, 0)/parts) + " of " + decimal(budget) + " is left")
	}
	return after / parts, nil
}

// Neighbours counts the other cohorts of keyed aggregates that differ from people by fewer than k.
// It fails if there are too many, and names the latest.
func (l *Ledger) Neighbours(people []Token, k int) (int, error) {
	present, cohorts, latest := setOf(people), map[Token]bool{}, ""
	for _, entry := range l.Entries {
		if !entry.Noisy || entry.Epsilon > 0 {
			continue
		}
		var sum Token
		earlier, shared := setOf(entry.people()), 0
		for person := range earlier {
			if sum += person; present[person] {
				shared++
			}
		}
		if apart := len(earlier) + len(present) - 2*shared; 0 < apart && apart < k {
			cohorts[sum], latest = true, entry.Name()
		}
	}
	if len(cohorts) >= mostNeighbours {
		return len(cohorts), errAveraged.About("the latest is " + latest)
	}
	return len(cohorts), nil
}

// KnowsOnlyOthers reports whether the ledger has people, and none of these.
func (l *Ledger) KnowsOnlyOthers(people []Token) bool {
	present, knowsAny := setOf(people), false
	for _, entry := range l.Entries {
		earlier := entry.people()
		if slices.ContainsFunc(earlier, func(person Token) bool { return present[person] }) {
			return false
		}
		knowsAny = knowsAny || len(earlier) > 0
	}
	return knowsAny
}

func (e Entry) people() (people []Token) {
	for _, layer := range e.Layers {
		for _, cell := range layer.Cells {
			people = append(people, cell.People...)
		}
	}
	return people
}

func setOf(people []Token) map[Token]bool {
	set := make(map[Token]bool, len(people))
	for _, person := range people {
		set[person] = true
	}
	return set
}

func decimal(number float64) string { return strconv.FormatFloat(number, 'f', -1, 64) }
