package jpegls

import (
	"cmp"
	"math/bits"
)

// presets are the coding parameters of C.2.4.1.1, where 0 asks for the default.
type presets struct {
	maxValue, reset int
	thresholds      [3]int
}

// runOrders is the table J: a run's next piece is 2 to this power long.
var runOrders = [32]int{0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 12, 13, 14, 15}

// The statistics of a regular context (A, B, C and N in the standard), and of one that ends a run (A, Nn and N).
type (
	regularContext struct{ magnitude, bias, correction, count int }
	runContext     struct{ magnitude, negatives, count int }
)

// A component's lines have one more sample at each end, which stands for what lies outside the image.
type component struct {
	place       int
	above, line []int32
	runIndex    int
}

// A scan is the state of Annex A's decoder.
type scan struct {
	bitReader
	components []component
	bySample   bool

	maxValue, near, reset int
	step, levels          int // errors come in steps of 2*near+1, and wrap round after this many
	valueBits, escape     int
	regions               []int8 // a gradient's region, -4 to 4, at the gradient plus maxValue

	regular [365]regularContext
	runEnds [2]runContext
}

func (s *scan) configure(p presets, precision, near int) error {
	s.maxValue, s.reset, s.near = cmp.Or(p.maxValue, 1<<precision-1), cmp.Or(p.reset, 64), near
	if s.maxValue >= 1<<precision || near > s.maxValue/2 || s.reset < 3 || s.reset > max(255, s.maxValue) {
		return ErrDamaged
	}
	s.step = 2*near + 1
	s.levels = (s.maxValue+2*near)/s.step + 1
	s.valueBits = bits.Len(uint(s.levels - 1))
	depth := max(2, bits.Len(uint(s.maxValue)))
	s.escape = 2*(depth+max(8, depth)) - s.valueBits - 1

	starts := [5]int{near + 1, 4: s.maxValue + 1} // where regions 1 to 4 start, and the last one ends
	for i, basic := range [3]int{3, 7, 21} {
		usual := (min(s.maxValue, 4095)+128)/256*(basic-i-2) + i + 2 + (2*i+3)*near
		if s.maxValue < 128 {
			usual = max(i+2, basic/(256/(s.maxValue+1))+(2*i+3)*near)
		}
		if usual > s.maxValue || usual < starts[i] {
			usual = starts[i]
		}
		if starts[i+1] = cmp.Or(p.thresholds[i], usual); starts[i+1] < starts[i] || starts[i+1] > s.maxValue {
			return ErrDamaged
		}
	}
	s.regions = make([]int8, 2*s.maxValue+1)
	for region := range int8(4) {
		for gradient := starts[region]; gradient < starts[region+1]; gradient++ {
			s.regions[s.maxValue+gradient], s.regions[s.maxValue-gradient] = region+1, -region-1
		}
	}
	return nil
}

// restart begins the scan, or one of its restart intervals.
func (s *scan) restart(data []byte) {
	s.bitReader = bitReader{data: data}
	magnitude := max(2, (s.levels+32)/64)
	for i := range s.regular {
		s.regular[i] = regularContext{magnitude: magnitude, count: 1}
	}
	s.runEnds = [2]runContext{{magnitude: magnitude, count: 1}, {magnitude: magnitude, count: 1}}
	for i := range s.components {
		c := &s.components[i]
		clear(c.above)
		clear(c.line)
		c.runIndex = 0
	}
}

// decodeLine decodes the next line of each component.
func (s *scan) decodeLine() {
	for i := range s.components {
		c := &s.components[i]
		c.above, c.line = c.line, c.above
		c.line[0], c.above[len(c.above)-1] = c.above[1], c.above[len(c.above)-2]
		if !s.bySample {
			s.decodeAlone(c)
		}
	}
	if s.bySample {
		s.decodeTogether()
	}
}

// contextOf takes the samples to the left (a), above (b), above left (c) and above right (d). 0 starts a run.
func (s *scan) contextOf(a, b, c, d int) int {
	return 81*int(s.regions[s.maxValue+d-b]) + 9*int(s.regions[s.maxValue+b-c]) + int(s.regions[s.maxValue+c-a])
}

// predict is the median of a, b and a+b-c.
func predict(a, b, c int) int { return clamp(a+b-c, min(a, b), max(a, b)) }

// clamp has no branch, which noise would make the processor guess wrongly.
func clamp(value, low, high int) int {
	value -= (value - low) & ((value - low) >> 63)
	return value + (high-value)&((high-value)>>63)
}

func (s *scan) decodeAlone(comp *component) {
	above, line := comp.above, comp.line
	for x, end := 1, len(line)-1; x < end; x++ {
		a, b, c := int(line[x-1]), int(above[x]), int(above[x-1])
		if context := s.contextOf(a, b, c, int(above[x+1])); context != 0 {
			line[x] = s.decodeRegular(context, predict(a, b, c))
			continue
		}
		for stop := x + s.runLength(comp, end-x); x < stop; x++ {
			line[x] = int32(a)
		}
		if x < end {
			b, kind := int(above[x]), 0
			if max(a-b, b-a) <= s.near {
				kind = 1
			}
			line[x] = s.decodeRunEnd(kind, a, b, comp.runIndex)
			comp.runIndex = max(0, comp.runIndex-1)
		}
	}
}

