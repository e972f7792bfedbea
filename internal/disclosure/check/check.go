// Package check judges a finished release. It shares no code with what builds one, and
// reads only the CSV file that would be published and the counts of people behind its rows.
package check

import (
	"bytes"
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// ErrDisagrees reports an output that breaks its own rules. The cause says which.
var ErrDisagrees = fault.New("check_failed", "the output failed the independent privacy check, so nothing is released",
	"report this message; it holds no patient data")

var (
	errShape   = fault.New("", "the file is not the table that was declared", "")
	errFormula = fault.New("", "a cell would run as a formula", "")
	errID      = fault.New("", "a cell holds a Ring 2 id", "")
	errAge     = fault.New("", "a cell tells an age over 89", "")
	errZIP     = fault.New("", "a cell tells more than three digits of a ZIP code", "")
	errDate    = fault.New("", "a cell tells more of a date than its year", "")
	errSmall   = fault.New("", "a class or a figure is about fewer than k people", "")
	errAlike   = fault.New("", "a class has fewer than l sensitive values from different people", "")
	errFar     = fault.New("", "a class's sensitive values are further than t from the whole", "")
	errFigure  = fault.New("", "a count is not rounded as declared, or a statistic is unknown", "")
	errRest    = fault.New("", "a percentage does not follow from the printed counts", "")
	errQuiet   = fault.New("", "a figure has too little noise to hide one person", "")
	errMargin  = fault.New("", "a figure is further from the truth than its margin of error", "")
	errGroup   = fault.New("", "a group was not declared", "")
)

// Evidence is what a release claims, and how many people stand behind it.
type Evidence struct {
	K int `json:"k"`
	// Columns is the whole header.
	Columns []Column `json:"columns"`

	// People has, for a cohort, a number for each row that is the same for one person's rows and means nothing else.
	People []int32 `json:"people,omitempty"`

	// Figures has an entry for each row of an aggregate.
	Figures  []Figure `json:"figures,omitempty"`
	Rounding int      `json:"rounding,omitempty"`
	// Epsilon is set if the figures claim differential privacy.
	Epsilon float64 `json:"epsilon,omitempty"`
}

// A Column says what is claimed of one column.
type Column struct {
	Name  string  `json:"name"`
	Quasi bool    `json:"quasi,omitempty"`
	Age   bool    `json:"age,omitempty"`
	ZIP   bool    `json:"zip,omitempty"`
	L     int     `json:"l,omitempty"`
	T     float64 `json:"t,omitempty"`
	// Years says that no date in it is finer than a year. IsEnd marks the low or high ends of another column's ranges.
	Years bool `json:"years,omitempty"`
	IsEnd bool `json:"is_end,omitempty"`
	// Ordered says that t is measured along the order of those values that are numbers or dates.
	Ordered bool `json:"ordered,omitempty"`
	// Values, if set, are all the groups that a column may name.
	Values []string `json:"values,omitempty"`
}

// A Figure counts the people behind one row of an aggregate.
type Figure struct {
	People int `json:"people"`
	// Largest is the most that one person moves the figure, and Exact what it is without noise.
	Largest float64 `json:"largest,omitempty"`
	Exact   float64 `json:"exact,omitempty"`
	// Below and Above count the people on either side of a quantile.
	Below int `json:"below,omitempty"`
	Above int `json:"above,omitempty"`
}

// A judge is shown every row, and then gives its verdict.
type judge interface {
	see(row int, cells []string) error
	verdict() error
}

// Output returns nil if file keeps every claim of e. With noIDs, no cell may look like an id of Ring 2.
func Output(file []byte, e Evidence, noIDs bool) error {
	if err := output(file, e, noIDs); err != nil {
		return ErrDisagrees.Because(err)
	}
	return nil
}

func output(file []byte, e Evidence, noIDs bool) error {
	reader := csv.NewReader(bytes.NewReader(file))
	reader.ReuseRecord = true
	header, err := reader.Read()
	named := func(name string, c Column) bool { return name == c.Name || name == "'"+c.Name }
	if err != nil || e.K < 2 || !slices.EqualFunc(header, e.Columns, named) || (len(e.People) > 0) == (len(e.Figures) > 0) {
		return errShape
	}
	var j judge = newFigures(e)
	if len(e.People) > 0 {
		j = newClasses(e)
	}
	passed := make([]map[string]bool, len(e.Columns))
	for i := range passed {
		passed[i] = map[string]bool{}
	}
	for row, rows := 0, len(e.People)+len(e.Figures); ; row++ {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) && row == rows {
			return j.verdict()
		}
		if err != nil || row == rows {
			return errShape
		}
		for i, cell := range cells {
			if passed[i][cell] {
				continue
			}
			if err := e.Columns[i].admits(cell, noIDs); err != nil {
				return err
			}
			if len(passed[i]) < cellsRemembered {
				passed[i][cell] = true
			}
		}
		if err := j.see(row, cells); err != nil {
			return err
		}
	}
}

const cellsRemembered = 1 << 14

var (
	ring2ID   = regexp.MustCompile(`(^|[^0-9a-f.])[0-9a-f]{32}($|[^0-9a-f])`)
	pooledEnd = regexp.MustCompile(`, (150|10{3,})\]`)
	digits    = regexp.MustCompile(`\d+(\.\d+)?`)
	wholeDate = regexp.MustCompile(`(^|\D)((19|20)\d\d-(0[1-9]|1[0-2])-[0-3]\d|[0-3]?\d/[0-3]?\d/(19|20)\d\d)(\D|$)`)
	zipAreas  = regexp.MustCompile(`^(\*|\|?\[\d{3}00, \d{3}99\]|)$`)
)

func (c Column) admits(cell string, noIDs bool) error {
	if start := strings.TrimLeft(cell, " \t\r\n"); start != "" && strings.ContainsRune("=+-@", rune(start[0])) {
		if _, err := strconv.ParseFloat(start, 64); err != nil || start[0] != '-' {
			return errFormula
		}
	}
	switch {
	case noIDs && ring2ID.MatchString(cell):
		return errID
	case c.Values != nil && cell != "*" && !slices.Contains(c.Values, cell) && !slices.Contains(c.Values, strings.TrimPrefix(cell, "'")):
		return errGroup
	case c.ZIP && !zipAreas.MatchString(cell):
		return errZIP
	case c.Years && wholeDate.MatchString(cell):
		return errDate
	case c.Age:
		for _, number := range digits.FindAllString(pooledEnd.ReplaceAllString(cell, ""), -1) {
			if age, _ := strconv.ParseFloat(number, 64); age > 90 || age == 90 && number == cell && !c.IsEnd {
				return errAge
			}
		}
	}
	return nil
}
