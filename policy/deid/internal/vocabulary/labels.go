package vocabulary

import (
	_ "embed" // for the word list
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

//go:embed structures.txt
var structureList string

var (
	structures = terms.ListOf(structureList)
	// partOfWord divides SpinalCord, GTVp1 and PRV05.
	partOfWord = regexp.MustCompile(`\d+|[A-Z]?[a-z]+|[A-Z]+`)
	runOfWord  = regexp.MustCompile(`\d+|[A-Za-z]+`)
	target     = regexp.MustCompile(`(?i)[gcip]tv|gy|dose|iso|boost|ring`)
)

// CleanLabel is [Vocabulary.Clean] for the name of a structure, a segment or a code. It also keeps the
// words of anatomy, a number that counts, and the dose level of a target.
func (v Vocabulary) CleanLabel(text string, isName func(word string) bool) string {
	words, tail := v.split(text)
	numbers := numbering{ofTarget: target.MatchString(text)}
	for i := range words {
		w := &words[i]
		if w.stays || w.titled {
			continue
		}
		w.stays = v.isMadeOf(w.text, runOfWord, isName) || v.isMadeOf(w.text, partOfWord, isName)
		w.stays = w.stays && numbers.allows(words, i)
	}
	return join(words, tail, isName)
}

// isMadeOf reports whether a word divides into numbers, known words and the single letters beside them.
func (v Vocabulary) isMadeOf(text string, divider *regexp.Regexp, isName func(string) bool) bool {
	parts := divider.FindAllString(text, -1)
	letters := 0
	for _, part := range parts {
		switch {
		case isDigit(part[0]):
		case len(part) == 1:
			letters++
		case isName(part) || !v.Has(part) && !structures.Has(part) && !terms.Common.Has(part):
			return false
		}
	}
	isLoneLetter := len(text) == 1 && !isDigit(text[0])
	return strings.Join(parts, "") == text && letters <= 1 && (!isLoneLetter || structures.Has(text))
}

// numbering decides on the numbers of one label.
type numbering struct {
	ofTarget bool
	seen     int
}

// mostNumbers fit a name such as PTV2_Liver_2000x3.
const mostNumbers = 3

func (n *numbering) allows(words []word, i int) bool {
	for _, run := range runOfWord.FindAllString(words[i].text, -1) {
		if !isDigit(run[0]) {
			continue
		}
		if n.seen++; n.seen > mostNumbers || len(run) > 2 && (!n.ofTarget || !isDose(run)) {
			return false
		}
	}
	if !isNumber(words[i].text) {
		return true
	}
	// A number alone must count something that stays, and may not be part of a date.
	first, last := i, i
	for first > 0 && isNumber(words[first-1].text) {
		first--
	}
	for last+1 < len(words) && isNumber(words[last+1].text) {
		last++
	}
	switch {
	case first == 0 || !words[first-1].stays || last+1 < len(words) && isMonth(words[last+1].text):
		return false
	case first == last:
		return true
	}
	return n.ofTarget && last == first+1 && isDoseAndDetail(words[first].text, words[last].before, words[last].text)
}

func isNumber(text string) bool { return strings.Trim(text, "0123456789") == "" }

func isMonth(text string) bool {
	return len(text) >= 3 && slices.Contains(strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec"), strings.ToLower(text[:3]))
}

func isDayAndMonth(digits string) bool {
	_, dayFirst := time.Parse("0201", digits)
	_, monthFirst := time.Parse("0102", digits)
	return dayFirst == nil || monthFirst == nil
}

// isDose takes a level in cGy, unless it reads as a day and a month.
func isDose(digits string) bool { return len(digits) <= 4 && !isDayAndMonth(digits) }

// isDoseAndDetail takes 50.4, and a level in cGy with a margin, as in 5040-08.
func isDoseAndDetail(dose, between, detail string) bool {
	pad := func(digits string) string { return strings.Repeat("0", max(0, 2-len(digits))) + digits }
	return len(detail) <= 2 && (len(dose) == 4 && dose[2:] > "29" || len(dose) == 4 && dose[3] == '0' && between == "-" ||
		len(dose) <= 2 && between == "." && !isDayAndMonth(pad(dose)+pad(detail)))
}

// IsStructure reports whether a word is made of the vocabulary and the parts of standard structure names alone.
func (v Vocabulary) IsStructure(word string) bool {
	isOther := func(part string) bool { return !isDigit(part[0]) && !v.Has(part) && !structures.Has(part) }
	parts := partOfWord.FindAllString(word, -1)
	return word != "" && (!isOther(word) && !isDigit(word[0]) || strings.Join(parts, "") == word && !isNumber(word) && !slices.ContainsFunc(parts, isOther))
}
