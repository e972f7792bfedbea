package pixels

import (
	"encoding/binary"
	"image"
	"math"
)

// A Frame is one decoded frame: samples interleaved and little-endian, a single bit in a byte.
type Frame struct {
	*Image
	Data []byte
}

// Bounds returns the whole frame.
func (f Format) Bounds() image.Rectangle { return image.Rect(0, 0, f.Columns, f.Rows) }

// Range returns the lowest and the highest value that a sample can hold.
func (f Format) Range() (floor, ceiling float64) {
	levels := math.Exp2(float64(f.BitsStored))
	switch {
	case f.Float:
		return math.Inf(-1), math.Inf(1)
	case f.Signed:
		return -levels / 2, levels/2 - 1
	}
	return 0, levels - 1
}

// Row fills into with the stored values of one channel of row y.
func (f *Frame) Row(into []float64, y, channel int) {
	size, stride := f.sampleBytes(), f.pixelBytes()
	raw := f.Data[y*f.Columns*stride+channel*size:]
	// Shifting left drops the bits above the high bit, and shifting back drops those below the stored ones.
	left, right := uint(31-f.HighBit)&31, uint(32-f.BitsStored)&31
	signed, float := f.Signed, f.Float
	if size == 2 && stride == 2 && !float { // nearly every CT, MR and radiograph
		greyRow(into, raw, left, right, signed)
		return
	}
	for x := range into {
		var word uint32
		switch sample := raw[x*stride:]; size {
		case 1:
			word = uint32(sample[0])
		case 2:
			word = uint32(binary.LittleEndian.Uint16(sample))
		case 4:
			word = binary.LittleEndian.Uint32(sample)
		default:
			into[x] = math.Float64frombits(binary.LittleEndian.Uint64(sample))
			continue
		}
		switch {
		case float:
			into[x] = float64(math.Float32frombits(word))
		case signed:
			into[x] = float64(int32(word<<left) >> right)
		default:
			into[x] = float64(word << left >> right)
		}
	}
}

func greyRow(into []float64, raw []byte, left, right uint, signed bool) {
	// Four at a time, where every bit is the value's.
	for ; left == 16 && right == 16 && len(into) >= 4 && len(raw) >= 8; into, raw = into[4:], raw[8:] {
		if w := binary.LittleEndian.Uint64(raw); signed {
			into[0], into[1], into[2], into[3] = float64(int16(w)), float64(int16(w>>16)), float64(int16(w>>32)), float64(int16(w>>48))
		} else {
			into[0], into[1], into[2], into[3] = float64(uint16(w)), float64(uint16(w>>16)), float64(uint16(w>>32)), float64(uint16(w>>48))
		}
	}
	// A mask undoes the sign's extension, which spares a branch for each pixel.
	keep := int32(-1)
	if !signed {
		keep = int32(^uint32(0) >> right)
	}
	for x := 0; x < len(into) && len(raw) >= 2; x, raw = x+1, raw[2:] {
		into[x] = float64(int32(uint32(binary.LittleEndian.Uint16(raw))<<(left&31)) >> (right & 31) & keep)
	}
}

// Blacken paints boxes in whatever the frame's colour model shows as black.
func (f *Frame) Blacken(boxes []image.Rectangle) {
	if len(boxes) == 0 {
		return
	}
	black := f.black()
	for _, box := range boxes {
		box = box.Intersect(f.Bounds())
		for y := box.Min.Y; y < box.Max.Y; y++ {
			row := f.Data[(y*f.Columns+box.Min.X)*len(black):][:box.Dx()*len(black)]
			for filled := copy(row, black); filled < len(row); {
				filled += copy(row[filled:], row[:filled])
			}
		}
	}
}

// black returns the bytes of one black pixel.
func (f *Frame) black() (pixel []byte) {
	floor, ceiling := f.Range()
	if f.Float {
		seen := f.levels()
		floor, ceiling = seen.low, seen.high
	}
	values := []float64{floor, floor, floor}
	switch {
	case f.palette != nil:
		values[0] = float64(f.palette.darkest(int(floor), int(ceiling)))
	case f.Photometric == YBRFull:
		values[1], values[2] = (floor+ceiling+1)/2, (floor+ceiling+1)/2
	case f.inverted:
		values[0] = ceiling
	}
	for _, value := range values[:f.Samples] {
		word := uint64(int64(value)) << (f.HighBit + 1 - f.BitsStored)
		if f.Float && f.BitsAllocated == 32 {
			word = uint64(math.Float32bits(float32(value)))
		} else if f.Float {
			word = math.Float64bits(value)
		}
		pixel = binary.LittleEndian.AppendUint64(pixel, word)[:len(pixel)+f.sampleBytes()]
	}
	return pixel
}
