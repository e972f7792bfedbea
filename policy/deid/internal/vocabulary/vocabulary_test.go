package vocabulary

import (
	"strings"
	"testing"
)

var examples = map[string]string{
	"CT ABDOMEN W CONTRAST":                        "CT ABDOMEN W CONTRAST",
	"MR Brain w/o contrast":                        "MR Brain w/o contrast",
	"t1_mprage_sag":                                "t1_mprage_sag",
	"X-ray L knee":                                 "X-ray L knee",
	"No evidence of fracture":                      "No evidence of fracture",
	"CT CHEST Jane Roe 21/04/1937 MRN 4711":        "CT CHEST",
	"chest, Springfield General, 3 May, 555-0142.": "chest",
	"knee for Dr. Hand":                            "knee for",
	"Roe, W Roe":                                   "",
	"CT4711 頭部 山田":                                 "",
	"liver@example.org":                            "liver",
}

func TestClean(t *testing.T) {
	for text, want := range examples {
		if got := (Vocabulary{}).Clean(text); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestAddedWordsStay(t *testing.T) {
	if got := With([]string{"Schädel"}).Clean("CT SCHÄDEL Müller"); got != "CT SCHÄDEL" {
		t.Errorf("got %q", got)
	}
	if (Vocabulary{}).Knows("CT Schädel") || !(Vocabulary{}).Knows("CT_HEAD") {
		t.Error("the built-in vocabulary is not the built-in words")
	}
}

func TestTheListHasNoNumberOrMonth(t *testing.T) {
	months := strings.Fields("jan feb mar apr may jun jul aug sep oct nov dec march april june july august")
	for word := range builtin() {
		if word != strings.ToLower(word) || strings.Trim(word, "0123456789") == "" {
			t.Errorf("%q may not be in the list", word)
		}
	}
	// OCT is also optical coherence tomography.
	if got := (Vocabulary{}).Clean(strings.Join(months, " ")); got != "oct" {
		t.Errorf("kept %q", got)
	}
}

func FuzzClean(f *testing.F) {
	for text := range examples {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if cleaned := (Vocabulary{}).Clean(text); len(cleaned) > len(text) || !(Vocabulary{}).Knows(cleaned) {
			t.Fatalf("%q became %q", text, cleaned)
		}
	})
}
