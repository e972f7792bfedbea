// Package search finds known identifiers in text, however they are spelled.
// It knows nothing of the rules that should have removed them.
package search

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	// A shorter identifier counts only as a whole word: Ann is not in "channel".
	shortestInsideWord = 5
	// In binary data and among numbers, a shorter one turns up by chance.
	shortestDistinctive = 6
	shortestCode        = 4
	// maxTargets bounds the work for each value. The first identifiers given are those kept.
	maxTargets = 256
	maxLength  = 256
)

// placeholders stand where there is no name, or come before or after one.
var placeholders = strings.Fields(`anonymous anonymized anonymised anon unknown none removed patient name
	dr mr mrs ms miss prof md phd rn jr sr de la le van von der the of and`)

// Identifiers is a set of things to look for. The zero value is empty.
type Identifiers struct {
	words []string // folded
	codes []string // folded, without separators
	dates []date
}

// IsPHI implements phi.Marker.
func (Identifiers) IsPHI() {}

func add[T comparable](list []T, value T) []T {
	if len(list) == maxTargets || slices.Contains(list, value) {
		return list
	}
	return append(list, value)
}

// AddName adds each part of a person's name, initials aside, unless ignore picks it.
func (ids *Identifiers) AddName(name string, ignore func(word string) bool) {
	for word := range strings.FieldsFuncSeq(fold(name), isSeparator) {
		if len(word) > 1 && len(word) <= maxLength && !isDigits(word) && !slices.Contains(placeholders, word) && !ignore(word) {
			ids.words = add(ids.words, word)
		}
	}
}

// AddCode adds a number or a phrase, which is found with any punctuation inside it.
func (ids *Identifiers) AddCode(code string) {
	code = squeeze(fold(code))
	if len(code) >= shortestCode && len(code) <= maxLength && strings.Trim(code, "0") != "" && !slices.Contains(placeholders, code) {
		ids.codes = add(ids.codes, code)
	}
	// A record number is often quoted without its prefix or its leading zeros.
	number := strings.TrimLeftFunc(code, func(r rune) bool { return r < '1' || r > '9' })
	if len(number) >= shortestDistinctive && len(number) <= maxLength && isDigits(number) {
		ids.codes = add(ids.codes, number)
	}
}

// InText reports whether text holds any of the identifiers.
func (ids *Identifiers) InText(text string) bool {
	text = fold(text)
	return ids.hasName(text) || ids.hasNumber(text)
}

// HasName reports whether text holds a part of a name.
func (ids *Identifiers) HasName(text string) bool { return ids.hasName(fold(text)) }

// HasNumber reports whether text holds one of the codes or the dates.
func (ids *Identifiers) HasNumber(text string) bool { return ids.hasNumber(fold(text)) }

// IsWord reports whether one word, taken whole, is a part of a name or a code.
func (ids *Identifiers) IsWord(word string) bool {
	word = fold(word)
	return slices.Contains(ids.words, word) || slices.Contains(ids.codes, word)
}

func (ids *Identifiers) hasName(text string) bool {
	for _, word := range ids.words {
		if contains(text, word, len(word) < shortestInsideWord && isASCII(word)) {
			return true
		}
	}
	return false
}

func (ids *Identifiers) hasNumber(text string) bool {
	squeezed := squeeze(text)
	for _, code := range ids.codes {
		if len(code) >= shortestDistinctive && strings.Contains(squeezed, code) || contains(text, code, true) {
			return true
		}
	}
	return ids.hasDate(text)
}

// IsNumber reports whether a number, taken whole, is one of the identifiers.
func (ids *Identifiers) IsNumber(number string) bool {
	return len(number) >= shortestDistinctive && isDigits(number) &&
		(slices.Contains(ids.codes, number) || len(number) == len("YYYYMMDD") && ids.hasDate(number))
}

// InBinary reports whether data holds one of the longer identifiers, as UTF-8 or UTF-16.
// It passes over a word that isMakers picks, unless that is written as part of a person's name.
func (ids *Identifiers) InBinary(data []byte, isMakers func(word string) bool) bool {
	text := fold(strings.ToValidUTF8(strings.ReplaceAll(string(data), "\x00", ""), " "))
	found := func(target string) bool { return len(target) >= shortestDistinctive && occurs(text, target, isMakers) }
	return slices.ContainsFunc(ids.words, found) || slices.ContainsFunc(ids.codes, found) ||
		slices.ContainsFunc(ids.dates, func(d date) bool { return found(d.compact()) })
}

func occurs(text, target string, isMakers func(string) bool) bool {
	for end := 0; ; {
		start := strings.Index(text[end:], target)
		if start < 0 {
			return false
		}
		start += end
		for end = start + len(target); end < len(text) && kindOf(text[end]) == letter; {
			end++
		}
		for start > 0 && kindOf(text[start-1]) == letter {
			start--
		}
		if !isMakers(text[start:end]) || strings.HasSuffix(text[:start], "^") || strings.HasPrefix(text[end:], "^") {
			return true
		}
	}
}

func contains(text, target string, wholeWord bool) bool {
	if !wholeWord {
		return strings.Contains(text, target)
	}
	for from := 0; ; from++ {
		i := strings.Index(text[from:], target)
		if i < 0 {
			return false
		}
		from += i
		end := from + len(target)
		if (from == 0 || kindOf(text[from-1]) != kindOf(target[0])) &&
			(end == len(text) || kindOf(text[end]) != kindOf(target[len(target)-1])) {
			return true
		}
	}
}

type byteKind int

const (
	other byteKind = iota
	digit
	letter
)

func kindOf(b byte) byteKind {
	switch {
	case '0' <= b && b <= '9':
		return digit
	case 'a' <= b && b <= 'z':
		return letter
	}
	return other
}

func isSeparator(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) }

func isDigits(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r < '0' || r > '9' })
}

func isASCII(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf })
}

func squeeze(text string) string {
	return strings.Map(func(r rune) rune {
		if isSeparator(r) {
			return -1
		}
		return r
	}, text)
}

var plainLetters = strings.NewReplacer("ß", "ss", "ø", "o", "æ", "ae", "œ", "oe", "ł", "l", "đ", "d", "ı", "i", "ς", "σ")

// fold drops case and accents.
func fold(text string) string {
	if isASCII(text) {
		return strings.ToLower(text)
	}
	return plainLetters.Replace(strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text)))
}
