package search

import (
	"cmp"
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
)

func named(name string) *Person {
	p := &Person{ID: rings.NewID()}
	p.AddRecord(p.ID, wire.PatientIdentity{ID: "AB-0042/7", Name: name, BirthDate: "1961-07-09"})
	p.AddStudy(rings.NewID(), 1, wire.StudySummary{Accession: "ACC.555", Date: "20250302"})
	return p
}

func finds(text string, p *Person) bool { return Must(Parse(phi.New(text))).Matches(p, p.Studies[0]) }

func TestNamesAreFoundWithoutCaseOrAccents(t *testing.T) {
	for name, texts := range map[string][]string{
		"Osterman^Maja^Lena": {"Osterm", "STERMA", "maj", "lena", "maja osterman", "Osterman, Maja", "ÖSTERM", "ｏｓｔ"},
		"Østergård^Zoë":      {"ostergard", "zoe", "Østerg"},
		"van der Berg^Łucja": {"vanderberg", "van der berg", "lucja berg"},
		"O'Brien-Weiß^Seán":  {"obrien", "o’brien", "oʼbrien", "weiss", "brien-weiß sean"},
		"Işık^İpek":          {"isik", "IPEK"},
		"Παπαδόπουλος^Νίκος": {"ΠΑΠΑΔΟΠ", "νικοσ"},
		"Yamada^Taro=山田^太郎":  {"山", "太郎 yama"},
		"Nguyễn Đức":         {"nguyen", "duc"},
		"May^June":           {"may", "june may"},
	} {
		for _, text := range texts {
			if !finds(text, named(name)) || finds(text, named("Other^Person")) {
				t.Errorf("%q does not find just %q", text, name)
			}
		}
	}
	if finds("manmaja", named("Osterman^Maja")) || finds("osterman karl", named("Osterman^Maja")) || finds("カト", named("ガト")) {
		t.Error("a word spans two names, one word of two is enough, or two kana are taken for one")
	}
}

func TestIDsAndDates(t *testing.T) {
	p := named("A^B")
	for text, want := range map[string]bool{
		"ab-0042/7": true, "0042": true, "0043": false, "acc.555": true, "555 ab00": true, "556": false,
		"1961": true, "1961-07-09": true, "9 Jul 1961": true, "9 july 1961": true, "10 Jul 1961": false, "09.07.1961": true, "07.09.1961": false, "7/9/1961": true, "9/7/1961": true,
		"20250302": true, "2025-03": true, "Mar 2025": true, "2025-04": false, "2024": false,
		"2025-03-02..2025-03-02": true, "2025-03-03..": false, "2025-03-02..": true, "..1961-07-08": false, "..1961": true, "1962..2025-02": false,
		"20250301-20250331": true, "20250303-20250331": false, "1960-1962": true, "1 Mar 2025 to 3 Mar 2025": true, "2025-03-03 - 2025-04-01": false,
	} {
		if finds(text, p) != want {
			t.Errorf("%q: want %v", text, want)
		}
	}
	for text, want := range map[string]error{"2025..2024": ErrRange, "2025-02-30..": ErrRange, "x..2025": ErrRange, "*?": ErrEmpty, "..": ErrEmpty, " ": nil} {
		if _, err := Parse(phi.New(text)); !errors.Is(err, want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}

func TestAnyPartOfANameFindsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		letters := []rune(rapid.StringMatching(`[a-zA-ZÀ-ÖØ-öø-ľΑ-Ρα-ωА-я가-힣]{1,12}`).Draw(t, "name"))
		start := rapid.IntRange(0, len(letters)-1).Draw(t, "start")
		if part := letters[start:rapid.IntRange(start+1, len(letters)).Draw(t, "end")]; !finds(string(part), named("X^"+string(letters))) {
			t.Fatal("not found")
		}
	})
}

func TestInOrderAgreesWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		items := rapid.SliceOf(rapid.IntRange(0, 20)).Draw(t, "items")
		if want := slices.Sorted(slices.Values(items)); !slices.Equal(slices.Collect(InOrder(items, cmp.Compare[int])), want) {
			t.Fatal("another order")
		}
	})
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{"osterm 2025-03-01..2025-03-31", "2 Mar 2025 to 3 Mar 2025", "..", "\xff 1-2", "ſep 2025"} {
		f.Add(seed)
	}
	blank := &Person{}
	blank.AddRecord(blank.ID, wire.PatientIdentity{})
	f.Fuzz(func(t *testing.T, text string) {
		if q, err := Parse(phi.New(text)); err == nil && q.Matches(blank, &Study{}) != q.IsEmpty() {
			t.Error("a term matches a person of whom nothing is known")
		}
	})
}
