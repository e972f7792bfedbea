package policy

import (
	"encoding/binary"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/rings"
)

// Features stand for an image in Ring 2.
type Features struct {
	Measures   map[rings.Code]float64
	Embeddings map[rings.Code][]float32
	// Maps keep an image's shapes, so they leave Ring 1 only where the image could.
	Maps map[rings.Code]LabelMap
	// Methods has the version of each method that was used, and Notes the codes of what it could not measure.
	Methods map[rings.Code]int
	Notes   []rings.Code
}

// A LabelMap gives each pixel of an image a label, such as its kind of tissue.
type LabelMap struct {
	Columns int `json:"columns"`
	Rows    int `json:"rows"`
	Frames  int `json:"frames"`
	// Runs is a label's byte and then a count as an unsigned varint, over and over, in reading order.
	Runs []byte `json:"runs"`
}

// Append labels the next count pixels. Past what Ring 2 takes it does nothing, and the gate holds the map.
func (m *LabelMap) Append(label uint8, count int) {
	if len(m.Runs) <= maxImageBytes {
		m.Runs = binary.AppendUvarint(append(m.Runs, label), uint64(count))
	}
}

const maxImageBytes = ring2doc.MaxImageBytes

func convertMaps(labelled map[rings.Code]LabelMap) map[rings.Code]ring2doc.Map {
	converted := make(map[rings.Code]ring2doc.Map, len(labelled))
	for name, labels := range labelled {
		converted[name] = ring2doc.Map(labels)
	}
	return converted
}
