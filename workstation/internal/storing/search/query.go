// Package search matches what someone types in one box against people and their studies, and orders what it finds.
// It works on plaintext, in memory alone.
package search

import (
	"cmp"
	"regexp"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/phi"
)

// Why a search cannot be made.
var (
	ErrRange = fault.New("bad_date_range", "that is no range of dates, or it ends before it starts", "write it as 2025-03-01..2025-03-31; either end can be left out")
	ErrEmpty = fault.New("empty_search", "the search has no letter or digit", "give part of a name, an id, an accession number or a date")
)

// A Query is terms that must all match.
type Query struct{ terms []term }

// IsPHI implements [phi.Marker].
func (Query) IsPHI() {}

// A term matches by any one of these that it has. 20250302 may be a date, or part of an id.
type term struct {
	text  string
	spans []span
}

// A span is days from first to last, each as YYYYMMDD.
type span struct{ first, last string }

var (
	// A month's name, as the pages show it, is joined to its day and year.
	writtenDate = regexp.MustCompile(`(?i)\b(?:(\d\d?) +)?(?:(jan)(?:uary)?|(feb)(?:ruary)?|(mar)(?:ch)?|(apr)(?:il)?|(may)|(jun)e?|(jul)y?|(aug)(?:ust)?|(sep)(?:t|tember)?|(oct)(?:ober)?|(nov)(?:ember)?|(dec)(?:ember)?) +(\d{4})\b`)
	spacedRange = regexp.MustCompile(`(?i)(\d) *(?:\.\.|–| to | - ) *(\d)`)
	dashedRange = regexp.MustCompile(`^(\d{8})-(\d{8})$|^(\d{4})-(\d{4})$`)
)

// Parse reads what was typed. Blank text gives the query that matches everything.
func Parse(typed phi.Text) (q Query, _ error) {
	text := writtenDate.ReplaceAllStringFunc(norm.NFKC.String(typed.Reveal()), func(date string) string {
		parts := writtenDate.FindStringSubmatch(date)
		return parts[1] + strings.Join(parts[2:14], "") + parts[14]
	})
	for _, word := range strings.FieldsFunc(spacedRange.ReplaceAllString(text, "$1..$2"), isBetweenWords) {
		one := term{text: Fold(word), spans: spansOf(word)}
		if from, to, isRange := strings.Cut(word, ".."); isRange && strings.ContainsAny(word, "0123456789") {
			if one = (term{spans: rangeOf(from, to)}); one.spans == nil {
				return Query{}, ErrRange
			}
		} else if ends := dashedRange.FindStringSubmatch(word); ends != nil {
			one.spans = rangeOf(ends[1]+ends[3], ends[2]+ends[4])
		}
		if one.text != "" || one.spans != nil {
			q.terms = append(q.terms, one)
		}
	}
	if q.IsEmpty() && strings.TrimSpace(text) != "" {
		return q, ErrEmpty
	}
	return q, nil
}

// IsEmpty reports whether it matches everything.
func (q Query) IsEmpty() bool { return len(q.terms) == 0 }

func isBetweenWords(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("^,=", r) }

var layouts = []struct {
	layout              string
	years, months, days int
}{
	{"2006-1-2", 0, 0, 1}, {"2006/1/2", 0, 0, 1}, {"20060102", 0, 0, 1}, {"2Jan2006", 0, 0, 1}, {"2.1.2006", 0, 0, 1}, {"2/1/2006", 0, 0, 1}, {"1/2/2006", 0, 0, 1},
	{"2006-01", 0, 1, 0}, {"Jan2006", 0, 1, 0}, {"2006", 1, 0, 0},
}

// spansOf returns the day, month or year that a word names. 02/03/2025 names two days.
func spansOf(word string) (spans []span) {
	const day = "20060102"
	for _, l := range layouts {
		if start, err := time.Parse(l.layout, word); err == nil {
			spans = append(spans, span{start.Format(day), start.AddDate(l.years, l.months, l.days-1).Format(day)})
		}
	}
	return spans
}

// rangeOf takes the widest reading of its ends. It returns nil for what is no range.
func rangeOf(from, to string) []span {
	var whole span
	for _, s := range spansOf(from) {
		whole.first = min(cmp.Or(whole.first, s.first), s.first)
	}
	for _, s := range spansOf(to) {
		whole.last = max(whole.last, s.last)
	}
	if from == "" {
		whole.first = "0"
	}
	if to == "" {
		whole.last = "99991231"
	}
	if whole.first == "" || whole.first > whole.last {
		return nil
	}
	return []span{whole}
}

// unaccented has the letters whose stroke or ligature Unicode does not take apart.
var unaccented = strings.NewReplacer("ø", "o", "ł", "l", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "æ", "ae", "œ", "oe", "þ", "th")

// Fold returns text's letters and digits, without case or accents.
func Fold(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r > unicode.MaxASCII }) {
		text = unaccented.Replace(norm.NFKD.String(cases.Fold().String(norm.NFKD.String(text))))
	}
	return strings.Map(func(r rune) rune {
		// The marks of Indic scripts are their vowels, and those of kana tell one consonant from another.
		isAccent, isApostrophe := r < 0x900 || r >= 0x1AB0 && r < 0x3000, r >= 0x2B9 && r <= 0x2BF
		if unicode.IsLetter(r) && !isApostrophe || unicode.IsDigit(r) || unicode.IsMark(r) && !isAccent {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}
