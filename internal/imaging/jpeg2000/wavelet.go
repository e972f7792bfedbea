package jpeg2000

import "context"

// A wavelet is a synthesis filter of Annex F, as lifting steps. They change the even (low)
// and the odd (high) samples in turn, each by the two neighbours that it has of the other kind.
type wavelet[T int32 | float32] struct {
	gains [2]T // of the even and the odd samples, before the first step
	steps []func(samples, before, after []T)
}

var reversible = wavelet[int32]{[2]int32{1, 1}, []func(samples, before, after []int32){
	func(samples, before, after []int32) {
		before, after = before[:len(samples)], after[:len(samples)]
		for i := range samples {
			samples[i] -= (before[i] + after[i] + 2) >> 2
		}
	},
	func(samples, before, after []int32) {
		before, after = before[:len(samples)], after[:len(samples)]
		for i := range samples {
			samples[i] += (before[i] + after[i]) >> 1
		}
	},
}}

var irreversible = wavelet[float32]{[2]float32{1.230174104914001, 1 / 1.230174104914001}, []func(samples, before, after []float32){
	lifting(0.443506852043971), lifting(0.882911075530934), lifting(-0.052980118572961), lifting(-1.586134342059924),
}}

// lifting rounds each product, which forbids fusing it with the sum, so that every processor gives the same pixels.
func lifting(weight float32) func(samples, before, after []float32) {
	return func(samples, before, after []float32) {
		for ; len(samples) >= 4 && len(before) >= 4 && len(after) >= 4; samples, before, after = samples[4:], before[4:], after[4:] {
			samples[0] -= float32(weight * (before[0] + after[0]))
			samples[1] -= float32(weight * (before[1] + after[1]))
			samples[2] -= float32(weight * (before[2] + after[2]))
			samples[3] -= float32(weight * (before[3] + after[3]))
		}
		for i := range samples {
			samples[i] -= float32(weight * (before[i] + after[i]))
		}
	}
}

// The sizes of one job.
const (
	rowsInJob    = 32
	columnsInJob = 1024
)

// synthesize turns a plane's coefficients into its samples, in place.
func (w wavelet[T]) synthesize(ctx context.Context, workers int, p *plane, data []T) error {
	spare := make([][]T, workers)
	for dropped := p.levels - 1; dropped >= 0; dropped-- {
		area := p.resolution(dropped)
		if area.empty() {
			continue
		}
		row := func(y int) []T { return data[(y<<dropped-p.area.y0)*p.area.width():][:area.width()] }
		err := each(ctx, workers, ceilDiv(area.height(), rowsInJob), func(worker, job int) error {
			if spare[worker] == nil {
				spare[worker] = make([]T, p.area.width()+4)
			}
			for y := area.y0 + job*rowsInJob; y < min(area.y0+(job+1)*rowsInJob, area.y1); y++ {
				gain := w.gains[y&1] // that of the vertical filter, which is cheapest to apply here
				if area.height() == 1 {
					gain = 1
				}
				w.across(row(y), spare[worker], area.x0&1, gain)
			}
			return nil
		})
		if err != nil {
			return err
		}
		jobs := ceilDiv(area.width(), columnsInJob)
		err = each(ctx, workers, jobs, func(_, job int) error {
			w.down(area.y0, area.y1, func(y int) []T { return row(y)[job*area.width()/jobs : (job+1)*area.width()/jobs] })
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// across synthesizes a row that holds its low half and then its high half. odd is 1 if it starts at an odd place.
func (w wavelet[T]) across(row, spare []T, odd int, gain T) {
	if len(row) == 1 {
		row[0] = row[0] * gain / T(1+odd)
		return
	}
	// Each half has room for one mirrored sample at both ends.
	lows := (len(row) + 1 - odd) / 2
	halves := [2][]T{spare[:lows+2], spare[lows+2 : len(row)+4]}
	scale(halves[0][1:], row[:lows], gain*w.gains[0])
	scale(halves[1][1:], row[lows:], gain*w.gains[1])
	for i, step := range w.steps {
		changed, other := halves[i&1], halves[1-i&1]
		other[0], other[len(other)-1] = other[1], other[len(other)-2]
		later := i&1 ^ odd // 1 if the row starts with the other half
		step(changed[1:len(changed)-1], other[later:], other[later+1:])
	}
	first, second := halves[odd][1:], halves[1-odd][1:][:len(row)/2]
	for i, sample := range second {
		pair := row[2*i : 2*i+2]
		pair[0], pair[1] = first[i], sample
	}
	if len(row)&1 == 1 {
		row[len(row)-1] = first[len(second)]
	}
}

func scale[T int32 | float32](into, from []T, gain T) {
	if gain == 1 {
		copy(into, from)
		return
	}
	into = into[:len(from)]
	for i, sample := range from {
		into[i] = sample * gain
	}
}

// down synthesizes columns in one sweep, each step a row behind the one before, while those rows are in the cache.
func (w wavelet[T]) down(top, bottom int, row func(y int) []T) {
	if bottom-top == 1 {
		for x, sample := range row(top) {
			row(top)[x] = sample / T(1+top&1)
		}
		return
	}
	for lead := top &^ 1; lead < bottom+len(w.steps); lead += 2 {
		for i, step := range w.steps {
			y := lead - i
			if y < top || y >= bottom {
				continue
			}
			before, after := y-1, y+1
			if before < top {
				before = after
			} else if after == bottom {
				after = before
			}
			step(row(y), row(before), row(after))
		}
	}
}
