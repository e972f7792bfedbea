package spreadsheet

import (
	"math"
	"regexp"
	"strconv"
	"strings"
)

var (
	plainNumber = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$`)
	// groupedNumber has thousands apart, as in 1,234.5 or 1 234.5.
	groupedNumber = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}([,' \x{a0}\x{202f}’]\d{3})+(\.\d+)?$`)
	ungroup       = strings.NewReplacer(",", "", "'", "", " ", "", "\u00a0", "", "\u202f", "", "’", "")
	swapMarks     = strings.NewReplacer(",", ".", ".", ",")
)

// Number reads a finite number whose decimal mark is a comma, or else a point.
func Number(cell string, decimalComma bool) (float64, bool) {
	if decimalComma {
		cell = swapMarks.Replace(cell)
	}
	cell = strings.Replace(cell, "−", "-", 1)
	if !plainNumber.MatchString(cell) {
		if !groupedNumber.MatchString(cell) {
			return 0, false
		}
		cell = ungroup.Replace(cell)
	}
	number, err := strconv.ParseFloat(cell, 64)
	return number, err == nil && !math.IsInf(number, 0)
}

// Numbers reads a column's cells under the one decimal mark that fits them all. Where both
// fit, a point is decimal, and a comma is if decimalComma is set. No cell may be empty.
func Numbers(cells []string, decimalComma bool) ([]float64, bool) {
	first := false
	for _, cell := range cells {
		first = first || decimalComma && strings.Contains(cell, ",")
	}
	for _, comma := range []bool{first, !first} {
		numbers, ok := make([]float64, len(cells)), true
		for i := 0; ok && i < len(cells); i++ {
			numbers[i], ok = Number(cells[i], comma)
		}
		if ok {
			return numbers, true
		}
	}
	return nil, false
}
