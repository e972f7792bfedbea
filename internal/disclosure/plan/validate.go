package plan

import (
	"math"
	"regexp"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	maxColumns = 256
	maxTables  = 32
	maxBins    = 200
	maxText    = 4000
)

const (
	code    = "bad_release_file"
	seeDocs = "correct the release file or the flags; docs/reference/releases.md has the rules"
)

// Each is a sentence of its own, because the API repeats nothing that it was sent.
var (
	errTitle     = fault.New(code, "a release needs a title, and no text may be over 4000 bytes", seeDocs)
	errLicence   = fault.New(code, "a release needs a licence, as an SPDX name such as CC-BY-4.0", seeDocs)
	errKind      = fault.New(code, "kind must be cohort or aggregate, and only an aggregate has tables and rounding", seeDocs)
	errK         = fault.New(code, "k must be at least 2, and rounding and max_rows at least 1", seeDocs)
	errOrder     = fault.New(code, "the order of dates must be dmy or mdy", seeDocs)
	errCount     = fault.New(code, "a release has at most 256 columns and 32 tables", seeDocs)
	errName      = fault.New(code, "a column has no name, is named twice, or is also the subject", seeDocs)
	errRole      = fault.New(code, "a role must be quasi, sensitive or keep in a cohort, and group, measure or time in an aggregate", seeDocs)
	errType      = fault.New(code, "a type must be category, number, date, age, birth, zip or day", seeDocs)
	errSensitive = fault.New(code, "a sensitive column, and no other, needs l of 2 or more, or t between 0 and 1", seeDocs)
	errHierarchy = fault.New(code, "only a quasi column that is no ZIP code takes a hierarchy, whose rows must be of one length", seeDocs)
	errParents   = fault.New(code, "a hierarchy puts a value or a label under two parents", "give it one; the count of lines leaves out empty ones")
	errWeight    = fault.New(code, "only a quasi column takes a weight, from 0.01 to 100", seeDocs)
	errExpert    = fault.New(code, "expert_determination must say who determined that finer dates are safe, and when", seeDocs)
	errCohort    = fault.New(code, "only a cohort has only_new and range_columns", seeDocs)
	errBins      = fault.New(code, "bins are up to 200 ascending numbers, for a group or a measure; a group's period is year or month", seeDocs)
	errNoQuasi   = fault.New(code, "a cohort needs a quasi column, and an aggregate a table", seeDocs)
	errTable     = fault.New(code, "a table needs a name of its own, groups in by, and measures in of", seeDocs)
	errStatistic = fault.New(code, "statistics are count, total, percent, mean, sum, quantiles, histogram and trend; a trend needs one time column", seeDocs)
	errQuantile  = fault.New(code, "up to 200 quantiles lie between 0 and 1; the least and greatest values are never released", seeDocs)
	errReserved  = fault.New(code, "a group has the name of one of the output's own columns", "rename the column")

	licenceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)
)

// AggregateColumns stand around the groups in an aggregate's output: the first before them, the rest after.
var AggregateColumns = []string{"table", "statistic", "measure", "point", "value", "margin_of_error"}

// Validate returns the first thing that is wrong with p.
func (p Plan) Validate() error {
	switch {
	case p.Title == "" || max(len(p.Title), len(p.Description), len(p.Credit), len(p.ExpertDetermination)) > maxText:
		return errTitle
	case !licenceName.MatchString(p.Licence):
		return errLicence
	case p.Kind != Aggregate && (p.Kind != Cohort || len(p.Tables) > 0 || p.Rounding != 0):
		return errKind
	case p.Kind != Cohort && (p.OnlyNew || p.RangeColumns != nil):
		return errCohort
	case p.ExpertDetermination != "" && (spreadsheet.IsMissing(p.ExpertDetermination) || slices.Contains([]string{"no", "false", "0"}, spreadsheet.Fold(p.ExpertDetermination))):
		return errExpert
	case p.K < 0 || p.K == 1 || p.Rounding < 0 || p.Cohort.MaxRows < 0:
		return errK
	case !slices.Contains([]spreadsheet.Order{"", spreadsheet.DayFirst, spreadsheet.MonthFirst}, p.Cohort.DateOrder):
		return errOrder
	case len(p.Columns)+len(p.Cohort.Where) > maxColumns || len(p.Tables) > maxTables:
		return errCount
	}
	named := map[string]bool{spreadsheet.Key(p.Cohort.Subject): true, "": true}
	for i, c := range p.Columns {
		if named[spreadsheet.Key(c.Name)] {
			return errName.About(c.Name).With("column", int64(i+1))
		}
		named[spreadsheet.Key(c.Name)] = true
		if err := c.validate(p.Kind); err != nil {
			return err.About(c.Name).With("column", int64(i+1))
		}
	}
	if len(p.With(Quasi))+len(p.Tables) == 0 {
		return errNoQuasi
	}
	for i, t := range p.Tables {
		if err := p.validateTable(t, p.Tables[:i]); err != nil {
			return err.About(t.Name).With("table", int64(i+1))
		}
	}
	return p.validatePrivacy()
}

