package policy

import (
	"bytes"
	"testing"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

func FuzzTheGateLetsNoWordsOfAFindingThrough(f *testing.F) {
	for _, seed := range []string{"DOE", "icd10|DOE", "DOE|C43.5", "icd10|C43.5|DOE", "icd10:DOE", "sct|19580219"} {
		f.Add(seed, 0.19580219)
	}
	f.Fuzz(func(t *testing.T, text string, number float64) {
		text = "DOE " + text
		opinion := ring2doc.Opinion{Source: "ai", Code: text[len("DOE "):] + " DOE", Confidence: &number}
		gate, audited := newGate()
		cleared, err := gate.Label(t.Context(), newMove(rings.Local, rings.Features), ring2doc.Findings{Subject: rings.NewID(), Kind: rings.Code(text), Findings: []ring2doc.Finding{{
			Type: text, Site: opinion.Code, Opinions: []ring2doc.Opinion{opinion, {Source: rings.Code(text)}}, LesionLabel: opinion,
			Label: ring2doc.Opinion{Source: "histopathology", Code: "ICD-10|c43.5"}, Photos: []ring2doc.Photo{{Box: []float64{number, 0, 1, 1, number}}},
		}}})
		if err != nil {
			return // JSON has no NaN
		}
		_, err = ring2doc.ParseFindings(cleared.Content)
		if err != nil || bytes.Contains(cleared.Content, []byte("DOE")) || bytes.Contains(cleared.Content, []byte(".1958")) || !bytes.Contains(cleared.Content, []byte(`"icd10:C43.5"`)) ||
			len(*audited) != 1 || (*audited)[0].Gate != GateFindings {
			t.Errorf("cleared %s, and audited %+v", cleared.Content, *audited)
		}
	})
}

func TestFindingsGoFromRing1ToRing2Alone(t *testing.T) {
	for from := range rings.Ring(4) {
		for to := range rings.Ring(4) {
			gate, _ := newGate()
			_, err := gate.Label(t.Context(), newMove(from, to), ring2doc.Findings{Subject: rings.NewID()})
			if (err == nil) != (from == rings.Local && to == rings.Features) {
				t.Errorf("from %d to %d: %v", from, to, err)
			}
		}
	}
}
