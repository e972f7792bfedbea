package pixels

import (
	"encoding/binary"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

const maxPaletteEntries = 1 << 16

type palette struct {
	first   int // the stored value of the first entry
	entries [][3]uint8
}

func (p *palette) colour(value int) [3]uint8 {
	return p.entries[min(max(value-p.first, 0), len(p.entries)-1)]
}

// darkest returns the value between floor and ceiling that is nearest to black.
func (p *palette) darkest(floor, ceiling int) int {
	brightness := func(value int) int {
		colour := p.colour(value)
		return int(colour[0]) + int(colour[1]) + int(colour[2])
	}
	best := floor
	for value := max(floor, p.first); value <= min(ceiling, p.first+len(p.entries)-1); value++ {
		if brightness(value) < brightness(best) {
			best = value
		}
	}
	return best
}

func readPalette(data *dicom.DataSet, signed bool) (*palette, error) {
	descriptor := data.Ints(tag.RedPaletteColorLookupTableDescriptor)
	if len(descriptor) != 3 {
		return nil, ErrDamaged
	}
	p := &palette{first: int(uint16(descriptor[1])), entries: make([][3]uint8, int(uint16(descriptor[0]-1))+1)}
	if signed {
		p.first = int(int16(p.first))
	}
	for channel := range tag.Tag(3) {
		table, err := readTable(data, channel, len(p.entries), descriptor[2] == 8)
		if err != nil {
			return nil, err
		}
		// Tables of 8 bits are often declared as 16, so the values themselves decide.
		shift := 0
		if slices.Max(table) > 0xFF {
			shift = 8
		}
		for i := range p.entries {
			p.entries[i][channel] = uint8(table[min(i, len(table)-1)] >> shift)
		}
	}
	return p, nil
}

// readTable returns at least one entry of a channel's table, which may be plain or segmented.
func readTable(data *dicom.DataSet, channel tag.Tag, entries int, narrow bool) ([]uint16, error) {
	element := data.Get(tag.RedPaletteColorLookupTableData + channel)
	segmented := element.IsEmpty()
	if segmented {
		element = data.Get(tag.SegmentedRedPaletteColorLookupTableData + channel)
	}
	if element.IsEmpty() || element.Data().Length < 2 {
		return nil, ErrDamaged
	}
	stored := element.Data()
	raw := make([]byte, min(stored.Length, 8*maxPaletteEntries)&^1)
	if err := readAt(stored.Open(), raw, 0); err != nil {
		return nil, err
	}
	var words []uint16
	for pair := range slices.Chunk(raw, 2) {
		if stored.BigEndian {
			slices.Reverse(pair)
		}
		if segmented && narrow || !segmented && len(raw) < 2*entries {
			words = append(words, uint16(pair[0]), uint16(pair[1]))
		} else {
			words = append(words, binary.LittleEndian.Uint16(pair))
		}
	}
	if segmented {
		return expandSegments(words, entries)
	}
	return words, nil
}

// expandSegments follows PS3.3 C.7.9.2, for discrete and linear segments.
func expandSegments(words []uint16, entries int) ([]uint16, error) {
	var table []uint16
	for len(words) >= 3 && len(table) < entries {
		switch kind, length := words[0], int(words[1]); {
		case kind == 0 && length <= len(words)-2:
			table, words = append(table, words[2:2+length]...), words[2+length:]
		case kind == 1 && len(table) > 0:
			from, to := int(table[len(table)-1]), int(words[2])
			for step := 1; step <= length; step++ {
				table = append(table, uint16(from+(to-from)*step/length))
			}
			words = words[3:]
		default:
			return nil, ErrUnsupported
		}
	}
	if len(table) == 0 {
		return nil, ErrDamaged
	}
	return table, nil
}
