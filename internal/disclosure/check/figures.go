package check

import (
	"math"
	"strconv"
	"strings"
)

// figures judges an aggregate, whose columns are table, the groups, statistic, measure, point and value.
// A group's count comes before whatever follows from it.
type figures struct {
	Evidence
	counts map[string]count
	// totals is the sum of each table's printed counts, and binned the people in each histogram.
	totals map[string]float64
	binned map[histogram]int
}

type count struct {
	people  int
	printed float64
}

type histogram struct{ group, measure string }

func newFigures(e Evidence) *figures {
	return &figures{Evidence: e, counts: map[string]count{}, totals: map[string]float64{}, binned: map[histogram]int{}}
}

func (f *figures) see(row int, cells []string) error {
	const trailing = 4
	if len(cells) <= trailing || f.Rounding < 1 {
		return errShape
	}
	groups, rest, figure := cells[:len(cells)-trailing], cells[len(cells)-trailing:], f.Figures[row]
	table, group := groups[0], strings.Join(groups, "\x00")
	value, err := strconv.ParseFloat(rest[3], 64)
	if err != nil {
		return errShape
	}
	if figure.People < f.K {
		return errSmall
	}
	step := float64(f.Rounding)
	isRounded := value == step*math.Max(math.Round(float64(figure.People)/step), math.Ceil(float64(f.K)/step))
	switch rest[0] {
	case "count":
		f.counts[group] = count{figure.People, value}
		f.totals[table] += value
		return unless(isRounded, errFigure)
	case "histogram":
		f.binned[histogram{group, rest[1]}] += figure.People
		return unless(isRounded, errFigure)
	case "total":
		return unless(value == f.totals[table], errRest)
	case "percent":
		return unless(math.Abs(value-100*f.counts[group].printed/f.totals[table]) <= 0.5, errRest)
	case "mean", "trend":
		return unless(figure.Largest <= 0.5, errDominant)
	case "quantile":
		return unless(min(figure.Below, figure.Above) >= f.K, errSmall)
	}
	return errFigure
}

func unless(holds bool, err error) error {
	if holds {
		return nil
	}
	return err
}

func (f *figures) verdict() error {
	for h, people := range f.binned {
		if rest := f.counts[h.group].people - people; rest != 0 && rest < f.K {
			return errRest
		}
	}
	return nil
}
