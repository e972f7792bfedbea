package vector

import (
	"math/bits"
	"slices"
)

// Limits divide samples into bands. A sample's band is the number of limits that it is above.
type Limits [4]int16

// A Run is neighbours of one band.
type Run struct {
	Length int32
	Band   uint8
}

// A RunFinder keeps its memory from one row to the next. The zero RunFinder is ready.
type RunFinder struct {
	bands []uint8
	// ends has a bit for each sample, set where the next is of another band.
	ends []uint64
	runs []Run
}

// Runs returns the runs of a row, which are good until the next call.
func (f *RunFinder) Runs(samples []int16, limits *Limits) []Run {
	const noBand = 0xFF
	words := (len(samples) + 63) / 64
	if len(f.runs) != len(samples) || f.bands == nil {
		f.bands, f.ends, f.runs = resize(f.bands, 64*words+1), resize(f.ends, words), resize(f.runs, len(samples))
		for i := len(samples); i < len(f.bands); i++ {
			f.bands[i] = noBand
		}
	}
	bands, runs := f.bands, f.runs
	label(bands, samples, limits)
	markEnds(f.ends, bands)
	found, last := 0, -1
	for i, word := range f.ends {
		for ; word != 0; word &= word - 1 {
			end := 64*i + bits.TrailingZeros64(word)
			runs[found] = Run{int32(end - last), bands[end]}
			found, last = found+1, end
		}
	}
	return runs[:found]
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func label(bands []uint8, samples []int16, limits *Limits) {
	for n := lead(len(samples)); n > 0; n = lead(len(samples)) {
		labelBlocks(bands[:n], &samples[0], limits)
		bands, samples = bands[n:], samples[n:]
	}
	for i, sample := range samples {
		var band uint8
		for _, limit := range limits {
			band += uint8(uint32(int32(limit)-int32(sample)) >> 31)
		}
		bands[i] = band
	}
}

// markEnds reads 64 bands for each word, and one more.
func markEnds(ends []uint64, bands []uint8) {
	if bands = bands[:64*len(ends)+1]; accelerated && len(ends) > 0 {
		markBlocks(ends, &bands[0])
		return
	}
	for i := range ends {
		var word uint64
		for bit, next := range bands[64*i+1:][:64] {
			word |= -uint64(next^bands[64*i+bit]) >> 63 << bit
		}
		ends[i] = word
	}
}
