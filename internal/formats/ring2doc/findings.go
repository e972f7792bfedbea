package ring2doc

import (
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/formats/terminology"
	"github.com/ringfence/ringfence/rings"
)

// KindFindings is the kind of [Findings].
const KindFindings rings.Code = "findings"

// Findings is the one document with the labels of a subject's photos. A change replaces it.
type Findings struct {
	Version     int        `json:"version"`
	Kind        rings.Code `json:"kind"`
	Subject     rings.ID   `json:"subject"`
	Provisional bool       `json:"provisional,omitempty"`
	Findings    []Finding  `json:"findings"`
}

// A Finding is one mark on the skin at one visit. Its codes are system|code on their way to the gate, and prefix:code behind it.
type Finding struct {
	// Key stands for the finding, and Lesion for all that follow each other.
	Key    rings.ID `json:"key"`
	Lesion rings.ID `json:"lesion"`
	Type   string   `json:"type"`
	Site   string   `json:"site,omitempty"`
	// Opinions has the one that counts from each source.
	Opinions []Opinion `json:"opinions,omitempty"`
	// Label is its best opinion, and LesionLabel the best of the whole lesion's.
	Label       Opinion `json:"label,omitzero"`
	LesionLabel Opinion `json:"lesion_label,omitzero"`
	Photos      []Photo `json:"photos"`
}

// An Opinion is a diagnosis. It has no code if it was in words, or of a local vocabulary.
type Opinion struct {
	Source     rings.Code `json:"source"`
	Code       string     `json:"code,omitempty"`
	Confidence *float64   `json:"confidence,omitempty"`
}

// A Photo shows a finding.
type Photo struct {
	// Series is the photo's key in the table of series.
	Series rings.ID `json:"series"`
	// Box is the left, top, right and bottom of the finding, as shares of the photo.
	Box []float64 `json:"box,omitempty"`
}

// ParseFindings reads a document of [KindFindings].
func ParseFindings(content []byte) (f Findings, _ error) {
	if json.Unmarshal(content, &f) != nil || f.Version != Version || f.Kind != KindFindings || f.Subject.IsZero() {
		return Findings{}, ErrFormat
	}
	return f, nil
}

// A type of a product's own is free text, so it leaves as "other".
var (
	findingTypes   = []string{"lesion", "rash", "patch", "blemish"}
	opinionSources = []rings.Code{"ai", "human_clinician", "histopathology"}
)

// Public returns as much as the gate lets through.
func (all Findings) Public() Findings {
	cleared := Findings{Version: Version, Kind: KindFindings, Subject: all.Subject, Provisional: all.Provisional}
	for _, f := range all.Findings {
		out := Finding{Key: f.Key, Lesion: f.Lesion, Type: "other", Site: publicCode(f.Site), Label: publicOpinion(f.Label), LesionLabel: publicOpinion(f.LesionLabel)}
		if slices.Contains(findingTypes, f.Type) {
			out.Type = f.Type
		}
		for _, opinion := range f.Opinions {
			out.Opinions = append(out.Opinions, publicOpinion(opinion))
		}
		for _, photo := range f.Photos {
			shown := Photo{Series: photo.Series}
			for _, edge := range photo.Box[:min(4, len(photo.Box))] {
				shown.Box = append(shown.Box, share(edge))
			}
			out.Photos = append(out.Photos, shown)
		}
		cleared.Findings = append(cleared.Findings, out)
	}
	return cleared
}

func publicCode(code string) string {
	system, value, _ := strings.Cut(code, "|")
	return terminology.Public(system, value)
}

func publicOpinion(o Opinion) (public Opinion) {
	if !slices.Contains(opinionSources, o.Source) {
		return public
	}
	if public = (Opinion{Source: o.Source, Code: publicCode(o.Code)}); o.Confidence != nil {
		public.Confidence = new(share(*o.Confidence))
	}
	return public
}

// share keeps three digits, so that a number has no room for an identifier.
func share(value float64) float64 { return math.Round(min(max(value, 0), 1)*1000) / 1000 }
