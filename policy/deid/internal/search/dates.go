package search

import (
	"slices"
	"strconv"
	"strings"
	"time"
)

type date struct{ year, month, day int }

// AddDate adds a day, which is found in any order, in digits or with an English month.
func (ids *Identifiers) AddDate(day time.Time) {
	ids.dates = add(ids.dates, date{day.Year(), int(day.Month()), day.Day()})
}

func (d date) compact() string { return strconv.Itoa(d.year*10000 + d.month*100 + d.day) }

func (ids *Identifiers) hasDate(text string) bool {
	var recent [3]string
	for len(ids.dates) > 0 && text != "" {
		kind, length := kindOf(text[0]), 1
		for length < len(text) && kindOf(text[length]) == kind {
			length++
		}
		token := text[:length]
		text = text[length:]
		if kind == other || kind == letter && slices.Contains([]string{"st", "nd", "rd", "th", "of"}, token) {
			continue
		}
		recent = [3]string{recent[1], recent[2], token}
		if ids.isDate(recent[0], recent[1], recent[2]) || kind == digit && ids.hasCompactDate(token) {
			return true
		}
	}
	return false
}

// hasCompactDate looks at the start of a run of digits, since a time may follow the date.
func (ids *Identifiers) hasCompactDate(digits string) bool {
	switch {
	case len(digits) >= 8:
		return ids.isDate(digits[:4], digits[4:6], digits[6:8]) || ids.isDate(digits[:2], digits[2:4], digits[4:8])
	case len(digits) == 6:
		return ids.isDate(digits[:2], digits[2:4], digits[4:])
	}
	return false
}

func (ids *Identifiers) isDate(a, b, c string) bool {
	return slices.ContainsFunc(ids.dates, func(d date) bool { return d.is(a, b, c) || d.is(c, b, a) || d.is(c, a, b) })
}

func (d date) is(year, month, day string) bool {
	return (len(year) == 4 && spells(year, d.year) || len(year) == 2 && spells(year, d.year%100)) &&
		len(day) <= 2 && spells(day, d.day) &&
		(len(month) <= 2 && spells(month, d.month) ||
			len(month) >= 3 && strings.HasPrefix(strings.ToLower(time.Month(d.month).String()), month))
}

func spells(digits string, number int) bool {
	if digits == "" || kindOf(digits[0]) != digit {
		return false
	}
	value, err := strconv.Atoi(digits)
	return err == nil && value == number
}
