package display

import (
	"cmp"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const (
	linearExact rings.Code = "linear_exact"
	sigmoid     rings.Code = "sigmoid"

	mostEntries = 1 << 16
	mostWindows = 16
)

// A table is a lookup table that has at least one entry.
type table struct {
	first   int
	entries []uint16
	// levels are the entries, from 0 to 255.
	levels []byte
}

// tables keeps each that has been read, by its item, since frames share them.
type tables map[*dicom.DataSet]*table

// of returns nil for a damaged table. signed is of the values that it takes.
func (all tables) of(item *dicom.DataSet, signed bool) *table {
	if _, known := all[item]; !known {
		all[item] = readTable(item, signed)
	}
	return all[item]
}

func readTable(item *dicom.DataSet, signed bool) *table {
	descriptor := item.Ints(tag.LUTDescriptor)
	if len(descriptor) != 3 {
		return nil
	}
	// The standard writes 65,536 entries as 0, and a file's VR cannot be trusted for the sign.
	count, t := int(uint16(descriptor[0]-1))+1, &table{first: int(uint16(descriptor[1]))}
	if signed || descriptor[1] < 0 {
		t.first = int(int16(t.first))
	}
	switch raw := bytesOf(item.Get(tag.LUTData), 2*mostEntries); {
	case len(raw) >= 2*count:
		t.entries = make([]uint16, count)
		_, _ = binary.Decode(raw, binary.LittleEndian, t.entries) // raw is long enough
	case len(raw) >= count && descriptor[2] <= 8:
		for _, entry := range raw[:count] {
			t.entries = append(t.entries, uint16(entry))
		}
	default:
		return nil
	}
	white := 1<<min(max(descriptor[2], 8), 16) - 1
	for highest := int(slices.Max(t.entries)); white < highest; {
		white = 2*white + 1 // entries are often wider than declared
	}
	for _, entry := range t.entries {
		t.levels = append(t.levels, byte((255*int(entry)+white/2)/white))
	}
	return t
}

// bytesOf returns the start of a value with its words little-endian, or nil if it cannot be read.
func bytesOf(element *dicom.Element, limit int64) []byte {
	if element == nil {
		return nil
	}
	stored := element.Data()
	raw := make([]byte, min(stored.Length, limit))
	if _, err := io.ReadFull(stored.Open(), raw); err != nil {
		return nil
	}
	if stored.BigEndian && element.VR != dicom.OB {
		for word := range slices.Chunk(raw, 2) {
			slices.Reverse(word)
		}
	}
	return raw
}

// entryFor returns the index for a value. What is beyond an end of the table gets that end.
func entryFor(value float64, first, count int) int {
	if at := math.Floor(value) - float64(first); at > 0 {
		return int(min(at, float64(count-1)))
	}
	return 0
}

// readVOI reads which values are of interest. A table comes before a window, which is then one to choose.
func (all tables) readVOI(voi *dicom.DataSet, signed bool, look *wire.Look) {
	items := voi.Items(tag.VOILUTSequence)
	if len(items) > 0 {
		if t := all.of(items[0], signed); t != nil {
			look.Table = &wire.GreyTable{First: t.first, Levels: t.levels}
		}
		omitIf(look, look.Table == nil, "A damaged table of greys")
		omitIf(look, len(items) > 1, "Other tables of greys")
	}
	switch function := voi.Text(tag.VOILUTFunction); function {
	case "SIGMOID":
		look.Function = sigmoid
	case "LINEAR_EXACT":
		look.Function = linearExact
	default:
		omitIf(look, function != "" && function != "LINEAR", "An unknown shape of window")
	}
	count := min(len(voi.Floats(tag.WindowCenter)), len(voi.Floats(tag.WindowWidth)), mostWindows)
	centres, widths := numbers(voi, tag.WindowCenter, count), numbers(voi, tag.WindowWidth, count)
	names := append(voi.Texts(tag.WindowCenterWidthExplanation), make([]string, count)...)
	for i := range min(len(centres), len(widths)) {
		window := []float64{centres[i], widths[i]}
		if widths[i] <= 0 {
			continue
		}
		if look.Window != nil || look.Table != nil {
			look.Windows = append(look.Windows, wire.Window{Name: cmp.Or(label(names[i]), "Window "+strconv.Itoa(i+1)), Window: window})
		}
		if look.Window == nil {
			look.Window = window
		}
	}
}

// readPresentation reads the last step. INVERSE says again what MONOCHROME1 says, so the two do not cancel.
func (all tables) readPresentation(data *dicom.DataSet, look *wire.Look) {
	shape := data.Text(tag.PresentationLUTShape)
	look.Inverted = look.Inverted || shape == "INVERSE"
	omitIf(look, !slices.Contains([]string{"", "IDENTITY", "INVERSE"}, shape), "A curve for film")
	item := data.Item(tag.PresentationLUTSequence)
	if item == nil {
		return
	}
	t := all.of(item, false)
	omitIf(look, t == nil, "A damaged table of greys")
	for level := 0; t != nil && level < 256; level++ {
		look.Curve = append(look.Curve, t.levels[(level*(len(t.levels)-1)+127)/255])
	}
}
