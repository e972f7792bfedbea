package features

import (
	"bytes"
	"cmp"
	"encoding/json"
	"image"
	"maps"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The limits on an answer. Together they leave it far too little room for the image.
const (
	maxNumbers = 64
	// numberSteps is how finely a number's range is divided, and embeddingSteps each half of [-1, 1].
	numberSteps    = 10_000
	embeddingSteps = 127
	// All embeddings together have at most maxEmbedded values, and one for every pixelsPerValue.
	maxEmbedded    = 2048
	pixelsPerValue = 16
	maxMasks       = 8
	maxLabels      = 32
	// pixelsPerRun is the least mean length of a run of one label. A dithered picture has less.
	pixelsPerRun = 16
)

// A Number lies from Min to Max.
type Number struct {
	Name rings.Code `toml:"name"`
	Min  int        `toml:"min"`
	Max  int        `toml:"max"`
}

// An Embedding is Length values from -1 to 1.
type Embedding struct {
	Name   rings.Code `toml:"name"`
	Length int        `toml:"length"`
}

// A Mask gives each pixel a label from 0 to Labels.
type Mask struct {
	Name   rings.Code `toml:"name"`
	Labels int        `toml:"labels"`
}

var errSchema = fault.New("bad_setting", "[gate.model] does not declare an answer that can be checked",
	"declare up to 64 numbers with min below max, embeddings of up to 2048 values in all, and up to 8 masks of 1 to 32 labels, each under its own lower-case name")

func (m *Model) checkSchema() error {
	var names []rings.Code
	var embedded int
	sound := len(m.Numbers) <= maxNumbers && len(m.Masks) <= maxMasks && m.Timeout >= 0 && m.MemoryBytes >= 0 && m.Version >= 0
	for _, n := range m.Numbers {
		names, sound = append(names, n.Name), sound && n.Min < n.Max
	}
	for _, e := range m.Embeddings {
		embedded += e.Length
		names, sound = append(names, e.Name), sound && e.Length > 0 && e.Length <= maxEmbedded && embedded <= maxEmbedded
	}
	for _, mask := range m.Masks {
		names, sound = append(names, mask.Name), sound && mask.Labels > 0 && mask.Labels <= maxLabels
	}
	for i, name := range names {
		sound = sound && name.Valid() && (glossary.ModelPrefix + name).Valid() && !slices.Contains(names[:i], name)
	}
	if !sound || len(names) == 0 {
		return errSchema
	}
	return nil
}

type answer struct {
	Numbers    map[rings.Code]*float64  `json:"numbers"`
	Embeddings map[rings.Code][]float64 `json:"embeddings"`
	Masks      map[rings.Code][]byte    `json:"masks"`
}

// accept takes an answer that has exactly what was declared, and rounds it, so
// that nothing can ride in its last digits. If it refuses, found is unchanged.
func (m *Model) accept(output []byte, asked request, found *policy.Features) error {
	var got answer
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(output, []byte("\uFEFF"))))
	decoder.DisallowUnknownFields()
	if decoder.Decode(&got) != nil || decoder.More() ||
		len(got.Numbers) != len(m.Numbers) || len(got.Embeddings) != len(m.Embeddings) || len(got.Masks) != len(m.Masks) {
		return ErrAnswer
	}
	numbers, embeddings, labelMaps := measures{}, map[rings.Code][]float32{}, map[rings.Code]policy.LabelMap{}
	for i, n := range m.Numbers {
		value, least, span := got.Numbers[n.Name], float64(n.Min), float64(n.Max)-float64(n.Min)
		if value == nil || *value < least || *value > float64(n.Max) {
			return ErrAnswer.With("number", int64(i+1))
		}
		numbers[glossary.ModelPrefix+n.Name] = least + math.Round((*value-least)/span*numberSteps)*span/numberSteps
	}
	room := asked.pixels() / pixelsPerValue
	for i, e := range m.Embeddings {
		values := got.Embeddings[e.Name]
		if room -= int64(e.Length); room < 0 || len(values) != e.Length || slices.Min(values) < -1 || slices.Max(values) > 1 {
			return ErrAnswer.With("embedding", int64(i+1))
		}
		for _, value := range values {
			embeddings[glossary.ModelPrefix+e.Name] = append(embeddings[glossary.ModelPrefix+e.Name], float32(math.Round(value*embeddingSteps))/embeddingSteps)
		}
	}
	room = asked.pixels() / pixelsPerRun
	for i, mask := range m.Masks {
		labelled, runs := checkMask(got.Masks[mask.Name], mask.Labels, asked)
		if room -= runs; runs == 0 || room < 0 {
			return ErrAnswer.With("mask", int64(i+1))
		}
		labelMaps[glossary.ModelPrefix+mask.Name] = labelled
	}
	maps.Copy(numbers, found.Measures)
	maps.Copy(labelMaps, found.Maps)
	methods := map[rings.Code]int{glossary.Model: cmp.Or(m.Version, 1)}
	maps.Copy(methods, found.Methods)
	found.Measures, found.Embeddings, found.Maps, found.Methods = numbers, embeddings, labelMaps, methods
	return nil
}

// checkMask returns no runs for labels of the wrong size or range, or that spell something.
func checkMask(labels []byte, most int, asked request) (labelled policy.LabelMap, runs int64) {
	if int64(len(labels)) != asked.pixels() || int(slices.Max(labels)) > most {
		return labelled, 0
	}
	// Multiplied, labels that are close become greys that are not.
	picture := image.NewGray(image.Rect(0, 0, asked.Columns, asked.Rows))
	var text burnin.Findings
	err := text.Detect(asked.Frames, func(frame int) ([]*image.Gray, error) {
		for i, label := range labels[frame*len(picture.Pix):][:len(picture.Pix)] {
			picture.Pix[i] = label * 97
		}
		return []*image.Gray{picture}, nil
	})
	if err != nil || len(text.Masks) > 0 {
		return labelled, 0
	}
	labelled = policy.LabelMap{Columns: asked.Columns, Rows: asked.Rows, Frames: asked.Frames}
	for start := 0; start < len(labels); runs++ {
		end := start + 1
		for end < len(labels) && labels[end] == labels[start] {
			end++
		}
		labelled.Append(labels[start], end-start)
		start = end
	}
	return labelled, runs
}
