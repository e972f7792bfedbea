package release

import (
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var errNotOrdered = fault.New("not_numbers", "a measure, a time or a group with bins does not hold numbers",
	"correct its cells, or give the column another role")

// A typist gives a file's columns their types, within Safe Harbor.
type typist struct {
	plan.Plan
	decimalComma bool
	today        time.Time
}

// released returns a column as it may go out, and whether dates in it were cut to years.
func (t typist) released(raw *table.Column, declared plan.Column) (column *table.Column, wasCut bool, err error) {
	declaredType := declared.SafeHarborType()
	// An aggregate's other dates go out only as the year or the month of k people.
	isHarbored := t.ExpertDetermination == "" && (t.Kind == plan.Cohort || declared.Role == plan.Group && declaredType == plan.Birth)
	switch {
	case isHarbored && declaredType == plan.Day:
		return raw.Recode(table.Text, func(int) table.Value { return table.Value{Text: table.Any} }), true, nil
	case isHarbored && !slices.Contains([]string{plan.Number, plan.ZIP, plan.Age}, declaredType):
		if raw, wasCut, err = raw.CutToYears(declared.HoldsDates()); err != nil {
			return nil, false, err
		}
		if declaredType == plan.Date {
			declared.Type = plan.Number
		}
	}
	if column, err = t.typed(raw, declared); err != nil {
		return nil, false, err
	}
	isMeasure := declared.Role == plan.Measure
	wrongKind := (isMeasure || len(declared.Bins) > 0) && column.Kind != table.Number
	onlyWords := (isMeasure || declared.Role == plan.Time) && len(column.Numbers) == 0
	if (wrongKind || onlyWords) && slices.ContainsFunc(column.Values, func(value string) bool { return !spreadsheet.IsMissing(value) }) ||
		isMeasure && declaredType != plan.Age && declaredType != plan.Birth && slices.ContainsFunc(column.Values, table.IsRange) {
		return nil, false, errNotOrdered.About(raw.Name)
	}
	if declared.Role == plan.Sensitive || declared.Role == plan.Group || declared.Role == plan.Quasi {
		column = column.OneSpelling()
	}
	return column, wasCut, nil
}

func (t typist) typed(raw *table.Column, declared plan.Column) (*table.Column, error) {
	order := t.Cohort.DateOrder
	return raw.Through(func(c *table.Column) (*table.Column, error) {
		switch declaredType := declared.SafeHarborType(); {
		case declaredType == plan.Category:
			return c.AsText(), nil
		case declaredType == plan.Date:
			return c.AsDates(order)
		case declaredType == plan.Age:
			return c.AsAges(t.decimalComma)
		case declaredType == plan.Birth:
			return c.AsBirths(order, t.today)
		case declaredType == plan.ZIP:
			return c.AsZIPCodes(), nil
		case declaredType == plan.Number, declared.Role == plan.Measure:
			return c.AsNumbers(t.decimalComma)
		case declared.Role == plan.Keep:
			return c.AsNumbersOrText(t.decimalComma), nil
		}
		return c.Infer(t.decimalComma, order)
	})
}

// typeName says which type a column got, and what Safe Harbor did to it.
func typeName(declared plan.Column, column *table.Column, wasCut bool) string {
	switch declaredType := declared.SafeHarborType(); {
	case declaredType == plan.Age:
		return "age, with 90 and over as one"
	case declaredType == plan.Birth && column.Kind != table.Date:
		return "birth, as years, with the oldest as one"
	case declaredType == plan.Birth:
		return "birth, with the oldest as one"
	case declaredType == plan.ZIP:
		return "zip, as its first three digits"
	case declaredType == plan.Day && wasCut:
		return "day or month, removed"
	case wasCut && column.Kind == table.Number:
		return "date, as years"
	case wasCut:
		return "category, with its dates as years"
	}
	return map[table.Kind]string{table.Text: plan.Category, table.Number: plan.Number, table.Date: plan.Date}[column.Kind]
}
