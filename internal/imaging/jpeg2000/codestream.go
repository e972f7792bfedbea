package jpeg2000

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

// The markers of Annex A, each of which follows a 0xFF.
const (
	markSOC = 0x4F
	markSIZ = 0x51
	markCOD = 0x52
	markCOC = 0x53
	markTLM = 0x55
	markPLM = 0x57
	markPLT = 0x58
	markQCD = 0x5C
	markQCC = 0x5D
	markRGN = 0x5E
	markPOC = 0x5F
	markPPM = 0x60
	markPPT = 0x61
	markCRG = 0x63
	markCOM = 0x64
	markSOT = 0x90
	markSOP = 0x91
	markEPH = 0x92
	markSOD = 0x93
	markEOC = 0xD9
)

// maxSegments is more than a header needs: 256 of packed headers, and a few for each component.
const maxSegments = 1024

type segment struct {
	marker byte
	body   []byte
}

// A codestream is what the main header says.
type codestream struct {
	Header
	area, firstTile box // on the reference grid
	tilesAcross     int
	tileCount       int
	spacing         [maxComponents]struct{ x, y int }
	defaults        parameters
	packed          []byte // every tile-part's packet headers, or nil if they stand elsewhere
	rest            []byte
}

// A codedTile is the sum of a tile's parts.
type codedTile struct {
	segments        []segment
	packed          []byte // the packet headers, or nil if they stand in the data
	data            []byte
	parts, expected int
}

func word(b []byte) int { return int(binary.BigEndian.Uint16(b)) }
func long(b []byte) int { return int(binary.BigEndian.Uint32(b)) }

func startsWith(data []byte, marker byte) bool {
	return len(data) >= 2 && data[0] == 0xFF && data[1] == marker
}

func readMainHeader(stream []byte) (*codestream, error) {
	stream, err := unbox(stream)
	if err != nil {
		return nil, err
	}
	if !startsWith(stream, markSOC) {
		return nil, ErrDamaged
	}
	marker, size, rest, ok := jpegseg.Cut(stream[2:])
	if !ok || marker != markSIZ {
		return nil, ErrDamaged
	}
	c := new(codestream)
	if err := c.readSize(size); err != nil {
		return nil, err
	}
	segments, rest, err := readSegments(nil, rest, markSOT)
	if err != nil {
		return nil, err
	}
	c.rest, c.packed = rest, joinPacked(nil, segments, markPPM)
	if err := c.defaults.apply(segments, c.Components); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *codestream) readSize(body []byte) error {
	if len(body) < 39 || len(body) != 36+3*word(body[34:]) {
		return ErrDamaged
	}
	c.area = box{long(body[10:]), long(body[14:]), long(body[2:]), long(body[6:])}
	x, y := long(body[26:]), long(body[30:])
	c.firstTile = box{x, y, x + long(body[18:]), y + long(body[22:])}
	if c.area.within(c.firstTile).empty() || x > c.area.x0 || y > c.area.y0 {
		return ErrDamaged
	}
	across, down := ceilDiv(c.area.x1-x, c.firstTile.width()), ceilDiv(c.area.y1-y, c.firstTile.height())
	if across > 0xFFFF/down {
		return ErrDamaged
	}
	c.tilesAcross, c.tileCount = across, across*down
	c.Components, c.Precision, c.Signed = word(body[34:]), int(body[36]&0x7F)+1, body[36] >= 0x80
	if extended := body[0]&0xC0 != 0; extended || c.Components > maxComponents || c.Precision > 16 {
		return ErrUnsupported
	}
	for i := range c.Components {
		depth, dx, dy := body[36+3*i], int(body[37+3*i]), int(body[38+3*i])
		if c.spacing[i].x, c.spacing[i].y = dx, dy; dx == 0 || dy == 0 {
			return ErrDamaged
		}
		if depth != body[36] || dx%c.spacing[0].x != 0 || dy%c.spacing[0].y != 0 {
			return ErrUnsupported
		}
	}
	first := c.area.sampled(c.spacing[0].x, c.spacing[0].y)
	if c.Width, c.Height = first.width(), first.height(); first.empty() {
		return ErrDamaged
	}
	return nil
}

// readSegments appends those that matter to decoding, up to the marker that ends a header.
func readSegments(segments []segment, data []byte, end byte) (_ []segment, rest []byte, _ error) {
	for !startsWith(data, end) {
		marker, body, rest, ok := jpegseg.Cut(data)
		if data = rest; !ok {
			return nil, nil, ErrDamaged
		}
		switch marker {
		case markTLM, markPLM, markPLT, markCRG, markCOM:
		case markCOD, markCOC, markQCD, markQCC, markRGN, markPOC, markPPM, markPPT:
			if len(body) == 0 || len(segments) >= maxSegments {
				return nil, nil, ErrDamaged
			}
			segments = append(segments, segment{marker, body})
		case markSOC, markSIZ, markSOT, markSOP, markEPH, markSOD, markEOC:
			return nil, nil, ErrDamaged
		default:
			return nil, nil, ErrUnsupported
		}
	}
	return segments, data, nil
}

// joinPacked appends one header's packed packet headers, in the order that their first bytes give.
func joinPacked(packed []byte, segments []segment, marker byte) []byte {
	segments = slices.DeleteFunc(slices.Clone(segments), func(s segment) bool { return s.marker != marker })
	slices.SortStableFunc(segments, func(a, b segment) int { return cmp.Compare(a.body[0], b.body[0]) })
	for _, s := range segments {
		packed = append(packed, s.body[1:]...)
	}
	return packed
}

// readTiles gathers the tile-parts. It wants them all, and the closing marker.
func (c *codestream) readTiles() ([]codedTile, error) {
	const leastPart = 14
	if c.tileCount > len(c.rest)/leastPart {
		return nil, ErrDamaged
	}
	tiles := make([]codedTile, c.tileCount)
	for !startsWith(c.rest, markEOC) {
		marker, body, _, ok := jpegseg.Cut(c.rest)
		if !ok || marker != markSOT || len(body) != 8 || word(body) >= len(tiles) {
			return nil, ErrDamaged
		}
		t, size := &tiles[word(body)], long(body[2:])
		if size == 0 { // the last part, which runs to the closing marker
			size = bytes.LastIndex(c.rest, []byte{0xFF, markEOC})
		}
		if size < leastPart || size > len(c.rest) || int(body[6]) != t.parts {
			return nil, ErrDamaged
		}
		t.parts, t.expected = t.parts+1, max(t.expected, int(body[7]))
		if err := c.readPart(t, c.rest[12:size:size]); err != nil {
			return nil, err
		}
		c.rest = c.rest[size:]
	}
	if slices.ContainsFunc(tiles, func(t codedTile) bool { return t.parts < max(1, t.expected) }) {
		return nil, ErrDamaged
	}
	return tiles, nil
}

func (c *codestream) readPart(t *codedTile, part []byte) (err error) {
	known := len(t.segments)
	if t.segments, part, err = readSegments(t.segments, part, markSOD); err != nil {
		return err
	}
	t.packed = joinPacked(t.packed, t.segments[known:], markPPT)
	if c.packed != nil {
		if len(c.packed) < 4 || long(c.packed) > len(c.packed)-4 {
			return ErrDamaged
		}
		end := 4 + long(c.packed)
		t.packed, c.packed = append(t.packed, c.packed[4:end]...), c.packed[end:]
	}
	if t.data == nil {
		t.data = part[2:] // which has no spare capacity, so a second part cannot overwrite the stream
	} else {
		t.data = append(t.data, part[2:]...)
	}
	return nil
}
