// Package terminology knows the public code systems by name and by the form of their codes. It holds none of their terms.
package terminology

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
)

type system struct {
	// prefix starts its codes in a table, and uri is FHIR's name for it.
	prefix, uri string
	aliases     []string
	form        *regexp.Regexp
}

const icd10Form = `^[A-Z]\d[0-9A-Z](\.?[0-9A-Z]{1,4})?$`

var systems = []system{
	// The two digits before the last are 00 in the international release. An extension's code has the number of whoever made it.
	{"sct", "http://snomed.info/sct", []string{"snomed", "snomedct"}, regexp.MustCompile(`^[1-9]\d{2,14}00\d$`)},
	{"icd10", "http://hl7.org/fhir/sid/icd-10", nil, regexp.MustCompile(icd10Form)},
	{"icd10cm", "http://hl7.org/fhir/sid/icd-10-cm", nil, regexp.MustCompile(icd10Form)},
	{"icd11", "http://id.who.int/icd/release/11/mms", []string{"icd11mms"}, regexp.MustCompile(`^([1-9A-W][A-Z]\d[0-9A-Z](\.[0-9A-Z]{1,2})?|X[A-Z][0-9A-Z]{2,4})$`)},
	{"icdo3", "http://terminology.hl7.org/CodeSystem/icd-o-3", []string{"icdo"}, regexp.MustCompile(`^(C\d\d\.?\d|[89]\d{3}/\d)$`)},
	{"ncit", "http://ncicb.nci.nih.gov/xml/owl/EVS/Thesaurus.owl", []string{"ncithesaurus"}, regexp.MustCompile(`^C\d{3,6}$`)},
	{"uberon", "http://purl.obolibrary.org/obo/uberon.owl", nil, regexp.MustCompile(`^(UBERON[:_])?\d{7}$`)},
	{"rxnorm", "http://www.nlm.nih.gov/research/umls/rxnorm", nil, regexp.MustCompile(`^\d{1,8}$`)},
	{"atc", "http://www.whocc.no/atc", nil, regexp.MustCompile(`^[A-Z](\d\d([A-Z]([A-Z](\d\d)?)?)?)?$`)},
	{"dmd", "https://dmd.nhs.uk", nil, regexp.MustCompile(`^[1-9]\d{5,17}$`)},
}

func find(name string) (system, bool) {
	key := func(text string) string {
		text = strings.TrimPrefix(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "https://"), "http://")
		return strings.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return r
			}
			return -1
		}, text)
	}
	sought := key(name)
	for _, s := range systems {
		if name == s.uri || sought == s.prefix || slices.Contains(s.aliases, sought) || sought == key(s.uri) {
			return s, true
		}
	}
	return system{}, false
}

// System returns the one spelling of a system: FHIR's address for a public one, such as "SNOMED CT", and any other's name in lower case.
func System(name string) (spelling string, isPublic bool) {
	if s, known := find(name); known {
		return s.uri, true
	}
	return strings.ToLower(strings.TrimSpace(name)), false
}

// Public returns a code as prefix:code, or "" unless its system is public and it has that system's form.
func Public(systemName, code string) string {
	s, known := find(systemName)
	if code = strings.ToUpper(code); !known || !s.form.MatchString(code) || s.prefix == "sct" && !hasCheckDigit(code) {
		return ""
	}
	return s.prefix + ":" + strings.TrimLeft(strings.TrimPrefix(code, "UBERON"), ":_")
}

// hasCheckDigit is Verhoeff's test, with which a SNOMED CT code ends.
func hasCheckDigit(digits string) bool {
	shuffle, sum := [10]int{1, 5, 7, 6, 2, 8, 3, 0, 9, 4}, 0
	for place := range len(digits) {
		digit := int(digits[len(digits)-1-place] - '0')
		for range place % 8 {
			digit = shuffle[digit]
		}
		// The product of two symmetries of a pentagon, of which 5 to 9 are reflections.
		turn := sum%5 + digit%5
		if sum >= 5 {
			turn = sum%5 - digit%5 + 5
		}
		sum = turn%5 + 5*((sum/5+digit/5)%2)
	}
	return sum == 0
}
