package table

import (
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/width"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errNotNumbers = fault.New("not_numbers", "a column does not hold numbers",
		"correct its cells so that all have one decimal mark, or give it the type category")
	errDates = fault.New("bad_dates", "a column's dates cannot be read", "")

	notDigits = regexp.MustCompile(`\D`)
	// A number with a zero in front, or with more digits than can be reckoned with, is a code.
	numericCode = regexp.MustCompile(`^(0\d+|\d{16,})$`)
)

// split parts the codes of the values that have a digit from the words, such as "" and "unknown".
func (c *Column) split() (codes []int, cells []string) {
	for code, value := range c.Values {
		if strings.ContainsAny(value, "0123456789０１２３４５６７８９") && value != "#DIV/0!" {
			codes, cells = append(codes, code), append(cells, width.Narrow.String(value))
		}
	}
	return codes, cells
}

// AsText returns the column as categories.
func (c *Column) AsText() *Column {
	return c.Recode(Text, func(code int) Value { return Value{Text: c.Values[code]} })
}

// AsNumbers returns the column with its numbers in order, written with a decimal point.
// A word such as "unknown" stays a category.
func (c *Column) AsNumbers(decimalComma bool) (*Column, error) {
	codes, cells := c.split()
	numbers, ok := spreadsheet.Numbers(cells, decimalComma)
	if !ok {
		return nil, errNotNumbers.About(c.Name)
	}
	return c.order(Number, codes, func(i int) Value {
		return Value{spell(numbers[i], cells[i]), numbers[i], true}
	}), nil
}

// spell keeps the decimals that a number's cell had, since 1.50 may say more than 1.5.
func spell(number float64, cell string) string {
	if mark := strings.LastIndexAny(cell, ".,"); mark >= 0 {
		if text := strconv.FormatFloat(number, 'f', len(cell)-mark-1, 64); notDigits.ReplaceAllString(text, "") == notDigits.ReplaceAllString(cell, "") {
			return text
		}
	}
	return Format(number)
}

// OneSpelling returns the column with one value for each number, so that 1.5 and 1.50 are no variety.
func (c *Column) OneSpelling() *Column {
	return c.Recode(c.Kind, func(code int) Value {
		if code < len(c.Numbers) && !IsRange(c.Values[code]) {
			code, _ = slices.BinarySearch(c.Numbers, c.Numbers[code])
		}
		return c.Value(code)
	})
}

// Meanings returns the column with one value for words that say the same, and the missing value for those that say nothing.
func (c *Column) Meanings() *Column {
	return c.Recode(c.Kind, func(code int) Value {
		switch value := c.Value(code); {
		case value.Ordered:
			return value
		case spreadsheet.IsMissing(value.Text):
			return Value{}
		default:
			return Value{Text: spreadsheet.Fold(value.Text)}
		}
	})
}

// AsDates returns the column with its dates in order, written as YYYY-MM-DD.
func (c *Column) AsDates(order spreadsheet.Order) (*Column, error) {
	codes, cells := c.split()
	dates, err := spreadsheet.Dates(cells, order)
	if err != nil {
		return nil, errDates.About(c.Name).Because(err)
	}
	return c.order(Date, codes, func(i int) Value { return Value{Day(Days(dates[i])), Days(dates[i]), true} }), nil
}

func (c *Column) order(kind Kind, codes []int, valueOf func(i int) Value) *Column {
	return c.Recode(kind, func(code int) Value {
		if i, ordered := slices.BinarySearch(codes, code); ordered {
			return valueOf(i)
		}
		return Value{Text: c.Values[code]}
	})
}

// AsNumbersOrText takes the column for numbers if it looks like them.
func (c *Column) AsNumbersOrText(decimalComma bool) *Column {
	if _, cells := c.split(); len(cells) > 0 && !slices.ContainsFunc(cells, numericCode.MatchString) {
		if numbers, err := c.AsNumbers(decimalComma); err == nil {
			return numbers
		}
	}
	return c.AsText()
}

// Infer takes the column for numbers, dates or categories. It fails if its dates could be read in two ways.
func (c *Column) Infer(decimalComma bool, order spreadsheet.Order) (*Column, error) {
	inferred := c.AsNumbersOrText(decimalComma)
	// Eight digits are a number, unless the column's name says otherwise.
	if key := spreadsheet.Key(c.Name); inferred.Kind == Number && !strings.Contains(key, "date") && key != "dob" {
		return inferred, nil
	}
	dates, err := c.AsDates(order)
	switch {
	case errors.Is(err, spreadsheet.ErrAmbiguousDate):
		return nil, err
	case err == nil && len(dates.Numbers) > 0:
		return dates, nil
	}
	return inferred, nil
}
