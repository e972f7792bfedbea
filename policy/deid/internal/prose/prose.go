// Package prose cleans the sentences of a report. Names, dates, places and numbers that identify
// become markers, a word that it does not know becomes a gap, and all else stays as it was written.
package prose

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringfence/ringfence/policy/deid/internal/terms"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
)

// The markers.
const (
	name       = "[NAME]"
	date       = "[DATE]"
	place      = "[PLACE]"
	identifier = "[NUMBER]"
	contact    = "[CONTACT]"
	age        = "[OVER 89]"
)

// WithoutMarkers returns cleaned text with a space for each marker.
var WithoutMarkers = strings.NewReplacer(name, " ", date, " ", place, " ", identifier, " ", contact, " ", age, " ").Replace

// A Cleaner needs IsName, which picks the words that the file itself gives as someone's name or number.
type Cleaner struct {
	Vocabulary vocabulary.Vocabulary
	IsName     func(word string) bool
	// Also, if set, picks more words that may stay, given the text that follows each.
	Also func(word, rest string) bool
}

type token struct {
	before, text, rest string
	// marker is what replaces it, if anything does.
	marker string
}

// Clean returns text as it may be shown.
func (c Cleaner) Clean(text string) string {
	tokens, tail := split(text)
	judged := tokens
	if text == strings.ToLower(text) {
		// Where no name has its capital, any word may be one, as in a text that is all capitals.
		judged = slices.Clone(tokens)
		for i := range judged {
			judged[i].text = strings.ToUpper(judged[i].text)
		}
	}
	for i := range judged {
		if judged[i].marker == "" {
			judged[i].marker = c.judge(judged, i)
		}
	}
	c.spread(judged)
	for i := range tokens {
		tokens[i].marker = judged[i].marker
	}
	var cleaned strings.Builder
	for i, t := range tokens {
		switch {
		case t.marker == "":
			cleaned.WriteString(t.before + t.text)
		case i == 0 || tokens[i-1].marker != t.marker || strings.Trim(t.before, " -'’.^") != "":
			cleaned.WriteString(t.before + t.marker)
		}
	}
	return cleaned.String() + tail
}

// split makes one token of each match of a pattern, and one of each other word.
func split(text string) (tokens []token, tail string) {
	markers, ends := map[int]string{}, map[int]int{}
	taken := []byte(text)
	for _, p := range patterns {
		for _, at := range p.FindAllSubmatchIndex(taken, -1) {
			if len(at) > 2 && at[2] >= 0 {
				at = at[2:]
			}
			markers[at[0]], ends[at[0]] = p.marker, at[1]
			for i := at[0]; i < at[1]; i++ {
				taken[i] = 0
			}
		}
	}
	from := 0
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRuneInString(text[at:])
		end := ends[at]
		if end == 0 && vocabulary.IsSeparator(r) {
			at += size
			continue
		}
		if end == 0 {
			for end = at + size; end < len(text) && ends[end] == 0; end += size {
				if r, size = utf8.DecodeRuneInString(text[end:]); vocabulary.IsSeparator(r) {
					break
				}
			}
		}
		tokens = append(tokens, token{text[from:at], text[at:end], text[end:], markers[at]})
		from, at = end, end
	}
	return tokens, text[from:]
}

func isCapitalised(word string) bool {
	first, _ := utf8.DecodeRuneInString(word)
	return unicode.IsUpper(first)
}

func isTitleCase(word string) bool { return isCapitalised(word) && word != strings.ToUpper(word) }

func startsSentence(tokens []token, i int) bool {
	return i == 0 || strings.ContainsAny(tokens[i].before, ".:;!?\n") && !isTitle(tokens[i-1].text)
}

func isTitle(word string) bool { return titles.Has(word) || word == "Mr" || word == "Ms" }

var (
	unit = regexp.MustCompile(`^(?i)(\.\d+)? ?(mm|cm|m?l|cc|[mk]?g|[cm]?gy|[mk]?bq|msv|ms|hu|kv|mas?|%|s/mm)\b`)
	// grade is a level, a stage, a size or an ordinal: L4, pT2aN0, 12mm, 3x4, 5th.
	grade = regexp.MustCompile(`^(?i:[a-z]\d{1,2}[a-c]?|([ycpr]{0,2}[tnm][0-4x][a-d]?){1,3}|\d{1,2}(st|nd|rd|th|[a-z])|\d{1,3}(x\d{1,3}){0,2}(mm|cm|ml|cc|mg|kg|gy|hu|mhz|yo)?|[ivx]{1,4}[abc]?)$`)
)

