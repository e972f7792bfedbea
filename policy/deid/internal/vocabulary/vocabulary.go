// Package vocabulary cleans free text by a list of the words that may stay.
// A list of what must go could never hold every name.
package vocabulary

import (
	_ "embed" // for the word list
	"regexp"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

// Gap stands where words were taken out, so that what is left cannot pass for the whole.
const Gap = "[...]"

//go:embed words.txt
var wordList string

var builtin = terms.ListOf(wordList)

// titles come before a name, which may also be a word: Dr Head.
var titles = terms.ListOf("dr doctor mrs miss prof nurse")

// A Vocabulary is the built-in words and any that were added. Its zero value has none added.
type Vocabulary struct{ added map[string]bool }

// With returns the built-in vocabulary and words, each of which must be an [IsWord].
func With(words []string) Vocabulary {
	v := Vocabulary{map[string]bool{}}
	for _, word := range words {
		v.added[strings.ToLower(word)] = true
	}
	return v
}

// IsWord reports whether text is one run of letters and digits.
func IsWord(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) })
}

// IsSeparator reports whether r is punctuation that can spell nothing, as circled letters could.
func IsSeparator(r rune) bool {
	if r <= unicode.MaxASCII {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r)
	}
	return strings.ContainsRune("±°×≤≥–—‘’“”•·²³\u00a0", r)
}

// Has reports whether one word is in the vocabulary.
func (v Vocabulary) Has(word string) bool {
	word = strings.ToLower(word)
	return builtin()[word] || v.added[word]
}

// Knows reports whether every word of text is in the vocabulary.
func (v Vocabulary) Knows(text string) bool {
	words, _ := v.split(text)
	for _, w := range words {
		if !w.stays {
			return false
		}
	}
	return true
}

type word struct {
	before, text  string
	stays, titled bool
}

// quantity is a number with its unit, which can be neither a date nor an age.
var quantity = regexp.MustCompile(`^(?i:\d{1,3}(\.\d{1,3})? ?(mm|cm|ml|kvp?|kev|mas|mhz|c?gy|%)|b\d{1,4}|[13]\.[05]t)`)

// split also returns what follows the last word.
func (v Vocabulary) split(text string) (words []word, tail string) {
	for {
		start := strings.IndexFunc(text, func(r rune) bool { return !IsSeparator(r) })
		if start < 0 {
			return words, text
		}
		end := endOfWord(text, start)
		// A compound, such as w/o or x-ray, is looked up whole.
		if end < len(text) && (text[end] == '/' || text[end] == '-') {
			if longer := endOfWord(text, end+1); v.Has(text[start:longer]) {
				end = longer
			}
		}
		known := v.Has(text[start:end])
		if !known && (isDigit(text[start]) || text[start]|0x20 == 'b') {
			if stop := start + len(quantity.FindString(text[start:])); stop >= end && (endOfWord(text, stop) == stop) {
				end, known = stop, true
			}
		}
		titled := len(words) > 0 && titles.Has(words[len(words)-1].text)
		words = append(words, word{text[:start], text[start:end], known && !titled, titled})
		text = text[end:]
	}
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }

func endOfWord(text string, start int) int {
	if length := strings.IndexFunc(text[start:], IsSeparator); length >= 0 {
		return start + length
	}
	return len(text)
}

// Clean returns text with a [Gap] for each run of words that may not stay, or "" if no word may.
// A word that isName picks goes, whatever else it means.
func (v Vocabulary) Clean(text string, isName func(word string) bool) string {
	words, tail := v.split(text)
	return join(words, tail, isName)
}

// endsSentence keeps one gap from joining the "no" of one sentence to the finding of the next.
var endsSentence = regexp.MustCompile(`[;\n]|[.!?]\s`)

func join(words []word, tail string, isName func(string) bool) string {
	for i := range words {
		words[i].stays = words[i].stays && !isName(words[i].text)
	}
	staysInFull := func(i int) bool { return 0 <= i && i < len(words) && words[i].stays && len(words[i].text) > 1 }
	var cleaned strings.Builder
	inGap, anyLeft := false, false
	for i, w := range words {
		// A letter away from any clinical word is more likely an initial.
		switch stays := w.stays && (len(w.text) > 1 || staysInFull(i-1) || staysInFull(i+1)); {
		case stays:
			cleaned.WriteString(w.before + w.text)
			inGap, anyLeft = false, true
		case !inGap || endsSentence.MatchString(w.before):
			cleaned.WriteString(w.before + Gap)
			inGap = true
		}
	}
	if !anyLeft {
		return ""
	}
	return cleaned.String() + tail
}
