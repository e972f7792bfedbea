package check

import (
	"math"
	"strconv"
	"strings"
)

// figures judges an aggregate, whose columns are table, the groups, statistic, measure, point, value and margin_of_error.
// A group's count and its table's total come before whatever follows from them.
type figures struct {
	Evidence
	// counts holds each group's printed count, and totals each table's.
	counts, totals map[string]float64
}

func newFigures(e Evidence) *figures {
	return &figures{Evidence: e, counts: map[string]float64{}, totals: map[string]float64{}}
}

func (f *figures) see(row int, cells []string) error {
	const trailing = 5
	if len(cells) <= trailing || f.Rounding < 1 {
		return errShape
	}
	groups, rest := cells[:len(cells)-trailing], cells[len(cells)-trailing:]
	table, group, statistic := groups[0], strings.Join(groups, "\x00"), rest[0]
	value, badValue := strconv.ParseFloat(rest[3], 64)
	margin, badMargin := strconv.ParseFloat(rest[4], 64)
	if badValue != nil || badMargin != nil {
		return errShape
	}
	isCount := false
	switch statistic {
	case "count":
		f.counts[group], isCount = value, true
	case "total":
		f.totals[table], isCount = value, true
	case "histogram":
		isCount = true
	case "percent":
		if !(math.Abs(value-100*f.counts[group]/f.totals[table]) <= margin/10) {
			return errRest
		}
	case "mean", "sum", "trend", "quantile":
	default:
		return errFigure
	}
	switch {
	case isCount && math.Mod(value, float64(f.Rounding)) != 0:
		return errFigure
	case !(margin > 0):
		return errQuiet
	case f.Epsilon > 0 && isCount:
		isEveryone := statistic != "histogram" && strings.Trim(strings.Join(groups[1:], ""), "*") == ""
		return f.private(value, margin, isEveryone)
	case f.Epsilon > 0:
		return nil
	}
	return f.keyed(f.Figures[row], statistic, value, margin, isCount)
}

// private judges a count by what is printed alone. To refuse a release for its true figures would tell of them.
func (f *figures) private(count, margin float64, isEveryone bool) error {
	// With all of epsilon spent on it, a count would still be off by this much one time in twenty.
	if margin < math.Log(20)/f.Epsilon-1 {
		return errQuiet
	}
	return unless(isEveryone || count >= float64(f.K), errSmall)
}

func (f *figures) keyed(figure Figure, statistic string, value, margin float64, isCount bool) error {
	if isCount {
		figure.Exact, figure.Largest = float64(figure.People), 1
	}
	switch {
	case figure.People < f.K, statistic == "quantile" && min(figure.Below, figure.Above) < f.K:
		return errSmall
	case margin <= figure.Largest:
		return errQuiet
	}
	return unless(math.Abs(value-figure.Exact) <= margin, errMargin)
}

func unless(holds bool, err error) error {
	if holds {
		return nil
	}
	return err
}

func (f *figures) verdict() error { return nil }
