package plan

import (
	"regexp"
	"strings"
)

// The names cover what clinics type, and the columns of OMOP, CDISC and FHIR.
var (
	wordBreak = regexp.MustCompile(`([a-z])([A-Z])|[^A-Za-z]+`)
	ageName   = regexp.MustCompile(`\b(a|pt|pat|patient|subject|current|onset|abatement|deceased|death|visit|index|baseline|admit|admission|dx|maternal)?` +
		`age(y|yrs?|years?|inyears|at[a-z]+|of[a-z]+|gr|grp|group)?\b`)
	notYears  = regexp.MustCompile(`\b(days?|weeks?|months?|gestational)\b|inmonths|indays`)
	birthName = regexp.MustCompile(`\b((pt|pat|patient)?dob|yob|born|birthday|(patient)?(birth|brth) ?(date|datetime|dttm|dtc|dtm?|time|ts|year|yr)|` +
		`(date|dt|year|yr) ?(of)? ?birth)\b`)
	dayName = regexp.MustCompile(`\b((month|day|week) ?of ?` + events + `|` + events + ` ?(month|mo|mon|week)|(death|admit|admission|discharge) ?day|birth day|brthdy)$`)
	zipName = regexp.MustCompile(`\b((home|patient|pt|pat)?zip(code|cd)?|zcta(ce)?|post(al)? ?(code|cd)|postal)\b`)

	dateName = regexp.MustCompile(`\b([a-z]*(date|datetime|dtc|dttm|timestamp)|dt|dod|dos|admitted|discharged)\b`)
	notDate  = regexp.MustCompile(`\b(days|since|until|count|id|candidate|update|validate)\b`)
	// An analysis date of CDISC, such as TRTSDT.
	analysisDate = regexp.MustCompile(`^[A-Z]{1,6}DTM?$`)
)

const events = `(birth|brth|death|admit|admission|discharge|visit|service)`

func (c Column) words() string {
	return strings.TrimSpace(strings.ToLower(wordBreak.ReplaceAllString(c.Name, "$1 $2")))
}

// SafeHarborType returns the column's type. Without one, its name can make it an age, a birth, a ZIP code or a part of a date.
func (c Column) SafeHarborType() string {
	switch words := c.words(); {
	case c.Type == Date && birthName.MatchString(words):
		return Birth
	case c.Type != "":
		return c.Type
	case ageName.MatchString(words) && !notYears.MatchString(words):
		return Age
	case dayName.MatchString(words):
		return Day
	case birthName.MatchString(words):
		return Birth
	case zipName.MatchString(words):
		return ZIP
	}
	return ""
}

// HoldsDates reports whether the column's type or name says so, whatever its cells look like.
func (c Column) HoldsDates() bool {
	if declared := c.SafeHarborType(); declared != "" {
		return declared == Date || declared == Birth
	}
	return analysisDate.MatchString(c.Name) || dateName.MatchString(c.words()) && !notDate.MatchString(c.words())
}
