package jpeg2000

import (
	"math"
	"math/bits"
	"slices"
)

// A block is coded in stripes four rows high. One word describes a column of a stripe. Its low
// 18 bits say which coefficients are significant, three (left, own, right) for each of six rows,
// from the row above the stripe to the one below. The same bits, 32 places up, say which are negative.
// So shifting by 3*row brings a coefficient's neighbourhood to the low nine bits, and its own flags to these:
const (
	significantBit = 4
	visitedBit     = 18 // by this bit-plane's significance pass
	refinedBit     = 19
	negativeBit    = 32 + significantBit

	neighbours = 0x1FF &^ (1 << significantBit)
	everyRow   = 0b001_001_001_001
)

const (
	maxBitPlanes = 30
	// codedPasses is how many passes come before any that bypasses the arithmetic coder.
	codedPasses = 10
)

// segmentEnd returns the pass that starts the next codeword segment (tables D.8 and D.9).
func segmentEnd(style byte, pass int) int {
	switch {
	case style&styleTerminateAll != 0:
		return pass + 1
	case style&styleBypass == 0:
		return math.MaxInt
	case pass < codedPasses:
		return codedPasses
	case pass%3 == 1:
		return pass + 2
	}
	return pass + 1
}

// A blockDecoder follows Annex D. It keeps its buffers from one block to the next.
type blockDecoder struct {
	arithmeticDecoder
	raw      headerReader // bypassed passes are stuffed as packet headers are
	bypassed bool
	causal   bool
	contexts *[512]uint8

	width, height, stride int
	columns               []uint64    // with a border of one all round
	magnitudes            [][4]uint32 // of each column, doubled, and set to the middle of what is still unknown
	joined                []byte
}

func (d *blockDecoder) decode(b *block) error {
	if b.bitPlanes > maxBitPlanes {
		return ErrUnsupported
	}
	style := b.band.plane.style
	d.width, d.height, d.stride = b.area.width(), b.area.height(), b.area.width()+2
	size := d.stride * (ceilDiv(d.height, 4) + 2)
	d.columns, d.magnitudes = slices.Grow(d.columns[:0], size)[:size], slices.Grow(d.magnitudes[:0], size)[:size]
	clear(d.columns)
	clear(d.magnitudes)
	d.contexts, d.causal = &significanceContexts[b.band.highX+2*b.band.highY], style&styleCausal != 0
	for pass, pieces := 0, b.pieces; len(pieces) > 0; {
		end := min(segmentEnd(style, pass), b.passes)
		d.joined = d.joined[:0]
		for at := pass; at < end; pieces = pieces[1:] {
			d.joined, at = append(d.joined, pieces[0].data...), at+pieces[0].passes
		}
		if d.bypassed = style&styleBypass != 0 && pass >= codedPasses && pass%3 != 0; d.bypassed {
			d.raw = headerReader{data: d.joined}
		} else {
			d.start(d.joined)
		}
		for ; pass < end; pass++ {
			if pass == 0 || style&styleReset != 0 {
				d.resetContexts()
			}
			d.decodePass(pass%3, 1<<(b.bitPlanes-1-(pass+2)/3))
			if pass%3 == 0 && style&styleSegmentMarks != 0 && d.uniform(4) != 0b1010 {
				return ErrDamaged
			}
		}
	}
	d.dequantize(b)
	return nil
}

// resetContexts follows table D.7.
func (d *blockDecoder) resetContexts() {
	for i := range d.states {
		d.states[i] = newState(0, 0)
	}
	d.states[0], d.states[runContext], d.states[uniformContext] = newState(4, 0), newState(3, 0), newState(46, 0)
}

func (d *blockDecoder) uniform(n int) (value int) {
	for range n {
		value = value<<1 | int(d.symbol(uniformContext))
	}
	return value
}

// rawBit gives ones past the end, since an encoder may leave out a last 0xFF.
func (d *blockDecoder) rawBit() uint64 {
	if bit := d.raw.take(1); !d.raw.overrun {
		return uint64(bit)
	}
	return 1
}

// decodePass takes the weight of the bit-plane, which is half of what it adds to a doubled magnitude.
func (d *blockDecoder) decodePass(kind int, weight uint32) {
	for y, first := 0, d.stride+1; y < d.height; y, first = y+4, first+d.stride {
		rows := uint64(everyRow) >> (3 * max(0, y+4-d.height))
		switch kind {
		case 0:
			d.cleanUp(first, rows, weight)
		case 1:
			d.propagate(first, rows, weight)
		default:
			d.refine(first, weight)
		}
	}
}

// rowAt divides by three.
func rowAt(shift int) int { return shift * 11 >> 5 & 3 }

