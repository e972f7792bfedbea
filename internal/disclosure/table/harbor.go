package table

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	// PooledAge is the first of those that Safe Harbor makes one.
	PooledAge = 90
	// oldestAge closes the range of the pooled ages. It is no one's age.
	oldestAge = 150
	// These open the range of the pooled births.
	firstYear, firstDay = "0", "1000-01-01"
)

// sparseZIP3 are the areas of 20,000 people or fewer in the census of 2000 or of 2010.
var sparseZIP3 = strings.Fields("036 059 063 102 202 203 204 205 369 556 692 753 772 790 821 823 830 831 878 879 884 890 893")

var (
	errAges = fault.New("bad_ages", "a column of ages holds something other than years",
		"write each age as a number; for bands that are safe already, give the column the type category")

	years = regexp.MustCompile(`(?i)^0*(\d+)\s*(\+|y|yrs?|years?)$`)
	band  = regexp.MustCompile(`\d+`)
	// A spreadsheet drops the zeros from the front.
	zipCode = regexp.MustCompile(`^(\d{1,5})(?:\.0)?$|^(\d{3,5})[- ]?\d{4}$`)
)

// AsAges returns the column as years, with all from 90 up as one range.
func (c *Column) AsAges(decimalComma bool) (*Column, error) {
	bare := c.Recode(Text, func(code int) Value { return Value{Text: years.ReplaceAllString(c.Values[code], "$1")} })
	ages, err := bare.AsNumbers(decimalComma)
	if err != nil {
		return c.asAgeBands()
	}
	top := float64(oldestAge)
	if n := len(ages.Numbers); n > 0 && ages.Numbers[n-1] > top {
		top = math.Pow(10, math.Ceil(math.Log10(ages.Numbers[n-1])))
	}
	return ages.Recode(Number, func(code int) Value {
		if age := ages.Value(code); age.Number < PooledAge {
			return age
		}
		return Value{Range(Format(PooledAge), Format(top)), PooledAge, true}
	}), nil
}

// asAgeBands takes cells such as "30-39" as categories, if none tells one great age from another.
func (c *Column) asAgeBands() (*Column, error) {
	for _, value := range c.Values {
		for _, digits := range band.FindAllString(value, -1) {
			if age, err := strconv.Atoi(digits); err != nil || age > PooledAge || age == PooledAge && digits == value {
				return nil, errAges.About(c.Name)
			}
		}
	}
	return c.AsText(), nil
}

// AsBirths returns dates or years of birth, with all that may show an age over 89 as one range.
func (c *Column) AsBirths(order spreadsheet.Order, today time.Time) (*Column, error) {
	year := today.Year() - PooledAge
	births, err := c.AsDates(order)
	limit, first := Days(time.Date(year, time.December, 31, 0, 0, 0, 0, time.UTC)), firstDay
	last := Day(limit)
	if err != nil {
		if births = c.AsNumbersOrText(false); births.Kind != Number && c.isBirthBands(year) {
			return births, nil
		} else if births.Kind != Number || births.Numbers[len(births.Numbers)-1] >= float64(today.Year()+1) {
			return nil, err
		}
		limit, first, last = float64(year), firstYear, strconv.Itoa(year)
	}
	return births.Recode(births.Kind, func(code int) Value {
		if birth := births.Value(code); !birth.Ordered || birth.Number > limit {
			return birth
		}
		return Value{Range(first, last), limit, true}
	}), nil
}

// isBirthBands reports whether the cells are such as "1950-1959", and none has a year up to the pooled one.
func (c *Column) isBirthBands(pooled int) bool {
	return !slices.ContainsFunc(band.FindAllString(strings.Join(c.Values, " "), -1), func(digits string) bool {
		year, _ := strconv.Atoi(digits)
		return len(digits) != len("2006") || year <= pooled
	})
}

// IsOpenAge reports whether the high end of a range of ages stands for 90 and over.
func IsOpenAge(end string) bool {
	age, _ := strconv.ParseFloat(end, 64)
	return age >= oldestAge
}

// IsOpenBirth reports whether the low end of a range of births stands for any earlier one.
func IsOpenBirth(end string) bool { return end == firstYear || end == firstDay }

// AsZIPCodes returns each code as the range of its first three digits.
// A sparsely settled area, and what is no ZIP code, becomes [Any].
func (c *Column) AsZIPCodes() *Column {
	width := 3 // a column may hold the areas alone
	if slices.ContainsFunc(c.Values, func(value string) bool { return len(value) > width && zipCode.MatchString(value) }) {
		width = 5
	}
	return c.Recode(Number, func(code int) Value {
		digits := zipCode.FindStringSubmatch(c.Values[code])
		switch {
		case c.Values[code] == "":
			return Value{}
		case digits == nil:
			return Value{Text: Any}
		}
		zip := digits[1] + digits[2]
		area := (strings.Repeat("0", width-len(zip)) + zip)[:3]
		if area == "000" || slices.Contains(sparseZIP3, area) {
			return Value{Text: Any}
		}
		number, _ := strconv.ParseFloat(area+"00", 64)
		return Value{Range(area+"00", area+"99"), number, true}
	})
}
