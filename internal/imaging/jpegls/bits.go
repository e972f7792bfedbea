package jpegls

import (
	"math/bits"
	"slices"
)

// A bitReader reads the data between two markers, in which a byte after 0xFF holds seven bits.
// Past the end it gives zeros, so that callers need ask only once a line whether it failed.
type bitReader struct {
	data    []byte
	window  uint64 // the next bits, from the top down
	count   int    // how many of them are real; negative after reading past the end
	stuffed bool   // the last byte was 0xFF
	invalid bool   // a code was one that no encoder writes
}

func (r *bitReader) failed() bool { return r.invalid || r.count < 0 }

// exhausted reports whether only padding is left.
func (r *bitReader) exhausted() bool {
	return r.window<<7 == 0 && !slices.ContainsFunc(r.data, func(b byte) bool { return b != 0 })
}

func (r *bitReader) fill() {
	window, count, stuffed, data := r.window, r.count, r.stuffed, r.data
	for ; count <= 56 && len(data) > 0; data = data[1:] {
		if count += 8; stuffed {
			count--
		}
		window |= uint64(data[0]) << ((64 - count) & 63)
		stuffed = data[0] == 0xFF
	}
	r.window, r.count, r.stuffed, r.data = window, count, stuffed, data
}

// take returns the next n bits, at most 32.
func (r *bitReader) take(n int) int {
	if r.count < n {
		r.fill()
	}
	value := r.window >> 1 >> ((63 - n) & 63)
	r.window <<= n & 63
	r.count -= n
	return int(value)
}

// golomb reads a code of order k (A.5.3). After escape zeros, the value follows in valueBits.
func (r *bitReader) golomb(k, escape, valueBits int) int {
	if r.count < 32 {
		r.fill()
	}
	zeros := bits.LeadingZeros64(r.window)
	if size := zeros + 1 + k; zeros < escape && size <= r.count {
		rest := r.window << (zeros & 63) << 1
		r.window, r.count = rest<<(k&63), r.count-size
		return zeros<<(k&63) | int(rest>>1>>((63-k)&63))
	}
	for zeros = 0; r.take(1) == 0; zeros++ {
		if zeros >= escape {
			r.invalid = true
			return 0
		}
	}
	if zeros < escape {
		return zeros<<k | r.take(k)
	}
	return r.take(valueBits) + 1
}