// decodeTogether decodes a line whose components alternate sample by sample, and share their runs (B.3).
func (s *scan) decodeTogether() {
	first := &s.components[0]
	for x, end := 1, len(first.line)-1; x < end; x++ {
		var contexts [maxComponents]int
		for i := range s.components {
			c := &s.components[i]
			contexts[i] = s.contextOf(int(c.line[x-1]), int(c.above[x]), int(c.above[x-1]), int(c.above[x+1]))
		}
		if contexts[0]|contexts[1]|contexts[2]|contexts[3] != 0 {
			for i := range s.components {
				c := &s.components[i]
				c.line[x] = s.decodeRegular(contexts[i], predict(int(c.line[x-1]), int(c.above[x]), int(c.above[x-1])))
			}
			continue
		}
		stop := x + s.runLength(first, end-x)
		for i := range s.components {
			c := &s.components[i]
			a := c.line[x-1]
			for at := x; at < stop; at++ {
				c.line[at] = a
			}
			if stop < end {
				c.line[stop] = s.decodeRunEnd(0, int(a), int(c.above[stop]), first.runIndex)
			}
		}
		if x = stop; x < end {
			first.runIndex = max(0, first.runIndex-1)
		}
	}
}

// order returns the least k for which count<<k reaches magnitude.
func order(count, magnitude int) int {
	k := bits.Len(uint(magnitude)|1) - bits.Len(uint(count)|1)
	k &^= k >> 63
	return k - (count<<(k&63)-magnitude)>>63
}

// decodeRegular follows A.4 to A.6.
func (s *scan) decodeRegular(context, predicted int) int32 {
	flip := context >> 63 // (n ^ flip) - flip negates n in a negative context
	c := &s.regular[(context^flip)-flip]
	predicted = min(max(predicted+(c.correction^flip)-flip, 0), s.maxValue)
	magnitude, bias, count := c.magnitude, c.bias, c.count
	k := order(count, magnitude)
	mapped := s.golomb(k, s.escape, s.valueBits)
	if mapped > 2*s.levels {
		s.invalid, mapped = true, 0
	}
	miss := mapped>>1 ^ -(mapped & 1)
	if k|s.near == 0 {
		miss ^= (2*bias + count - 1) >> 63
	}
	magnitude += (miss ^ miss>>63) - miss>>63
	miss *= s.step
	bias += miss
	if count == s.reset {
		magnitude, bias, count = magnitude>>1, bias>>1, count>>1
	}
	count++
	low, high := (bias+count-1)>>63, -bias>>63 // -1 where the bias has left its range on that side
	c.bias = clamp(bias+count&low-count&high, 1-count, 0)
	c.correction = clamp(c.correction+low-high, -128, 127)
	c.magnitude, c.count = magnitude, count
	return s.wrap(predicted + (miss ^ flip) - flip)
}

func (s *scan) wrap(value int) int32 {
	if uint(value) <= uint(s.maxValue) {
		return int32(value)
	}
	if value < -s.near {
		value += s.levels * s.step
	} else if value > s.maxValue+s.near {
		value -= s.levels * s.step
	}
	return int32(min(max(value, 0), s.maxValue))
}

// runLength follows A.7.1. A run shorter than room is followed by the sample that ends it.
func (s *scan) runLength(c *component, room int) (length int) {
	for s.take(1) == 1 {
		if length += 1 << runOrders[c.runIndex]; length <= room {
			c.runIndex = min(c.runIndex+1, len(runOrders)-1)
		}
		if length >= room {
			return room
		}
	}
	if length += s.take(runOrders[c.runIndex]); length >= room {
		s.invalid = true
		return room
	}
	return length
}

// decodeRunEnd follows A.7.2. The kind is 1 where the samples to the left and above are alike.
func (s *scan) decodeRunEnd(kind, a, b, runIndex int) int32 {
	c := &s.runEnds[kind]
	k := order(c.count, c.magnitude+kind*(c.count>>1))
	mapped := s.golomb(k, s.escape-runOrders[runIndex]-1, s.valueBits)
	if mapped > 2*s.levels {
		s.invalid, mapped = true, 0
	}
	miss, odd := (mapped+kind+1)>>1, (mapped+kind)&1 == 1
	if odd == (k != 0 || 2*c.negatives >= c.count) && miss != 0 {
		miss = -miss
		c.negatives++
	}
	if c.magnitude += (mapped + 1 - kind) >> 1; c.count == s.reset {
		c.magnitude, c.negatives, c.count = c.magnitude>>1, c.negatives>>1, c.count>>1
	}
	c.count++
	switch {
	case kind == 1:
		return s.wrap(a + miss*s.step)
	case a > b:
		return s.wrap(b - miss*s.step)
	}
	return s.wrap(b + miss*s.step)
}
