// Package vector holds the loops over rows of 8- and 16-bit samples. Each runs as AVX2 or NEON where the processor
// has it, and as plain Go elsewhere and on the end of a row. Both give the same integers.
//
// Start with [Layout.Unpack], whose samples the others take. No sum overflows on fewer than 2³⁰ samples.
package vector

import (
	"encoding/binary"
	"math"
	"slices"
)

const (
	// block is how many samples the assembly takes at a time.
	block = 16
	// longest is the most that it takes in one call, which keeps its narrow lanes from overflowing.
	longest = 8192
)

// lead returns how many of the next n samples the assembly takes.
func lead(n int) int {
	if !accelerated {
		return 0
	}
	return min(n&^(block-1), longest)
}

// A Layout says where a stored value lies in a little-endian word of one or two bytes.
type Layout struct {
	Bytes, BitsStored, HighBit int
	Signed                     bool
}

// Offset is a stored value less its sample. It is zero but for 16 unsigned bits, which an int16 cannot hold.
func (l Layout) Offset() int {
	if !l.Signed && l.BitsStored == 16 {
		return -math.MinInt16
	}
	return 0
}

// Unpack fills samples from the first words of raw.
func (l Layout) Unpack(samples []int16, raw []byte) {
	// Shifting left drops the bits above the high bit, and shifting back drops those below the stored ones.
	// To flip the sign bit and then subtract it extends it.
	left, right, sign := 15-l.HighBit, 16-l.BitsStored, 0
	if l.Signed {
		sign = 1 << (l.BitsStored - 1)
	}
	less := sign + l.Offset()
	raw = raw[:len(samples)*l.Bytes]
	for n := lead(len(samples)); n > 0; n = lead(len(samples)) {
		unpackBlocks(samples[:n], raw, l.Bytes, left, right, sign, less)
		samples, raw = samples[n:], raw[n*l.Bytes:]
	}
	for i := range samples {
		word := uint16(raw[i*l.Bytes])
		if l.Bytes == 2 {
			word = binary.LittleEndian.Uint16(raw[2*i:])
		}
		samples[i] = int16((word<<(left&15)>>(right&15) ^ uint16(sign)) - uint16(less))
	}
}

// SwapBytes reverses each whole word of size bytes.
func SwapBytes(words []byte, size int) {
	if size == 2 || size == 4 || size == 8 {
		var order [16]byte
		for i := range order {
			order[i] = byte(i ^ (size - 1))
		}
		for n := 2 * lead(len(words)/2); n > 0; n = 2 * lead(len(words)/2) {
			shuffleBlocks(words[:n], &order)
			words = words[n:]
		}
	}
	for ; size > 1 && len(words) >= size; words = words[size:] {
		slices.Reverse(words[:size])
	}
}
