package quality

import (
	"encoding/binary"
	"math"
	"strings"

	"github.com/ringfence/ringfence/internal/dicom"
	"github.com/ringfence/ringfence/internal/fault"
)

const (
	leastSide = 3
	// mostColumns is what the attribute can hold in a valid file. It bounds our memory.
	mostColumns = math.MaxUint16
)

// A channel is the one that carries an image's brightness: its grey, green or luma.
type channel struct {
	pixels         *dicom.Pixels
	floor, ceiling float64 // the ends of the stored range

	start, frameBytes int64
	raw               []byte // one stored row
	offsets           []int  // of each column's sample in raw
}

func newChannel(p *dicom.Pixels) (*channel, bool) {
	size := p.BitsAllocated / 8
	readable := size == 4 || p.Float && size == 8 || !p.Float && (size == 1 || size == 2)
	if !readable || p.Rows < leastSide || p.Columns < leastSide || p.Columns > mostColumns {
		return nil, false
	}
	// perPixel is the samples stored for a pixel, and place finds a column's sample in a row.
	perPixel, plane, place := p.Samples, 0, func(x int) int { return x }
	switch {
	case p.Samples == 1 && strings.HasPrefix(p.Photometric, "MONOCHROME"):
	case p.Samples != 3:
		return nil, false
	case p.Photometric == "RGB":
		plane = 1
		if !p.Planar {
			place = func(x int) int { return 3*x + 1 }
		}
	case p.Photometric == "YBR_FULL":
		if !p.Planar {
			place = func(x int) int { return 3 * x }
		}
	case p.Photometric == "YBR_FULL_422" && !p.Planar && p.Columns%2 == 0:
		perPixel, place = 2, func(x int) int { return x/2*4 + x%2 }
	default:
		return nil, false
	}

	planeBytes := int64(p.Rows) * int64(p.Columns) * int64(size)
	c := &channel{pixels: p, frameBytes: planeBytes * int64(perPixel), offsets: make([]int, p.Columns)}
	if p.Planar {
		c.start, perPixel = int64(plane)*planeBytes, 1
	}
	c.raw = make([]byte, p.Columns*perPixel*size)
	for x := range c.offsets {
		c.offsets[x] = place(x) * size
	}
	switch levels := math.Exp2(float64(p.BitsStored)); {
	case p.Float:
		c.floor, c.ceiling = math.Inf(-1), math.Inf(1)
	case p.Signed:
		c.floor, c.ceiling = -levels/2, levels/2-1
	default:
		c.floor, c.ceiling = 0, levels-1
	}
	return c, true
}

func (c *channel) readRow(into []float64, frame, row int) error {
	offset := c.start + int64(frame)*c.frameBytes + int64(row)*int64(len(c.raw))
	if n, err := c.pixels.Data.ReadAt(c.raw, offset); n < len(c.raw) {
		return fault.Wrap(err, "read pixels")
	}
	p := c.pixels
	// Shifting left drops the bits above the high bit, and shifting back drops those below the stored ones.
	left, right := uint(31-p.HighBit)&31, uint(32-p.BitsStored)&31
	little := p.Order == binary.LittleEndian
	for x, at := range c.offsets {
		var word uint32
		switch sample := c.raw[at:]; {
		case p.BitsAllocated == 16 && little:
			word = uint32(binary.LittleEndian.Uint16(sample))
		case p.BitsAllocated == 16:
			word = uint32(binary.BigEndian.Uint16(sample))
		case p.BitsAllocated == 8:
			word = uint32(sample[0])
		case p.BitsAllocated == 32:
			word = p.Order.Uint32(sample)
		default:
			into[x] = math.Float64frombits(p.Order.Uint64(sample))
			continue
		}
		switch {
		case p.Float:
			into[x] = float64(math.Float32frombits(word))
		case p.Signed:
			into[x] = float64(int32(word<<left) >> right)
		default:
			into[x] = float64(word << left >> right)
		}
	}
	return nil
}
