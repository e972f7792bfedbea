package release

import (
	"math/big"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

var (
	errNoSubject = fault.New("no_subject", "a row has no subject, or only a word such as NA, so its person cannot be counted",
		"fill the cell in or remove the row; the count of rows leaves out the header")
	errRoundedID = fault.New("id_as_number", "a spreadsheet has turned a long id into a number such as 1.2E+11, so different people would count as one",
		"format the column as text, and export the ids again")
	errLedgerSubject = fault.New("ledger_needs_subject", "a ledger follows people from one release to the next",
		"name the column that identifies a person as the subject")

	// The ways in which programs write a whole number.
	groupedID  = regexp.MustCompile(`^[1-9]\d{0,2}([,' \x{a0}\x{202f}]\d{3})+(\.0+)?$`)
	dottedID   = regexp.MustCompile(`^[1-9]\d{0,2}(\.\d{3})+$`)
	fractionID = regexp.MustCompile(`^(\d+)[.,]0*$`)
	exponentID = regexp.MustCompile(`^\d([.,]\d+e\+?|e\+)\d\d?$`)
	grouping   = regexp.MustCompile(`[^\d.]`)
)

// identify returns a source with people and no columns. Without a subject each row is a person.
func identify(input *table.Table, p plan.Plan, earlier *ledger.Ledger) (source, error) {
	s, subject := source{Table: &table.Table{}, people: table.Count(input.Len())}, p.Cohort.Subject
	if subject == "" {
		if earlier != nil && p.Epsilon == 0 {
			return s, errLedgerSubject
		}
		s.tokens = make([]ledger.Token, input.Len())
		if p.Kind == plan.Aggregate {
			s.persons = rowsAsPersons(input)
		}
		return s, nil
	}
	raw := input.Column(subject)
	if code := slices.IndexFunc(raw.Values, hasLostDigits); code >= 0 {
		return s, errRoundedID.About(subject).With("row", int64(slices.Index(raw.Codes, int32(code))+1))
	}
	spell := spellerOf(raw, input.DecimalComma)
	column := raw.Recode(table.Text, func(code int) table.Value {
		if spreadsheet.IsMissing(raw.Values[code]) {
			return table.Value{}
		}
		return table.Value{Text: "#" + spell(raw.Values[code])}
	})
	if len(column.Values) > 0 && column.Values[0] == "" {
		return s, errNoSubject.About(subject).With("row", int64(slices.Index(column.Codes, 0)+1))
	}
	s.people, s.tokens = column.Codes, make([]ledger.Token, len(column.Values))
	for person, name := range column.Values {
		if earlier != nil {
			s.tokens[person] = earlier.Token(name[1:])
		}
		if p.Kind == plan.Aggregate {
			s.persons = append(s.persons, noise.PersonOf(name[1:]))
		}
	}
	return s, nil
}

// rowsAsPersons knows a row by its content, so that sorting the file draws no new noise.
func rowsAsPersons(input *table.Table) []noise.Person {
	persons, seen := make([]noise.Person, input.Len()), map[uint64]int{}
	for row := range persons {
		var content uint64
		if input.Fingerprints != nil {
			content = input.Fingerprints[row]
		}
		seen[content]++
		persons[row] = noise.PersonOf(strconv.FormatUint(content, 16) + " " + strconv.Itoa(seen[content]))
	}
	return persons
}

// hasLostDigits reports whether an id is one of 12 digits or more, which a spreadsheet has rounded.
func hasLostDigits(id string) bool {
	if !strings.Contains(id, "+") || !exponentID.MatchString(strings.ToLower(id)) {
		return false
	}
	digits, power, _ := strings.Cut(strings.ToLower(id), "e+")
	places, _ := strconv.Atoi(power)
	return places >= 11 && len(digits)-len("1.") < places
}

// spellerOf takes 1.000 for a thousand where the file has decimal commas, or another id such as 1.001.
func spellerOf(ids *table.Column, decimalComma bool) func(string) string {
	if !decimalComma && !slices.ContainsFunc(ids.Values, func(id string) bool {
		return strings.Contains(id, ".") && dottedID.MatchString(id) && !strings.HasSuffix(id, ".000")
	}) {
		return oneSpelling
	}
	return func(id string) string {
		if dottedID.MatchString(id) {
			id = strings.ReplaceAll(id, ".", "")
		}
		return oneSpelling(id)
	}
}

// oneSpelling is the same for the spellings of an id that a spreadsheet or a typist would mix up.
func oneSpelling(id string) string {
	if id = strings.ToLower(id); strings.ContainsAny(id, ".,+' \u00a0\u202f") {
		if groupedID.MatchString(id) {
			id = grouping.ReplaceAllString(id, "")
		} else if exponentID.MatchString(id) {
			if number, ok := new(big.Rat).SetString(strings.Replace(id, ",", ".", 1)); ok && number.IsInt() {
				id = number.Num().String()
			}
		}
		id = fractionID.ReplaceAllString(id, "$1")
	}
	return strings.TrimLeft(id, "0")
}

// Token returns the token that a release gives a subject in a ledger.
func Token(l *ledger.Ledger, subject string) ledger.Token { return l.Token(oneSpelling(subject)) }

// respell gives each of subjects one token in the ledger. One of version 1 took 1000.0 for someone other than 1000.
func respell(l *ledger.Ledger, subjects *table.Column, decimalComma bool) {
	if l == nil || subjects == nil || !slices.ContainsFunc(l.Entries, ledger.Entry.IsFirstVersion) {
		return
	}
	into, spell := map[ledger.Token]ledger.Token{}, spellerOf(subjects, decimalComma)
	for _, subject := range subjects.Values {
		id := spell(subject)
		for _, old := range []string{strings.TrimLeft(strings.ToLower(subject), "0"), id + ".0"} {
			if old != id && spell(old) == id {
				into[l.Token(old)] = l.Token(id)
			}
		}
	}
	*l = *l.Merged(into)
}
