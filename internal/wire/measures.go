package wire

import (
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/rings"
)

// A Measure is one number, with what it stands for. It is for research, and is no diagnosis.
type Measure struct {
	glossary.Term
	Version int     `json:"method_version"`
	Value   float64 `json:"value"`
}

// A LabelMap gives each pixel a label, and 0 to the background.
type LabelMap struct {
	Name    rings.Code `json:"name"`
	Columns int        `json:"columns"`
	Rows    int        `json:"rows"`
	Frames  int        `json:"frames"`
	Runs    []byte     `json:"runs" doc:"A label's byte and then a count as an unsigned varint, over and over, in reading order."`
	Legend  []string   `json:"legend,omitempty" doc:"What each label stands for, from 1, in a map that lies over the image."`
	Step    float64    `json:"micrometres_per_label,omitempty" doc:"In a map of thickness, which is seen as on a fundus photo."`
}

// Measurements are what was found in a capture or a series.
type Measurements struct {
	Measures []Measure  `json:"measures"`
	Notes    []Reason   `json:"notes" doc:"Why a measure is missing, or what to know of one."`
	Maps     []LabelMap `json:"maps"`
}

// IsPHI implements phi.Marker.
func (Measurements) IsPHI() {}

// A Trend is one measure of one person over time.
type Trend struct {
	glossary.Term
	Points []TrendPoint `json:"points" doc:"The earliest first."`
}

// IsPHI implements phi.Marker.
func (Trend) IsPHI() {}

// A TrendPoint is one value of a [Trend].
type TrendPoint struct {
	Date    string   `json:"date" doc:"The day of the study, or else of its arrival, as YYYY-MM-DD."`
	Value   float64  `json:"value"`
	Version int      `json:"method_version"`
	Study   rings.ID `json:"study"`
	Capture rings.ID `json:"capture"`
}

// Remeasuring counts the captures in Ring 2 that earlier methods, or an earlier model, have measured.
type Remeasuring struct {
	Outdated int64 `json:"outdated" doc:"Not yet started."`
	UnderWay int64 `json:"under_way"`
	Archived int64 `json:"archived" doc:"They, or slices of their series, are in the archive alone, and have to be restored first."`
	Failed   int64 `json:"failed" doc:"They could not be read, or the model or the agreement failed them, so they keep the measures that they had."`
}

// What a pull of Ring 2 may be for.
const (
	ForResearch rings.Code = "research"
	ForTraining rings.Code = "training"
)
