package deid

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

const (
	dateLayout = "20060102"
	// oldestAge stands for every age from itself up.
	oldestAge = 90
	// An age is in days up to newbornDays, and in months up to infantYears.
	newbornDays = 90
	infantYears = 3
)

// A date is a DA or DT value.
type date struct {
	day time.Time
	// digits is 4, 6 or 8, as the value gives the year, the month or the day.
	digits int
	// rest is the time of day and the offset from UTC.
	rest string
}

func parseDate(value string) (date, bool) {
	if len(value) >= len("YYYY.MM.DD") && value[4] == value[7] && strings.ContainsAny(value[4:5], ".-/") {
		value = value[:4] + value[5:7] + value[8:]
	}
	digits := min(len(value)-len(strings.TrimLeft(value, "0123456789")), len(dateLayout))
	if digits < 4 || digits%2 == 1 {
		return date{}, false
	}
	day, err := time.Parse(dateLayout[:digits], value[:digits])
	return date{day, digits, value[digits:]}, err == nil && day.Year() > 1000 && isTimeAndOffset(value[digits:], digits)
}

// isTimeAndOffset keeps a second date, as in a range, from passing as the end of the first.
func isTimeAndOffset(rest string, dateDigits int) bool {
	if sign := strings.IndexAny(rest, "+-"); sign >= 0 {
		if offset := rest[sign+1:]; len(offset) != len("HHMM") || !isDigits(offset) || offset > "1400" {
			return false
		}
		rest = rest[:sign]
	}
	return rest == "" || dateDigits == len(dateLayout) && isClock(rest)
}

// isClock reports whether text is a time of day, with or without the colons of old.
func isClock(text string) bool {
	clock, fraction, _ := strings.Cut(strings.ReplaceAll(text, ":", ""), ".")
	return len(clock) <= len("HHMMSS") && len(fraction) <= 6 && isDigits(clock) && isDigits(fraction)
}

func isDigits(text string) bool { return strings.Trim(text, "0123456789") == "" }

func shiftDate(value string, vr dicom.VR, days int) (string, bool) {
	d, ok := parseDate(value)
	moved := d.day.AddDate(0, 0, days).Format(dateLayout)
	if ok && vr == dicom.DT {
		moved = moved[:d.digits] + d.rest
	}
	return moved, ok
}

// A patientAge is what a file says of how old the patient is.
type patientAge struct {
	// years is the age at the study, or -1.
	years int
	// stated is that age as an AS value: an infant's in days or months.
	stated string
	// bornLongAgo is set if the year of birth would show an age over 89, then or now.
	bornLongAgo bool
}

func ageOf(data *dicom.DataSet) patientAge {
	age := patientAge{years: -1}
	born, knowsBirth := parseDate(data.Text(tag.PatientBirthDate))
	if study, ok := parseDate(data.Text(tag.StudyDate)); ok && knowsBirth && !study.day.Before(born.day) {
		if age.years = study.day.Year() - born.day.Year(); born.day.AddDate(age.years, 0, 0).After(study.day) {
			age.years--
		}
		age.stated = formatAge(age.years)
		if born.digits == len(dateLayout) && study.digits == len(dateLayout) && age.years < infantYears {
			age.stated = formatInfantAge(born.day, study.day)
		}
	}
	stated, _ := capAge(data.Text(tag.PatientAge))
	age.bornLongAgo = age.years >= oldestAge || stated == formatAge(oldestAge) || knowsBirth && isLongAgo(born)
	return age
}

func isLongAgo(d date) bool { return time.Now().Year()-d.day.Year() >= oldestAge }

// yearOf returns a date's year. A DA must have a month and a day, so it gets 1 January.
func (a patientAge) yearOf(value string, e *dicom.Element) (string, bool) {
	d, ok := parseDate(value)
	if !ok || isLongAgo(d) || a.bornLongAgo && e.Tag == tag.PatientBirthDate {
		return "", false
	}
	if e.VR == dicom.DT {
		return strconv.Itoa(d.day.Year()), true
	}
	return strconv.Itoa(d.day.Year()) + "0101", true
}

func formatAge(years int) string { return fmt.Sprintf("%03dY", min(years, oldestAge)) }

func formatInfantAge(born, now time.Time) string {
	if days := int(now.Sub(born) / oneDay); days <= newbornDays {
		return fmt.Sprintf("%03dD", days)
	}
	months := 12*(now.Year()-born.Year()) + int(now.Month()-born.Month())
	if now.Day() < born.Day() {
		months--
	}
	return fmt.Sprintf("%03dM", months)
}

// capAge also mends the common misspellings, such as 45 and 45y.
func capAge(value string) (string, bool) {
	unit := strings.ToUpper(strings.TrimLeft(value, "0123456789"))
	number, err := strconv.Atoi(strings.TrimRight(value, "DWMYdwmy"))
	switch {
	case err != nil || number < 0 || number > 999:
		return "", false
	case unit == "Y" || unit == "":
		return formatAge(number), true
	}
	return fmt.Sprintf("%03d%s", number, unit), len(unit) == 1
}
