package glossary

import (
	"strings"
	"testing"

	"github.com/ringfence/ringfence/rings"
)

func TestEveryNameIsACodeAndStandsForOneThing(t *testing.T) {
	seen := map[rings.Code]Term{}
	for _, table := range []table{ofEye, ofDXA, {nil, ofSkin}, {nil, ofTissue}, {nil, ofImages}} {
		for _, q := range table.quantities {
			for _, region := range append([]Region{{}}, table.regions...) {
				term := q.Term(region, Right)
				if _, taken := seen[term.Name]; taken || !term.Name.Valid() || Describe(term.Name) != term || Versions[term.Method] == 0 {
					t.Errorf("%s is taken, too long, or described as %+v", term.Name, Describe(term.Name))
				}
				seen[term.Name] = term
			}
		}
	}
}

func TestASpellingOfAUnitMeansOneThing(t *testing.T) {
	seen := map[string]bool{}
	for _, sizes := range spellings {
		for spelling := range sizes {
			if _, _, known := ReadUnit(strings.ToUpper(spelling)); seen[spelling] || !known {
				t.Errorf("%q is listed twice, or cannot be read", spelling)
			}
			seen[spelling] = true
		}
	}
	if grams, _ := Gram.From(2, " lbs"); grams != 907.18474 {
		t.Errorf("two pounds are %v g", grams)
	}
	if _, converts := Gram.From(2, "cm²"); converts {
		t.Error("an area became a mass")
	}
}
