package terminology

import (
	"strings"
	"testing"
)

func TestOnlyACodeOfAPublicSystemsFormIsPublic(t *testing.T) {
	for _, c := range [][3]string{
		{"SNOMED CT", "372244006", "sct:372244006"}, {"https://snomed.info/sct", "93655004", "sct:93655004"}, {"icd 10", "c43.5", "icd10:C43.5"},
		{"ICD-O-3", "8720/3", "icdo3:8720/3"}, {"ICD-11", "2C30.0", "icd11:2C30.0"}, {"Uberon", "UBERON_0001068", "uberon:0001068"},
		{"SNOMED CT", "372244007", ""},          // its check digit
		{"SNOMED CT", "999000011000000103", ""}, // of an extension
		{"ICD-10", "C43.5 DOE", ""}, {"ICD-10", "C43.5\n", ""}, {"our codes", "C43.5", ""}, {"", "C43.5", ""},
	} {
		if got := Public(c[0], c[1]); got != c[2] {
			t.Errorf("%q: %q", c, got)
		}
	}
}

func FuzzPublic(f *testing.F) {
	f.Add("SNOMED CT", "372244006")
	f.Add("icd10", "c43.5")
	f.Fuzz(func(t *testing.T, system, code string) {
		spelling, isPublic := System(system)
		public := Public(system, code)
		if public != "" && (!isPublic || len(public) > 24 || strings.ContainsAny(public, " \n,|") || Public(spelling, code) != public) {
			t.Errorf("%q of %q leaves as %q", code, system, public)
		}
	})
}
