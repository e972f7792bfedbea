package check

import (
	"math"
	"strconv"
	"strings"
)

// figures judges an aggregate, whose columns are table, the groups, statistic, measure, point and value.
type figures struct {
	Evidence
	// wholes holds the counts and totals, and parts the sum of what each is shared out into.
	wholes map[string]count
	parts  map[part]int
	// percents wait for their totals.
	percents []percent
}

type count struct {
	people  int
	printed float64
}

type part struct{ whole, measure string }

type percent struct {
	group, table string
	printed      float64
}

func newFigures(e Evidence) *figures {
	return &figures{Evidence: e, wholes: map[string]count{}, parts: map[part]int{}}
}

func (f *figures) see(row int, cells []string) error {
	const trailing = 4
	if len(cells) <= trailing || f.Rounding < 1 {
		return errShape
	}
	groups, rest := cells[:len(cells)-trailing], cells[len(cells)-trailing:]
	table, group, statistic, measure := strings.Clone(groups[0]), strings.Join(groups, "\x00")+"\x00", rest[0], strings.Clone(rest[1])
	value, err := strconv.ParseFloat(rest[3], 64)
	figure := f.Figures[row]
	if err != nil {
		return errShape
	}
	if figure.People < f.K {
		return errSmall
	}
	switch statistic {
	case "count":
		f.wholes[group] = count{figure.People, value}
		f.parts[part{whole: table}] += figure.People
	case "total":
		f.wholes[table] = count{figure.People, value}
	case "histogram":
		f.parts[part{group, measure}] += figure.People
	case "percent":
		f.percents = append(f.percents, percent{group, table, value})
		return nil
	case "mean", "trend":
		if !(figure.Largest <= 0.5) {
			return errDominant
		}
		return nil
	case "quantile":
		if min(figure.Below, figure.Above) < f.K {
			return errSmall
		}
		return nil
	default:
		return errFigure
	}
	if step := float64(f.Rounding); math.Mod(value, step) != 0 || math.Abs(value-float64(figure.People)) > step/2 {
		return errFigure
	}
	return nil
}

func (f *figures) verdict() error {
	for p, people := range f.parts {
		whole, published := f.wholes[p.whole]
		// The parts are more than the whole where people are in several.
		if rest := max(whole.people-people, people-whole.people); published && rest > 0 && rest < f.K {
			return errRest
		}
	}
	for _, p := range f.percents {
		// It must follow from the printed counts, and so tell nothing that they hide.
		if !(math.Abs(p.printed-100*f.wholes[p.group].printed/f.wholes[p.table].printed) <= 0.5) {
			return errFigure
		}
	}
	return nil
}