func (c Column) validate(kind string) *fault.Error {
	roles := map[string][]string{Cohort: {Quasi, Sensitive, Keep}, Aggregate: {Group, Measure, Time}}
	hasHierarchy := c.Hierarchy != "" || len(c.Levels) > 0
	uneven := func(row []string) bool { return len(row) == 0 || len(row) != len(c.Levels[0]) }
	switch {
	case !slices.Contains(roles[kind], c.Role):
		return errRole
	case !slices.Contains([]string{"", Category, Number, Date, Age, Birth, ZIP, Day}, c.Type):
		return errType
	case (c.Role == Sensitive) != (c.L != 0 || c.T != 0), c.L < 0, c.L == 1, !(c.T >= 0 && c.T < 1):
		return errSensitive
	case hasHierarchy && (c.Role != Quasi || c.Type == ZIP), slices.ContainsFunc(c.Levels, uneven):
		return errHierarchy
	case len(c.Bins) > 0 && (c.Role != Group && c.Role != Measure || c.SafeHarborType() == ZIP), !ascending(c.Bins, math.Inf(-1), math.Inf(1)),
		c.Period != "" && (c.Role != Group || c.Period != "year" && c.Period != "month"):
		return errBins
	case c.Role == Group && slices.Contains(AggregateColumns, c.Name):
		return errReserved
	case c.Weight != 0 && (c.Role != Quasi || !(c.Weight >= 0.01 && c.Weight <= 100)):
		return errWeight
	}
	return checkParents(c.Levels)
}

func checkParents(rows [][]string) *fault.Error {
	type node struct {
		level int
		label string
	}
	firstRow := map[node]int{}
	for i, row := range rows {
		for level := range len(row) - 1 {
			n := node{level, row[level]}
			if number, ok := spreadsheet.Number(n.label, false); ok && level == 0 && (len(n.label) == 1 || n.label[0] != '0' || n.label[1] == '.') {
				n.label = strconv.FormatFloat(number, 'g', -1, 64)
			}
			// An empty label and * only fill the row up.
			if first, known := firstRow[n]; !known {
				firstRow[n] = i
			} else if rows[first][level+1] != row[level+1] && (level == 0 || n.label != "" && n.label != "*") {
				return errParents.With("line", int64(i+1)).With("and line", int64(first+1))
			}
		}
	}
	return nil
}

func (p Plan) validateTable(t Table, earlier []Table) *fault.Error {
	misfit := func(names []string, role string) bool {
		return len(slices.Compact(slices.Sorted(slices.Values(names)))) < len(names) ||
			slices.ContainsFunc(names, func(name string) bool { return p.Column(name).Role != role })
	}
	unknown := func(s string) bool {
		return !slices.Contains([]string{Count, Total, Percent, Mean, Sum, Quantiles, Histogram, Trend}, s)
	}
	switch {
	case t.Name == "", len(t.Name) > maxText, misfit(t.By, Group), misfit(t.Of, Measure),
		slices.ContainsFunc(earlier, func(other Table) bool { return other.Name == t.Name }):
		return errTable
	case slices.ContainsFunc(t.Statistics, unknown), slices.Contains(t.Statistics, Trend) && len(p.With(Time)) != 1:
		return errStatistic
	case !ascending(t.Quantiles, 0, 1):
		return errQuantile
	}
	return nil
}

// ascending reports whether numbers rise strictly from above low to below high.
func ascending(numbers []float64, low, high float64) bool {
	for _, number := range append(slices.Clone(numbers), high) {
		if !(number > low) {
			return false
		}
		low = number
	}
	return len(numbers) <= maxBins
}
