package spreadsheet

import (
	"slices"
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

// missingWords are without their punctuation.
var missingWords = strings.Fields(`na nan nat nd null nil none unk unknown undefined missing blank empty nodata novalue noinformation
	refused declined pending tbd notavailable notapplicable notasked notdone notgiven notknown notrecorded notreported notspecified notstated
	unspecified unavailable askedbutunknown nomatchingconcept value div0 ref num`)

// IsMissing reports whether a cell is empty, or is one of the ways in which people and programs say that there is no value.
func IsMissing(cell string) bool {
	// Of the words, only #DIV/0! has a digit.
	if strings.ContainsAny(cell, "123456789") {
		return false
	}
	folded := Fold(cell)
	bare := strings.Map(func(r rune) rune {
		if strings.ContainsRune(`-–—_./\?!#*<>()[]`, r) {
			return -1
		}
		return r
	}, folded)
	return bare == "" || folded == `\n` || slices.Contains(missingWords, bare)
}
