package check

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

var (
	decimal     = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$`)
	punctuation = regexp.MustCompile(`[-–—_./\\?!#*<>()\[\]]`)
	noValue     = regexp.MustCompile(`^(|na[nt]?|nd|null|nil|none|unk|(askedbut)?unknown|un(defined|specified|available)|missing|blank|empty|` +
		`no(data|value|information|matchingconcept)|refused|declined|pending|tbd|` +
		`not(available|applicable|asked|done|given|known|recorded|reported|specified|stated)|value|div0|ref|num)$`)
	// inOrder is a number, a date, or a range of them.
	inOrder = regexp.MustCompile(`^(-?\d[-\d.]*|\[-?\d[-\d.]*, -?\d[-\d.]*\])$`)
)

// meaning is the same for cells that a recipient would take for the same, and empty for one that has no value.
func meaning(cell string, ordered bool) string {
	if ordered && inOrder.MatchString(cell) {
		return cell
	}
	// The file has an apostrophe before what would run as a formula.
	if rest := strings.TrimLeft(cell, "' \t\r\n"); rest != "" && strings.ContainsRune("=+-@＝＋－＠", []rune(rest)[0]) {
		cell = strings.TrimPrefix(cell, "'")
	}
	cell = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) {
			return -1
		}
		return r
	}, strings.ToLower(norm.NFKC.String(cell)))
	if cell == `\n` || noValue.MatchString(punctuation.ReplaceAllString(cell, "")) {
		return ""
	}
	if number, err := strconv.ParseFloat(cell, 64); err == nil && len(cell) <= 15 && decimal.MatchString(cell) {
		cell = strconv.FormatFloat(number+0, 'g', -1, 64)
	}
	return "word " + cell
}
