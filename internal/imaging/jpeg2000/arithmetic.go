package jpeg2000

import "math/bits"

// estimates is table C.2: the odds of the less likely symbol, the states that follow the more
// and the less likely one, and whether the latter swaps the two.
var estimates = [47]struct{ odds, afterMore, afterLess, swap uint64 }{
	{0x5601, 1, 1, 1}, {0x3401, 2, 6, 0}, {0x1801, 3, 9, 0}, {0x0AC1, 4, 12, 0}, {0x0521, 5, 29, 0}, {0x0221, 38, 33, 0},
	{0x5601, 7, 6, 1}, {0x5401, 8, 14, 0}, {0x4801, 9, 14, 0}, {0x3801, 10, 14, 0}, {0x3001, 11, 17, 0}, {0x2401, 12, 18, 0},
	{0x1C01, 13, 20, 0}, {0x1601, 29, 21, 0}, {0x5601, 15, 14, 1}, {0x5401, 16, 14, 0}, {0x5101, 17, 15, 0}, {0x4801, 18, 16, 0},
	{0x3801, 19, 17, 0}, {0x3401, 20, 18, 0}, {0x3001, 21, 19, 0}, {0x2801, 22, 19, 0}, {0x2401, 23, 20, 0}, {0x2201, 24, 21, 0},
	{0x1C01, 25, 22, 0}, {0x1801, 26, 23, 0}, {0x1601, 27, 24, 0}, {0x1401, 28, 25, 0}, {0x1201, 29, 26, 0}, {0x1101, 30, 27, 0},
	{0x0AC1, 31, 28, 0}, {0x09C1, 32, 29, 0}, {0x08A1, 33, 30, 0}, {0x0521, 34, 31, 0}, {0x0441, 35, 32, 0}, {0x02A1, 36, 33, 0},
	{0x0221, 37, 34, 0}, {0x0141, 38, 35, 0}, {0x0111, 39, 36, 0}, {0x0085, 40, 37, 0}, {0x0049, 41, 38, 0}, {0x0025, 42, 39, 0},
	{0x0015, 43, 40, 0}, {0x0009, 44, 41, 0}, {0x0005, 45, 42, 0}, {0x0001, 45, 43, 0}, {0x5601, 46, 46, 0},
}

// fraction is how many bits lie below the standard's 16-bit registers here.
// They hold code that is read ahead, and leave the top bit free for a sign.
const fraction = 47

// newState packs a context's state: its odds as the registers hold them, its estimate, and in bit 0 the likelier symbol.
func newState(estimate, likelier uint64) uint64 {
	return estimates[estimate].odds<<fraction | estimate<<1 | likelier
}

// nextStates is indexed by a state's low byte, and then by the outcome:
// 0 for the likelier symbol, 1 for the other, and 2 where the interval stayed large.
var nextStates = func() (next [256][4]uint64) {
	for i, e := range estimates {
		for likelier := range uint64(2) {
			state := newState(uint64(i), likelier)
			next[byte(state)] = [4]uint64{newState(e.afterMore, likelier), newState(e.afterLess, likelier^e.swap), state}
		}
	}
	return next
}()

// An arithmeticDecoder is the MQ decoder of Annex C.
type arithmeticDecoder struct {
	interval, code uint64
	ahead          int // how many bits of the fraction are filled
	data           []byte
	stuffed        bool // the last byte was 0xFF
	states         [32]uint64
}

func (d *arithmeticDecoder) start(data []byte) {
	d.interval, d.code, d.ahead, d.data, d.stuffed = 0x8000<<fraction, 0, -15, data, false
	d.fill()
}

// fill gives ones after the data's end or a marker.
func (d *arithmeticDecoder) fill() {
	for d.ahead <= fraction-8 {
		next := byte(0xFF)
		if d.ahead += 8; len(d.data) > 0 && (!d.stuffed || d.data[0] <= 0x8F) {
			if next, d.data = d.data[0], d.data[1:]; d.stuffed {
				d.ahead--
			}
			d.stuffed = next == 0xFF
		}
		d.code += uint64(next) << ((fraction - d.ahead) & 63)
	}
}

// symbol decodes one decision. It works with masks, since the processor cannot guess these branches.
func (d *arithmeticDecoder) symbol(context uint8) uint64 {
	state := d.states[context&31]
	odds := state &^ 0xFF
	upper, code := d.interval-odds, d.code-odds
	inLower := uint64(int64(code) >> 63)
	less := (code ^ (upper - odds)) >> 63 // the smaller part of the interval is the less likely symbol's
	interval := upper ^ (upper^odds)&inLower
	d.states[context&31] = nextStates[byte(state)][(interval>>61&2|less)&3]
	shift := (63 - bits.Len64(interval|1)) & 63
	d.interval, d.code = interval<<shift, (code+odds&inLower)<<shift
	if d.ahead -= shift; d.ahead < 16 {
		d.fill()
	}
	return state&1 ^ less
}
