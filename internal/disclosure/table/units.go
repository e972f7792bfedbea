package table

import (
	"regexp"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	// A row of units or labels is among the first rows, and is told from those that follow.
	rowsSuspected = 2
	rowsCompared  = 50

	unit = `(?:years?|yrs?|y|a|jahre|ans|años|months?|mo|weeks?|wks?|days?|d|hours?|hrs?|h|min|m?s|sec|[kmµμunp]?g|lbs?|oz|[kcmµμun]?m|ft|in|inch(?:es)?|` +
		`[dmµμuf]?l|[mµμunp]?mol|meq|m?i?u|units?|mmhg|k?pa|bpm|beats|breaths|cells|hu|db|k?hz|kcal|m?gy|m?sv|kv|ma|°[cf]?|deg(?:rees)?[cf]?|%|percent|` +
		`usd|eur|gbp|[$€£]|n|count|score|points|10[\^*e]\d+|1\.73m)\^?[23²³]?`
)

var (
	errUnits = fault.New("units_row", "a row under the header holds units or labels, and is no person", "remove it")

	unitCell = regexp.MustCompile(`(?i)^(?:in)?(?:/?` + unit + `(?:/` + unit + `)*|[ymd]{2,4}(?:[-/.][ymd]{2,4}){2}|[(\[].*[)\]])$`)
	// A number, a date, or a cell of an earlier release.
	figureCell = regexp.MustCompile(`^[-+−<>\[|]*\.?\d[-+\d.,:/ TZ\]eE]*$`)
)

// checkUnits refuses a first or second row that has words where the other rows have figures, if
// one of the words is a unit or there are several. One word, such as "deceased", may be a person's.
func checkUnits(first []spreadsheet.Row) error {
	for _, suspect := range first[:min(len(first), rowsSuspected)] {
		units, words, figures := 0, 0, 0
		for i, cell := range suspect.Cells {
			isUnit := unitCell.MatchString(strings.ReplaceAll(cell, " ", ""))
			switch {
			case spreadsheet.IsMissing(cell) || !holdsFigures(first[min(len(first), rowsSuspected):], i):
			case figureCell.MatchString(cell):
				figures++
			case isUnit:
				units++
			case !slices.ContainsFunc(first, func(other spreadsheet.Row) bool { return other.Line != suspect.Line && other.Cells[i] == cell }):
				words++
			}
		}
		// Dashes stand for no unit.
		isDashes := len(suspect.Cells) > 1 && strings.Trim(strings.Join(suspect.Cells, ""), "-–—=[]() ") == ""
		if isDashes || figures == 0 && (units > 0 || words > 1) || units > figures {
			return errUnits.With("line", int64(suspect.Line))
		}
	}
	return nil
}

func holdsFigures(rows []spreadsheet.Row, column int) bool {
	figures, words := 0, 0
	for _, row := range rows {
		if cell := row.Cells[column]; figureCell.MatchString(cell) {
			figures++
		} else if !spreadsheet.IsMissing(cell) {
			words++
		}
	}
	return figures > 4*words
}
