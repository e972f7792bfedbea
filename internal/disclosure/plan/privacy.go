package plan

import (
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	leastEpsilon, mostEpsilon = 0.001, 1000
	// mostGroups bounds a table with epsilon, each of whose groups gets noise whether or not anyone is in it.
	mostGroups = 10_000
	mostBound  = 1e100
)

var (
	errEpsilon    = fault.New(code, "epsilon is for an aggregate without rounding, from 0.001 to 1000, and max_groups goes with it, from 1 to 10000", seeDocs)
	errValues     = fault.New(code, "values are for a group, no two may be alike, and none may be *", seeDocs)
	errBounds     = fault.New(code, "bounds and trend_bounds are for a measure, and each is [low, high]", seeDocs)
	errUndeclared = fault.New(code, "with epsilon, each group needs values or bins, and each measure needs bounds",
		"declare them from what is known without the data, such as values = [\"F\", \"M\"] or bounds = [0, 200]")
	errGroups = fault.New(code, "with epsilon, a table has at most 10000 groups", "group it by fewer columns, or declare fewer values")
)

func (p Plan) validatePrivacy() error {
	private := p.Epsilon != 0
	if private && (p.Kind != Aggregate || p.Rounding > 1 || !(p.Epsilon >= leastEpsilon && p.Epsilon <= mostEpsilon)) ||
		p.MaxGroups != 0 && (!private || p.MaxGroups < 1 || p.MaxGroups > mostGroups) {
		return errEpsilon
	}
	for i, c := range p.Columns {
		if err := c.validateDeclared(private); err != nil {
			return err.About(c.Name).With("column", int64(i+1))
		}
	}
	for i, t := range p.Tables {
		groups := 1.0
		for _, name := range t.By {
			groups *= math.Max(float64(len(p.Column(name).Values)), float64(len(p.Column(name).Bins)+1))
		}
		if private && groups > mostGroups {
			return errGroups.About(t.Name).With("table", int64(i+1))
		}
	}
	return nil
}

func (c Column) validateDeclared(private bool) *fault.Error {
	seen := map[string]bool{}
	for _, value := range c.Values {
		seen[spreadsheet.Fold(string(value))] = true
	}
	misfit := func(bounds []float64) bool {
		return len(bounds) > 0 && (c.Role != Measure || len(bounds) != 2 || !ascending(bounds, -mostBound, mostBound))
	}
	switch {
	case len(c.Values) > 0 && (c.Role != Group || len(seen) < len(c.Values) || seen["*"]):
		return errValues
	case slices.ContainsFunc([][]float64{c.Bounds, c.TrendBounds}, misfit):
		return errBounds
	case private && (c.Role == Group && len(c.Values)+len(c.Bins) == 0 || c.Role == Measure && len(c.Bounds) == 0):
		return errUndeclared
	}
	return nil
}