// signify reads the sign of a coefficient that has become significant, and tells its neighbours.
func (d *blockDecoder) signify(at, shift int, weight uint32) {
	near := d.columns[at-1 : at+2]
	var negative uint64
	if d.bypassed {
		negative = d.rawBit()
	} else {
		around := near[1] >> (shift & 63)
		prediction := signPredictions[byte(around&0xAA|around>>33&0x55)]
		negative = d.symbol(prediction>>1) ^ uint64(prediction&1)
	}
	d.magnitudes[at][rowAt(shift)] = 3 * weight
	mark := 1 | negative<<32
	own := mark << significantBit << (shift & 63)
	near[0] |= own << 1
	near[1] |= own
	near[2] |= own >> 1
	switch {
	case shift == 0 && !d.causal:
		near, mark = d.columns[at-d.stride-1:at-d.stride+2], mark<<15
	case shift == 9:
		near = d.columns[at+d.stride-1 : at+d.stride+2]
	default:
		return
	}
	near[0] |= mark << 2
	near[1] |= mark << 1
	near[2] |= mark
}

// propagate is the significance pass over one stripe (D.3.1).
func (d *blockDecoder) propagate(first int, rows uint64, weight uint32) {
	columns := d.columns[first : first+d.width]
	for x, column := range columns {
		if column == 0 {
			continue
		}
		open, inRow := rows&^(column>>significantBit), column|column>>1|column>>2
		var visited uint64
		for due := (inRow | inRow>>3 | inRow>>6) & open; due != 0; {
			shift, row := bits.TrailingZeros64(due), due&-due
			due, visited = due^row, visited|row
			var bit uint64
			if d.bypassed {
				bit = d.rawBit()
			} else {
				bit = d.symbol(d.contexts[columns[x]>>(shift&63)&0x1FF])
			}
			if bit != 0 {
				d.signify(first+x, shift, weight)
				due |= row << 3 & open
			}
		}
		columns[x] |= visited << visitedBit
	}
}

// refine is the magnitude refinement pass over one stripe (D.3.3).
func (d *blockDecoder) refine(first int, weight uint32) {
	columns := d.columns[first : first+d.width]
	for x, column := range columns {
		due := column >> significantBit &^ (column >> visitedBit) & everyRow
		if due == 0 {
			continue
		}
		columns[x] |= due << refinedBit
		for magnitudes := &d.magnitudes[first+x]; due != 0; due &= due - 1 {
			shift := bits.TrailingZeros64(due)
			var bit uint64
			if d.bypassed {
				bit = d.rawBit()
			} else {
				around := column >> (shift & 63)
				again, crowded := around>>refinedBit&1, (around&neighbours+0x1FF)>>9
				bit = d.symbol(refinementContexts + uint8(again+(again|crowded)))
			}
			magnitudes[rowAt(shift)] += (2*uint32(bit) - 1) * weight
		}
	}
}

// cleanUp is the last pass of a bit-plane over one stripe (D.3.4).
func (d *blockDecoder) cleanUp(first int, rows uint64, weight uint32) {
	columns := d.columns[first : first+d.width]
	for x, column := range columns {
		due := rows &^ (column>>significantBit | column>>visitedBit)
		if column == 0 && rows == everyRow {
			if d.symbol(runContext) == 0 {
				continue
			}
			shift := 3 * d.uniform(2)
			d.signify(first+x, shift, weight)
			due &^= 2<<(shift&63) - 1
		}
		for ; due != 0; due &= due - 1 {
			if shift := bits.TrailingZeros64(due); d.symbol(d.contexts[columns[x]>>(shift&63)&0x1FF]) != 0 {
				d.signify(first+x, shift, weight)
			}
		}
		columns[x] &^= everyRow << visitedBit
	}
}

// dequantize puts the block's coefficients in its plane (E.1, H.1).
func (d *blockDecoder) dequantize(b *block) {
	p, step := b.band.plane, b.band.step/2
	if p.regionShift > 0 {
		for i := range d.magnitudes {
			for row, magnitude := range d.magnitudes[i] {
				if lowered := magnitude >> p.regionShift; lowered > 1 {
					d.magnitudes[i][row] = lowered
				}
			}
		}
	}
	for y := range d.height {
		first, row, to := (y/4+1)*d.stride+1, y&3, b.band.origin+b.area.x0+(b.area.y0+y)*b.band.stride
		columns := d.columns[first : first+d.width]
		magnitudes, toSign := d.magnitudes[first:][:len(columns)], (63-negativeBit-3*row)&63
		if p.reversible {
			into := p.ints[to:][:len(columns)]
			for x, column := range columns {
				sign := int32(int64(column<<toSign) >> 63)
				into[x] = (int32(magnitudes[x][row]>>1) ^ sign) - sign
			}
			continue
		}
		into := p.floats[to:][:len(columns)]
		for x, column := range columns {
			sign := int32(int64(column<<toSign) >> 63)
			into[x] = float32((int32(magnitudes[x][row])^sign)-sign) * step
		}
	}
}
