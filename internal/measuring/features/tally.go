package features

import (
	"image"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
)

const tallySize = 1 << 16

var tallies = sync.Pool{New: func() any { return new([tallySize]uint32) }}

// A tally passes on how many pixels have each value. Counting first spares all arithmetic for each pixel,
// but only where a frame has about as many pixels as there are values; otherwise they go one by one.
type tally struct {
	masks, crossed []image.Rectangle
	take           func(stored, count float64, masked bool)

	counts       *[tallySize]uint32 // of the unmasked, from floor on; all zero between frames
	floor, width int
}

func newTally(s Source) *tally {
	t := &tally{masks: s.Masks}
	floor, ceiling := rangeOf(s.Image)
	if width := ceiling - floor + 1; s.Image.BitsAllocated <= 16 && width <= min(tallySize, 4*float64(s.Image.Rows*s.Image.Columns)) {
		t.counts, t.floor, t.width = tallies.Get().(*[tallySize]uint32), int(floor), int(width)
	}
	return t
}

// rangeOf returns the ends of what [brightness.read] can give.
func rangeOf(im *pixels.Image) (floor, ceiling float64) {
	if im.Photometric == pixels.Palette {
		return 0, 255
	}
	return im.Range()
}

// crossing returns the masks that row y crosses, in the memory of reuse.
func crossing(reuse, masks []image.Rectangle, y int) []image.Rectangle {
	return slices.DeleteFunc(append(reuse[:0], masks...), func(box image.Rectangle) bool { return y < box.Min.Y || y >= box.Max.Y })
}

func (t *tally) add(row []float64, y int) {
	t.crossed = crossing(t.crossed, t.masks, y)
	if counts, floor := t.counts, t.floor; counts != nil && len(t.crossed) == 0 {
		for _, stored := range row {
			counts[uint16(int(stored)-floor)]++
		}
		return
	}
	for x, stored := range row {
		t.take(stored, 1, slices.ContainsFunc(t.crossed, image.Pt(x, y).In))
	}
}

func (t *tally) endFrame() {
	if t.counts == nil {
		return
	}
	for i, count := range t.counts[:t.width] {
		if count > 0 {
			t.take(float64(t.floor+i), float64(count), false)
			t.counts[i] = 0
		}
	}
}

// release must not be called in mid-frame.
func (t *tally) release() {
	if t.counts != nil {
		tallies.Put(t.counts)
	}
}
