package release

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/disclosure/ledger"
	"github.com/ringfence/ringfence/internal/disclosure/noise"
	"github.com/ringfence/ringfence/internal/disclosure/plan"
	"github.com/ringfence/ringfence/internal/disclosure/table"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

// A row is what a recipient reads, or what the clinic holds.
type row map[string]string

func (r row) number(column string) float64 { return Must(strconv.ParseFloat(r[column], 64)) }

// clinic returns a row for each of so many patients, numbered from first.
func clinic(first, patients int) (rows []row) {
	for n := first; n < first+patients; n++ {
		rows = append(rows, row{
			"mrn": fmt.Sprint("p", n), "visit": fmt.Sprint("v", n), "age": strconv.Itoa(20 + n*37%60), "sex": []string{"F", "M"}[n*7%11%2],
			"ward": []string{"north", "south"}[n%2], "diagnosis": []string{"asthma", "flu", "gout"}[n*5%7%3], "cost": strconv.Itoa(1000 + n*n%97),
		})
	}
	return rows
}

func planOf(kind, rest string) plan.Plan {
	return Must(plan.Parse([]byte("title = 'Test'\nlicence = 'CC0-1.0'\nkind = '" + kind + "'\ncohort.subject = 'mrn'\n" + rest)))
}

func tableOf(p plan.Plan, rows []row) *table.Table {
	var lines [][]string
	for _, r := range rows {
		var line []string
		for _, name := range p.Inputs() {
			line = append(line, r[name])
		}
		lines = append(lines, line)
	}
	return table.New(p.Inputs(), lines)
}

// try makes a release, enters it in book if there is one, and returns its CSV file's rows.
func try(t *testing.T, p plan.Plan, rows []row, book *ledger.Ledger) ([]row, error) {
	made, err := Make(t.Context(), p, tableOf(p, rows), Publisher{Ledger: book, Key: noise.NewKey("test")})
	if err != nil {
		return nil, err
	}
	if book != nil {
		book.Entries = append(book.Entries, made.Entry)
	}
	return parseCSV(made.CSV), nil
}

func parseCSV(file []byte) (rows []row) {
	lines := Must(csv.NewReader(bytes.NewReader(file)).ReadAll())
	for _, line := range lines[1:] {
		r := row{}
		for i, name := range lines[0] {
			r[name] = line[i]
		}
		rows = append(rows, r)
	}
	return rows
}

// covers reads a cell as the manual tells a recipient to.
func covers(cell, value string) bool {
	return cell == "*" || cell == value || slices.ContainsFunc(strings.Split(cell, "|"), func(part string) bool {
		low, high, isRange := strings.Cut(strings.Trim(part, "[]"), ", ")
		if !isRange || part[0] != '[' {
			return part == value
		}
		number, err := strconv.ParseFloat(value, 64)
		if err != nil {
			return len(value) == len("2006-01-02") && low <= value && value <= high
		}
		return Must(strconv.ParseFloat(low, 64)) <= number && number <= Must(strconv.ParseFloat(high, 64))
	})
}

func classesOf(rows []row, quasi ...string) map[string][]row {
	classes := map[string][]row{}
	for _, r := range rows {
		var key string
		for _, name := range quasi {
			key += r[name] + "\x00"
		}
		classes[key] = append(classes[key], r)
	}
	return classes
}

func distinct(rows []row, column string) int { return len(classesOf(rows, column)) }

// figure returns the value of the row that has all of cells, or false.
func figure(rows []row, cells row) (float64, bool) {
	i := slices.IndexFunc(rows, func(r row) bool {
		for name, cell := range cells {
			if r[name] != cell {
				return false
			}
		}
		return true
	})
	if i < 0 {
		return 0, false
	}
	return rows[i].number("value"), true
}
