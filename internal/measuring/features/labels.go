package features

import (
	"image"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// legends says what the labels of each map stand for, from 1. A map of thickness has none.
var legends = map[rings.Code][]string{
	"tissue": {"Fat", "Muscle and organs", "Bone"}, "inside_wall": {"Inside the muscle wall"},
	"layers": {"Nerve fibre layer", "Rest of the retina"}, "lesion": {"Lesion"},
}

func emptyMap(of *pixels.Image) policy.LabelMap {
	return policy.LabelMap{Columns: of.Columns, Rows: of.Rows, Frames: of.Frames}
}

// appendLabels adds a frame to a map.
func appendLabels(to *policy.LabelMap, at func(x, y int) uint8) {
	label, length := at(0, 0), 0
	for y := range to.Rows {
		for x := range to.Columns {
			if next := at(x, y); next != label {
				to.Append(label, length)
				label, length = next, 0
			}
			length++
		}
	}
	to.Append(label, length)
}

func isMasked(masks []image.Rectangle, x, y int) bool {
	return slices.ContainsFunc(masks, image.Pt(x, y).In)
}

func isThickness(name rings.Code) bool {
	return strings.HasPrefix(strings.TrimPrefix(string(name), "device_"), "thickness")
}
