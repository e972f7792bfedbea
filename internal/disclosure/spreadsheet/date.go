package spreadsheet

import (
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// An Order says how to read 01/02/2024. The zero Order reads only what can mean one day.
type Order string

// The orders, as a user names them.
const (
	DayFirst   Order = "dmy"
	MonthFirst Order = "mdy"
)

// What a date can have wrong.
var (
	ErrDate          = fault.New("bad_date", "a date cannot be read", "write it as YYYY-MM-DD, with all four digits of the year")
	ErrAmbiguousDate = fault.New("ambiguous_date", "a date could be day/month or month/day",
		"write dates as YYYY-MM-DD, or give their order: dmy or mdy")
)

var (
	timeOfDay = regexp.MustCompile(`(?i)(T|,? +)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?(\d\d)?)?$`)
	dateShape = regexp.MustCompile(`^(\d{1,4}|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,2}|[a-z]+)(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?$`)
	compact   = regexp.MustCompile(`^(\d{4})(\d\d)(\d\d)$|^(\d{1,2})([a-z]{3})(\d{4})$`)
)

// Date returns midnight UTC of the day that cell names, and drops any time of day. It takes
// the year first, YYYYMMDD, English month names, and day and month in order. A year needs four digits.
func Date(cell string, order Order) (time.Time, error) {
	cell = strings.ToLower(timeOfDay.ReplaceAllString(strings.TrimSpace(cell), ""))
	parts := dateShape.FindStringSubmatch(compact.ReplaceAllString(cell, "$1$4-$2$5-$3$6"))
	if parts == nil {
		return time.Time{}, ErrDate
	}
	a, b, c := parts[1], parts[2], parts[3]
	if len(a) == 4 && a[0] <= '9' {
		return dayOf(a, b, c)
	}
	dayFirst, dayErr := dayOf(c, b, a)
	monthFirst, monthErr := dayOf(c, a, b)
	switch {
	case b[0] > '9', a[0] <= '9' && order == DayFirst:
		return dayFirst, dayErr
	case a[0] > '9', order == MonthFirst, dayErr != nil:
		return monthFirst, monthErr
	case monthErr == nil && !dayFirst.Equal(monthFirst):
		return time.Time{}, ErrAmbiguousDate
	}
	return dayFirst, nil
}

// Dates reads a column's cells in order, or else in the one order that fits them all.
func Dates(cells []string, order Order) ([]time.Time, error) {
	read := func(order Order) (dates []time.Time, err error) {
		dates = make([]time.Time, len(cells))
		for i := 0; err == nil && i < len(cells); i++ {
			dates[i], err = Date(cells[i], order)
		}
		return dates, err
	}
	if order != "" {
		return read(order)
	}
	dayFirst, dayErr := read(DayFirst)
	monthFirst, monthErr := read(MonthFirst)
	if dayErr != nil {
		return monthFirst, monthErr
	}
	for i := 0; monthErr == nil && i < len(cells); i++ {
		if !dayFirst[i].Equal(monthFirst[i]) {
			return nil, ErrAmbiguousDate
		}
	}
	return dayFirst, nil
}

func dayOf(year, month, day string) (time.Time, error) {
	y, _ := strconv.Atoi(year)
	m, _ := strconv.Atoi(month)
	d, _ := strconv.Atoi(day)
	for named := time.January; named <= time.December && len(month) >= 3; named++ {
		if strings.HasPrefix(strings.ToLower(named.String()), month) {
			m = int(named)
		}
	}
	date := time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	if y < 1000 || int(date.Month()) != m || date.Day() != d {
		return time.Time{}, ErrDate
	}
	return date, nil
}
