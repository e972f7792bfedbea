// Package vocabulary cleans free text by a list of the words that may stay.
// A list of what must go could never hold every name.
package vocabulary

import (
	_ "embed" // for the word list
	"strings"
	"sync"
	"unicode"
)

//go:embed words.txt
var wordList string

var builtin = sync.OnceValue(func() map[string]bool {
	words := map[string]bool{}
	for line := range strings.Lines(wordList) {
		if !strings.HasPrefix(line, "#") {
			for word := range strings.FieldsSeq(line) {
				words[word] = true
			}
		}
	}
	return words
})

// titles come before a name, which may also be a word: Dr Head.
var titles = map[string]bool{"dr": true, "doctor": true, "mrs": true, "miss": true, "prof": true, "nurse": true}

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
func IsWord(text string) bool { return text != "" && !strings.ContainsFunc(text, isSeparator) }

func isSeparator(r rune) bool { return !unicode.In(r, unicode.Letter, unicode.Digit, unicode.Mark) }

func (v Vocabulary) has(word string) bool {
	word = strings.ToLower(word)
	return builtin()[word] || v.added[word]
}

// Knows reports whether every word of text is in the vocabulary.
func (v Vocabulary) Knows(text string) bool {
	for _, w := range v.split(text) {
		if !w.stays {
			return false
		}
	}
	return true
}

type word struct {
	before, text string
	stays        bool
}

func (v Vocabulary) split(text string) []word {
	var words []word
	for {
		start := strings.IndexFunc(text, func(r rune) bool { return !isSeparator(r) })
		if start < 0 {
			return words
		}
		end := endOfWord(text, start)
		// A compound, such as w/o or x-ray, is looked up whole.
		if end < len(text) && (text[end] == '/' || text[end] == '-') {
			if longer := endOfWord(text, end+1); v.has(text[start:longer]) {
				end = longer
			}
		}
		titled := len(words) > 0 && titles[strings.ToLower(words[len(words)-1].text)]
		words = append(words, word{text[:start], text[start:end], !titled && v.has(text[start:end])})
		text = text[end:]
	}
}

func endOfWord(text string, start int) int {
	if length := strings.IndexFunc(text[start:], isSeparator); length >= 0 {
		return start + length
	}
	return len(text)
}

// Clean returns the words of text that may stay. It is never longer than text.
func (v Vocabulary) Clean(text string) string {
	words := v.split(text)
	staysInFull := func(i int) bool { return 0 <= i && i < len(words) && words[i].stays && len(words[i].text) > 1 }
	var cleaned strings.Builder
	last := -1
	for i, w := range words {
		// A letter away from any clinical word is more likely an initial.
		if !w.stays || len(w.text) == 1 && !staysInFull(i-1) && !staysInFull(i+1) {
			continue
		}
		switch {
		case last < 0:
		case last == i-1 && len(w.before) <= 3 && strings.Trim(w.before, " ,/-_+&^") == "":
			cleaned.WriteString(w.before)
		default:
			cleaned.WriteByte(' ')
		}
		cleaned.WriteString(w.text)
		last = i
	}
	return cleaned.String()
}
