package prose

import (
	"cmp"
	"strings"
	"testing"
)

func clean(text string) string {
	return Cleaner{IsName: func(word string) bool { return strings.EqualFold(word, "Stone") }}.Clean(text)
}

var examples = map[string]string{
	"Pneumothorax has resolved. Mother had breast cancer.":       "",
	"Cannot exclude a 1.2 x 0.8 cm nodule at T11-T12 (45 HU).":   "",
	"NO ACUTE FRACTURE. THIS MAY REPRESENT ATELECTASIS.":         "",
	"MR of the brain shows mild white matter change; BI-RADS 2.": "",
	"Discussed with Dr. Head on 3 May 2021 at 14:05.":            "Discussed with Dr. [NAME] on [DATE] at [DATE].",
	"Mrs Stone, 93 years old, lives at 12 High Street, Dunmore.": "Mrs [NAME], [OVER 89] years old, lives at [PLACE], [NAME].",
	"Seen at North Shore Hospital by J. Zedekiah Brown.":         "Seen at [PLACE] by [NAME].",
	"MRN: A-4471. Call (555) 010-0142 or zed@example.org.":       "MRN: [NUMBER]. Call [NUMBER] or [CONTACT].",
	"Kein Tumor seit 14.09.2023.":                                "[NAME] [...] [DATE].",
	"his wife zelda phoned":                                      "his wife [NAME] phoned",
}

func TestExamples(t *testing.T) {
	for text, want := range examples {
		if got := clean(text); got != cmp.Or(want, text) {
			t.Errorf("%q became %q", text, got)
		}
	}
}

func TestKindsByTheirForm(t *testing.T) {
	for text, want := range map[string]Kind{
		"write to zed@example.org": Email, "078-05-1120": SSN, "SSN 078051120": SSN, "Fax: 555 0142": Fax, "555-010-0142 (fax)": Fax,
		"licence plate ABC 123": Vehicle, "VIN 1HGCM82633A004352": Vehicle, "fingerprint on file": Biometric,
		"2023-09-14": 0, "1.2.3-4": 0, "Halifax 5550142": 0, "plate 4": 0, "CT @ 120 kV": 0,
	} {
		if got := KindsIn(text); got != want {
			t.Errorf("%q has the kinds %b, want %b", text, got, want)
		}
	}
}

func FuzzClean(f *testing.F) {
	for text := range examples {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if cleaned := clean(text); cleaned != text && !strings.Contains(cleaned, "[") {
			t.Fatalf("%q became %q, with nothing to show the change", text, cleaned)
		}
		if cleaned := clean(text + " Stone"); strings.HasSuffix(cleaned, " Stone") {
			t.Fatalf("the name is left in %q", cleaned)
		}
	})
}
