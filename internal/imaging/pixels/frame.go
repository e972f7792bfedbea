package pixels

import (
	"encoding/binary"
	"image"
	"math"

	"github.com/ringfence/ringfence/internal/imaging/vector"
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

// Layout reports whether a pixel is one integer of at most 16 bits, as in nearly every CT, MR and radiograph.
func (f Format) Layout() (_ vector.Layout, ok bool) {
	return vector.Layout{Bytes: f.sampleBytes(), BitsStored: f.BitsStored, HighBit: f.HighBit, Signed: f.Signed},
		f.Samples == 1 && f.BitsAllocated <= 16
}

// Unpack fills into with the samples of row y, in a frame that has a [Format.Layout].
func (f *Frame) Unpack(into []int16, y int) {
	layout, _ := f.Layout()
	layout.Unpack(into, f.Data[y*f.Columns*layout.Bytes:])
}

// Row fills into with the stored values of one channel of row y.
func (f *Frame) Row(into []float64, y, channel int) {
	size, stride := f.sampleBytes(), f.pixelBytes()
	raw := f.Data[y*f.Columns*stride+channel*size:]
	// Shifting left drops the bits above the high bit, and shifting back drops those below the stored ones.
	left, right := uint(31-f.HighBit)&31, uint(32-f.BitsStored)&31
	signed, float := f.Signed, f.Float
	if layout, ok := f.Layout(); ok {
		var part [256]int16
		for offset := layout.Offset(); len(into) > 0; {
			samples := part[:min(len(part), len(into))]
			layout.Unpack(samples, raw)
			for x, sample := range samples {
				into[x] = float64(int(sample) + offset)
			}
			into, raw = into[len(samples):], raw[len(samples)*size:]
		}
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

// Sample returns the stored value of one pixel's first channel. Where most of a row is wanted, [Frame.Row] is faster.
func (f *Frame) Sample(x, y int) float64 {
	if f.BitsAllocated != 16 || f.Samples != 1 {
		return f.anySample(x, y)
	}
	word := uint32(binary.LittleEndian.Uint16(f.Data[2*(y*f.Columns+x):])) << (uint(31-f.HighBit) & 31)
	if right := uint(32-f.BitsStored) & 31; f.Signed {
		return float64(int32(word) >> right)
	}
	return float64(word >> (uint(32-f.BitsStored) & 31))
}

func (f *Frame) anySample(x, y int) float64 {
	row := make([]float64, x+1)
	f.Row(row, y, 0)
	return row[x]
}

// Blacken paints boxes in whatever the frame's colour model shows as black.
func (f *Frame) Blacken(boxes []image.Rectangle) {
	if len(boxes) > 0 {
		f.paint(boxes, f.black())
	}
}

// Fill gives every sample in boxes a stored value, or the nearest that it can hold.
func (f *Frame) Fill(boxes []image.Rectangle, value float64) {
	if floor, ceiling := f.Range(); !f.Float {
		value = min(max(math.Round(value), floor), ceiling)
	}
	f.paint(boxes, f.pixelOf([]float64{value, value, value}))
}

func (f *Frame) paint(boxes []image.Rectangle, pixel []byte) {
	for _, box := range boxes {
		box = box.Intersect(f.Bounds())
		for y := box.Min.Y; y < box.Max.Y; y++ {
			row := f.Data[(y*f.Columns+box.Min.X)*len(pixel):][:box.Dx()*len(pixel)]
			for filled := copy(row, pixel); filled < len(row); {
				filled += copy(row[filled:], row[:filled])
			}
		}
	}
}

// black returns the bytes of one black pixel.
func (f *Frame) black() []byte {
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
	return f.pixelOf(values)
}

func (f *Frame) pixelOf(values []float64) (pixel []byte) {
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
