package retina

import (
	"math"
	"slices"
)

// A sheet is a picture by columns, since light runs down them.
type sheet struct {
	columns, rows int
	values        []float32
}

func (s *sheet) resize(columns, rows int) *sheet {
	s.columns, s.rows, s.values = columns, rows, slices.Grow(s.values[:0], columns*rows)[:columns*rows]
	return s
}

func (s *sheet) column(x int) []float32 { return s.values[x*s.rows:][:s.rows] }

// sums makes s the running sums down the columns of another.
func (s *sheet) sums(of *sheet) {
	s.resize(of.columns, of.rows+1)
	for x := range of.columns {
		into, sum := s.column(x), float32(0)
		into[0] = 0
		for y, value := range of.column(x) {
			sum += value
			into[y+1] = sum
		}
	}
}

// A tally is a column of running sums.
type tally []float32

// mean is that of the rows from first until end, or of the nearest row if none of them is in the picture.
func (t tally) mean(first, end int) float32 {
	first = min(max(first, 0), len(t)-2)
	end = min(max(end, first+1), len(t)-1)
	return (t[end] - t[first]) / float32(end-first)
}

// rise is how much brighter the reach rows from y on are than those above.
func (t tally) rise(y, reach int) float32 { return t.mean(y, y+reach) - t.mean(y-reach, y) }

// extremes are the least and the greatest mean of span rows between first and end.
func (t tally) extremes(first, end, span int) (least, most float32) {
	least = t.mean(first, first+span)
	most = least
	for y := first + 1; y+span <= end; y += max(1, span/8) {
		level := t.mean(y, y+span)
		least, most = min(least, level), max(most, level)
	}
	return least, most
}

// along makes s the mean of so many columns on either side in another, taken along a line and from above rows over it.
func (s *sheet) along(of *sheet, line []float32, above, rows, reach int) {
	s.resize(of.columns, rows)
	shifted := make([]float32, of.columns*rows)
	for x, at := range line {
		from, into := of.column(x), shifted[x*rows:][:rows]
		top := int(math.Floor(float64(at))) - above
		part := at - float32(top+above)
		for y := range into {
			a, b := from[min(max(top+y, 0), of.rows-1)], from[min(max(top+y+1, 0), of.rows-1)]
			into[y] = a + part*(b-a)
		}
	}
	sum, first, end := make([]float32, rows), 0, 0
	for x := range of.columns {
		for ; end < min(x+reach+1, of.columns); end++ {
			for y, value := range shifted[end*rows:][:rows] {
				sum[y] += value
			}
		}
		for ; first < x-reach; first++ {
			for y, value := range shifted[first*rows:][:rows] {
				sum[y] -= value
			}
		}
		share := 1 / float32(end-first)
		for y, into := 0, s.column(x); y < rows; y++ {
			into[y] = sum[y] * share
		}
	}
}

// bestPath returns the row in each column of the path from left to right that gathers the most score,
// less toll for each row that it climbs or falls. It overwrites the scores.
func bestPath(score *sheet, toll float32) []float32 {
	reach := make([]float32, score.rows)
	for x := 1; x < score.columns; x++ {
		// A toll in proportion to the step lets two sweeps find the best way into every row.
		best := float32(math.Inf(-1))
		for y, gathered := range score.column(x - 1) {
			if best -= toll; gathered > best {
				best = gathered
			}
			reach[y] = best
		}
		here := score.column(x)
		for y := len(reach) - 1; y >= 0; y-- {
			if best -= toll; reach[y] > best {
				best = reach[y]
			}
			here[y] += best
		}
	}
	path, next, stepToll := make([]float32, score.columns), 0, float32(0)
	for x := score.columns - 1; x >= 0; x-- {
		best, at := float32(math.Inf(-1)), 0
		for y, gathered := range score.column(x) {
			if gathered -= stepToll * float32(max(y-next, next-y)); gathered > best {
				best, at = gathered, y
			}
		}
		path[x], next, stepToll = float32(at), at, toll
	}
	return path
}

// smooth returns a line with each point on the straight line that best fits so many on either side, which keeps a slope at the ends.
func smooth(line []float32, reach int) []float32 {
	even := make([]float32, len(line))
	for x := range line {
		var n, sx, sy, sxx, sxy float32
		for i := max(0, x-reach); i < min(len(line), x+reach+1); i++ {
			d := float32(i - x)
			weight := float32(reach+1) - max(d, -d)
			n, sx, sy, sxx, sxy = n+weight, sx+weight*d, sy+weight*line[i], sxx+weight*d*d, sxy+weight*d*line[i]
		}
		if even[x] = sy / n; n*sxx-sx*sx > 0 {
			even[x] = (sy*sxx - sx*sxy) / (n*sxx - sx*sx)
		}
	}
	return even
}

// peakNear returns where edge is highest within so many rows of y, to a fraction of a row.
func peakNear(y, within int, edge func(y int) float32) float32 {
	at := y
	for other := y - within; other <= y+within; other++ {
		if edge(other) > edge(at) {
			at = other
		}
	}
	before, here, after := edge(at-1), edge(at), edge(at+1)
	if bend := before + after - 2*here; bend < 0 {
		return float32(at) + min(max((before-after)/(2*bend), -0.5), 0.5)
	}
	return float32(at)
}

func quantile(values []float32, share float64) float32 {
	if len(values) == 0 {
		return 0
	}
	sorted := slices.Sorted(slices.Values(values))
	return sorted[int(share*float64(len(sorted)-1))]
}