func (c Cleaner) judge(tokens []token, i int) string {
	t, previous := tokens[i], ""
	if i > 0 {
		previous = tokens[i-1].text
	}
	hasDigit := strings.ContainsFunc(t.text, unicode.IsDigit)
	titled := isTitle(previous) && strings.Trim(t.before, ". ") == "" && !hasDigit
	switch {
	case c.IsName(t.text) && hasDigit:
		return identifier
	case c.IsName(t.text), titled && (isCapitalised(t.text) && !isSpelledOut(previous, t) || previous == "dr" || !Knows(c.Vocabulary, t.text)):
		return name
	case c.Also != nil && c.Also(t.text, t.rest), c.Vocabulary.Has(t.text) && hasDigit, grade.MatchString(t.text):
		return ""
	case hasDigit:
		if len(t.text) <= len("12345") && unit.MatchString(t.rest) && strings.Trim(t.text, "0123456789") == "" {
			return ""
		}
		return identifier
	}
	return c.judgeWord(tokens, i, previous)
}

// isSpelledOut reports whether a word such as "sister" ended its sentence, and was no title.
func isSpelledOut(title string, next token) bool {
	return len(title) > len("prof") && strings.Contains(next.before, ".")
}

// shortestRare is the length from which a word that the standard has only with a capital is more likely a term than a name.
const shortestRare = 8

func (c Cleaner) judgeWord(tokens []token, i int, previous string) string {
	word := tokens[i].text
	known := Knows(c.Vocabulary, word)
	introduced := strings.EqualFold(previous, "mr") || strings.EqualFold(previous, "ms") || strings.EqualFold(previous, "by") || relatives.Has(previous)
	switch {
	case isTitle(word) || len(word) == 1:
		return ""
	case !isCapitalised(word):
		// In lower case, an eponym or a surname that is also a word is a word.
		if known || alsoNames.Has(word) && !introduced || len(word) >= shortestRare && terms.Capitalised.Has(word) {
			return ""
		}
		return vocabulary.Gap
	case known && !mayBeSurname(c.Vocabulary, word):
		return ""
	case known && (startsSentence(tokens, i) || !isTitleCase(word)) && !introduced:
		return ""
	case !isTitleCase(word) && !introduced:
		if word == "MAY" || word == "WILL" || len(word) >= shortestRare && terms.Capitalised.Has(word) {
			return ""
		}
		return vocabulary.Gap
	case beforePlace.Has(previous):
		return place
	case startsSentence(tokens, i) && !introduced:
		return vocabulary.Gap
	}
	return name
}

// spread takes the rest of a name, whose other words may be plain ones: Zed Stone, J. Roe, North Shore Hospital.
func (c Cleaner) spread(tokens []token) {
	joined := func(i int) bool {
		return i > 0 && i < len(tokens) && (strings.Trim(tokens[i].before, " -'’^") == "" || len(tokens[i-1].text) == 1 && strings.Trim(tokens[i].before, ". ") == "")
	}
	isPart := func(t token) bool {
		switch {
		case t.marker != "":
			return t.marker == name || t.marker == place && !strings.ContainsAny(t.text, "0123456789") || t.marker == vocabulary.Gap && isCapitalised(t.text)
		case isTitle(t.text) || relatives.Has(t.text):
			return false
		}
		return t.text == "s" || isTitleCase(t.text) || isCapitalised(t.text) && (len(t.text) == 1 || mayBeSurname(c.Vocabulary, t.text) || places.Has(t.text))
	}
	for start := 0; start < len(tokens); start++ {
		if !isPart(tokens[start]) {
			continue
		}
		end := start + 1
		for joined(end) && isPart(tokens[end]) {
			end++
		}
		mark(tokens, start, end)
		start = end - 1
	}
}

// mark gives one marker to a run of capitalised words, if any of them is a name or it ends as a place's name does.
func mark(tokens []token, start, end int) {
	var marker string
	for _, t := range tokens[start:end] {
		if t.marker != "" && marker != place && (marker == "" || t.marker != vocabulary.Gap) {
			marker = t.marker
		}
	}
	last := tokens[end-1]
	switch {
	case end-start > 1 && places.Has(last.text) && (marker != "" || isTitleCase(last.text)):
		marker = place
	case marker == "" || end-start == 1:
		return
	case marker == vocabulary.Gap && isTitleCase(last.text):
		marker = name
	}
	// A sentence's first word has its capital anyway.
	if first := tokens[start]; first.marker == "" && startsSentence(tokens, start) && lexicon.Has(first.text) && len(first.text) > 1 && !alsoNames.Has(first.text) {
		start++
	}
	for i := start; i < end; i++ {
		if tokens[i].text != "s" || i < end-1 {
			tokens[i].marker = marker
		}
	}
}
