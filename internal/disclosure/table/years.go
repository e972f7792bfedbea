package table

import (
	"regexp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	year      = `((?:18|19|20)\d\d)`
	monthName = `(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?`
	month     = `(?:0?[1-9]|1[0-2])`
	day       = `[0-3]?\d(?:st|nd|rd|th)?`
	clock     = `(?:(?:t|,? +|:)\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d(?::?\d\d)?))?|t\d\d)?`
)

var (
	errNoYear = fault.New("bad_dates", "a column has dates whose year cannot be told, so they cannot be cut to years",
		"write them as YYYY-MM-DD; if they are no dates, give the column the type number or category")

	// datesWithin finds a date inside other text, and partDate is a whole cell that has no day.
	datesWithin = regexp.MustCompile(`(?i)(^|\D)(?:` + year + `[-/.]\d\d?[-/.]\d\d?|` + day + `[-/.]` + day + `[-/.]` + year + `|` +
		`(?:` + day + `[-/. ]*(?:of )?|\b)` + monthName + `[-/., ]*(?:` + day + `[-/., ]+)?` + year + `|` + year + `年\d\d?月(?:\d\d?日)?)` + clock + `(\D|$)`)
	partDate = regexp.MustCompile(`(?i)^(?:` + year + `(?:[-/]` + month + `|---\d\d|[- ]?(?:q[1-4]|w\d\d|` + monthName + `))|(?:` + month + `/|q[1-4][- ]?)` + year + `)$`)
	// shortYear leaves the century open.
	shortYear = regexp.MustCompile(`(?i)(^|[^\d/-])(?:` + day + `/` + day + `/|` + day + `[- ]?` + monthName + `[- ]?)\d\d` + clock + `($|[^\d/-])`)
	// packedDate is as DICOM and HL7 write one, and as a spreadsheet spoils that.
	packedDate = regexp.MustCompile(`^` + year + `(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\d{4}(?:\d\d)?(?:\.\d+)?(?:[-+]\d{4})?|\.0)?$`)
	// finerThanYear is what may be left of a date in a form that is not known, such as a count of days from 1900.
	finerThanYear = regexp.MustCompile(`\d{5}|\d[-/.]\d+[-/.]\d|^\d\d?[-/]\d\d?$`)
)

// CutToYears returns a column of text with each date in it as its year, and whether it had any.
// The order of day and month does not matter. areDates says that the column is known to hold dates.
func (c *Column) CutToYears(areDates bool) (*Column, bool, error) {
	codes, cells := c.split()
	arePacked := areDates || !slices.ContainsFunc(cells, func(cell string) bool { return !packedDate.MatchString(cell) })
	years, short := map[int]string{}, 0
	for i, cell := range cells {
		cut := cutToYear(cell, arePacked)
		if strings.ContainsAny(cut, "/- ") || !isNumeral(cut) {
			if shortYear.MatchString(cut) {
				cut, short = untilSettled(cut, shortYear, "${1}"+Any+"${2}"), short+1
			}
		}
		if areDates && (short > 0 || finerThanYear.MatchString(cut)) || 2*short > len(cells) {
			return nil, false, errNoYear.About(c.Name).With("row", int64(slices.Index(c.Codes, int32(codes[i]))+1))
		}
		if cut != cell {
			years[codes[i]] = cut
		}
	}
	if len(years) == 0 {
		return c, false, nil
	}
	return c.Recode(Text, func(code int) Value {
		if cut, isDate := years[code]; isDate {
			return Value{Text: cut}
		}
		return Value{Text: c.Values[code]}
	}), true, nil
}

func isNumeral(cell string) bool {
	return strings.Trim(cell, "0123456789.,") == "" && strings.Count(cell, ".") < 2
}

func cutToYear(cell string, mayBePacked bool) string {
	if mayBePacked && packedDate.MatchString(cell) {
		return cell[:4]
	}
	if isNumeral(cell) {
		return cell
	}
	for _, order := range []spreadsheet.Order{spreadsheet.DayFirst, spreadsheet.MonthFirst} {
		if date, err := spreadsheet.Date(cell, order); err == nil && (mayBePacked || date.Year() >= 1800 && date.Year() < 2200) {
			return date.Format("2006")
		}
	}
	cell = partDate.ReplaceAllString(cell, "${1}${2}")
	// The oldest births of an earlier release start in the year 1000.
	return untilSettled(strings.Replace(cell, "[1000-01-01, ", "[0, ", 1), datesWithin, "${1}${2}${3}${4}${5}${6}")
}

// untilSettled replaces again, since two matches may share the character between them.
func untilSettled(text string, pattern *regexp.Regexp, with string) string {
	for pattern.MatchString(text) {
		text = pattern.ReplaceAllString(text, with)
	}
	return text
}
