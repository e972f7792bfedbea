package features

import (
	"cmp"
	"image"
	"math"
	"slices"
	"sort"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/imaging/vector"
)

// A workspace is the memory for one frame, which the next may use again.
type workspace struct {
	rows    []int16
	crossed []image.Rectangle
	finder  vector.RunFinder
	runs    []byte
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// addIntegers takes a grey frame of at most 16 bits. Its sums are exact, and become floats once a frame.
func (m meter) addIntegers(frame *pixels.Frame, by scale) {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	width := frame.Columns
	w.rows = slices.Grow(w.rows[:0], 3*width)[:3*width]
	defer clear(w.rows)
	above, middle, row := w.rows[:width], w.rows[width:2*width], w.rows[2*width:]

	layout, _ := frame.Layout()
	offset := layout.Offset()
	floor, ceiling := int16(int(m.quality.floor)-offset), int16(int(m.quality.ceiling)-offset)
	padding := m.intensity.paddingSamples(offset)
	var bands sampleBands
	if m.tissue != nil {
		if bands = newSampleBands(by, offset); m.Image.Frames == 1 {
			// The map grows in the workspace, so that its own memory is taken once, at its final size.
			built := &m.tissue.labelled
			built.Runs = w.runs[:0]
			defer func() { w.runs, built.Runs = built.Runs, slices.Clone(built.Runs) }()
		}
	}
	var all, shown vector.Sums
	var clipped int
	var gradient, ripple int64
	for y := range frame.Rows {
		above, middle, row = middle, row, above
		frame.Unpack(row, y)
		sums := vector.Sum(row, vector.Nothing)
		if all.Add(sums); sums.Least == floor || sums.Most == ceiling {
			clipped += vector.Count(row, floor, ceiling)
		}
		padded := padding.First <= padding.Last && sums.Least <= padding.Last && sums.Most >= padding.First
		if w.crossed = crossing(w.crossed, m.Masks, y); padded || len(w.crossed) > 0 {
			sums = sumBetween(w.crossed, row, padding)
		}
		if shown.Add(sums); y >= 2 {
			g, r := vector.Texture(above, middle, row)
			gradient, ripple = gradient+g, ripple+r
		}
		if m.tissue != nil {
			m.tissue.addRuns(w.finder.Runs(row, &bands.limits), &bands)
		}
	}
	m.quality.addSums(all, offset)
	m.quality.clipped += float64(clipped)
	m.quality.inner += float64(max(0, frame.Rows-2) * max(0, width-2))
	m.quality.gradient += float64(gradient) / 4
	m.quality.ripple += float64(ripple)
	m.intensity.addSums(shown, offset, by)
}

// sumBetween sums what the boxes leave of a row that crosses them. It sorts them.
func sumBetween(boxes []image.Rectangle, row []int16, skip vector.Span) (sums vector.Sums) {
	slices.SortFunc(boxes, func(a, b image.Rectangle) int { return cmp.Compare(a.Min.X, b.Min.X) })
	x := 0
	for _, box := range boxes {
		start := min(max(x, box.Min.X), len(row))
		sums.Add(vector.Sum(row[x:start], skip))
		x = min(max(start, box.Max.X), len(row))
	}
	sums.Add(vector.Sum(row[x:], skip))
	return sums
}

func (s *quality) addSums(sums vector.Sums, offset int) {
	level, square := sums.From(-offset)
	s.low, s.high = min(s.low, float64(int(sums.Least)+offset)), max(s.high, float64(int(sums.Most)+offset))
	s.pixels += float64(sums.Count)
	s.level += float64(level)
	s.square += float64(square)
}

func (in *intensity) paddingSamples(offset int) vector.Span {
	first := max(math.Ceil(in.padding[0])-float64(offset), math.MinInt16)
	last := min(math.Floor(in.padding[1])-float64(offset), math.MaxInt16)
	if first <= last {
		return vector.Span{First: int16(first), Last: int16(last)}
	}
	return vector.Nothing
}

func (in *intensity) addSums(sums vector.Sums, offset int, by scale) {
	if sums.Count == 0 {
		return
	}
	first, last := by.apply(float64(int(sums.Least)+offset)), by.apply(float64(int(sums.Most)+offset))
	if in.count == 0 {
		in.origin = first
	}
	steps, squares := sums.From(int(sums.Least))
	count, base, rise := float64(sums.Count), first-in.origin, by.slope*float64(steps)
	in.count += count
	in.low, in.high = min(in.low, first, last), max(in.high, first, last)
	in.sum += count*base + rise
	in.squares += count*base*base + 2*base*rise + by.slope*by.slope*float64(squares)
}

// sampleBands is [bands] in a frame's own samples.
type sampleBands struct {
	limits vector.Limits
	labels [len(bands)]uint8
}

// newSampleBands searches for each limit, so that it rounds just as [scale.apply] does, whichever way that slopes.
func newSampleBands(by scale, offset int) (b sampleBands) {
	at := func(sample int) band { return bandOf(by.apply(float64(sample + offset))) }
	first := math.MinInt16
	for i := range b.labels {
		in := at(min(first, math.MaxInt16))
		if b.labels[i] = in.label; i < len(b.limits) {
			first += sort.Search(math.MaxInt16+1-first, func(n int) bool { return at(first+n) != in })
			b.limits[i] = int16(first - 1)
		}
	}
	return b
}

func (t *tissue) addRuns(runs []vector.Run, by *sampleBands) {
	labelled := t.labelled // on the stack, it grows without the collector's write barrier
	for _, run := range runs {
		label := by.labels[run.Band]
		t.counts[label] += int(run.Length)
		labelled.Append(label, int(run.Length))
	}
	t.labelled = labelled
}
