package spreadsheet

import (
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Fold returns one spelling for cells that say the same, whatever their letter case, spacing or way of writing a number.
func Fold(cell string) string {
	cell = strings.Join(strings.Fields(strings.ToLower(norm.NFKC.String(cell))), "")
	// A longer one is a code, whose last digits a float would lose.
	const digits = 15
	if len(cell) <= digits && plainNumber.MatchString(cell) {
		if number, err := strconv.ParseFloat(cell, 64); err == nil {
			return strconv.FormatFloat(number+0, 'g', -1, 64)
		}
	}
	return cell
}
