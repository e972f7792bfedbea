package release

import (
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	"github.com/ringfence/ringfence/rings"
)

// A source is the rows that a release is made from, typed and within Safe Harbor.
type source struct {
	*table.Table
	// people gives each row's person, counted from 0 without gaps, and tokens each person's token.
	people []int32
	tokens []ledger.Token
	// persons, which an aggregate has, key each person's noise.
	persons []noise.Person
	// cutToYears says which columns had finer dates.
	cutToYears map[string]bool
}

func prepare(p plan.Plan, input *table.Table, earlier *ledger.Ledger, today time.Time) (source, error) {
	for _, name := range p.Inputs() {
		if input.Column(name) == nil {
			return source{}, spreadsheet.ErrNoColumn.About(name)
		}
	}
	all, err := identify(input, p, earlier)
	if err != nil {
		return source{}, err
	}
	rows := table.Count(input.Len())
	all.cutToYears = map[string]bool{}
	t := typist{p, input.DecimalComma, today}
	for _, raw := range input.Columns {
		declared := p.Column(raw.Name)
		if wanted, filters := p.Cohort.Where[raw.Name]; filters {
			// With the oldest ages and the ZIP codes pooled, or a filter could pick out what the cells may not show.
			column, err := t.typed(raw, plan.Column{Name: declared.Name, Type: declared.Type})
			if err != nil {
				return source{}, err
			}
			passes := matches(column, wanted)
			rows = slices.DeleteFunc(rows, func(row int32) bool { return !passes[column.Codes[row]] })
		}
		if declared.Role != "" {
			column, wasCut, err := t.released(raw, declared)
			if err != nil {
				return source{}, err
			}
			all.Columns, all.cutToYears[raw.Name] = append(all.Columns, column), wasCut
		}
	}
	if rows = all.capped(rows, p.Cohort.MaxRows); len(rows) == input.Len() {
		return all, nil
	}
	return all.only(rows), nil
}

// matches says which of a column's values are among wanted, or within a range [low, high] of it.
func matches(column *table.Column, wanted []string) []bool {
	// A year among dates stands for its first day or its last.
	number := func(text, dayOfYear string) (float64, bool) {
		if column.Kind == table.Date {
			if len(text) == len("2006") {
				text += dayOfYear
			}
			date, err := spreadsheet.Date(text, "")
			return table.Days(date), err == nil
		}
		return spreadsheet.Number(text, false)
	}
	passes := make([]bool, len(column.Values))
	for _, want := range wanted {
		from, to := table.Ends(want)
		low, hasLow := number(from, "-01-01")
		high, hasHigh := number(to, "-12-31")
		for code := range passes {
			value := column.Value(code)
			passes[code] = passes[code] || strings.EqualFold(value.Text, want) ||
				value.Ordered && hasLow && hasHigh && low <= value.Number && value.Number <= high
		}
	}
	return passes
}

// capped keeps each person's first rows, up to most. Zero keeps all.
func (s source) capped(rows []int32, most int) []int32 {
	seen := make([]int, len(s.tokens))
	return slices.DeleteFunc(rows, func(row int32) bool {
		seen[s.people[row]]++
		return most > 0 && seen[s.people[row]] > most
	})
}

// only returns some of the rows, in the order given. People are numbered anew, as they come.
func (s source) only(rows []int32) source {
	kept, numbers := source{Table: s.Select(rows), cutToYears: s.cutToYears}, make([]int32, len(s.tokens))
	for _, row := range rows {
		person := s.people[row]
		if numbers[person] == 0 {
			kept.tokens = append(kept.tokens, s.tokens[person])
			if s.persons != nil {
				kept.persons = append(kept.persons, s.persons[person])
			}
			numbers[person] = int32(len(kept.tokens))
		}
		kept.people = append(kept.people, numbers[person]-1)
	}
	return kept
}

// shuffled returns the source in an order that no one can repeat.
func (s source) shuffled() source {
	rows := table.Count(len(s.people))
	rand.New(rand.NewChaCha8([32]byte(rings.NewKey().Reveal()))).Shuffle(len(rows), func(i, j int) { rows[i], rows[j] = rows[j], rows[i] }) //nolint:gosec // ChaCha8 under a fresh key.
	return s.only(rows)
}
