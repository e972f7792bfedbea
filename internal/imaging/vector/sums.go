package vector

import "math"

// A Span is the samples from First to Last. It is empty if Last is the lower.
type Span struct{ First, Last int16 }

// Nothing is an empty span.
var Nothing = Span{1, 0}

// Sums describes some samples. Least and Most mean nothing while Count is zero.
type Sums struct {
	Count, Sum, Squares int64
	Least, Most         int16
}

// Add takes in the samples of other.
func (s *Sums) Add(other Sums) {
	switch {
	case other.Count == 0:
	case s.Count == 0:
		*s = other
	default:
		s.Count, s.Sum, s.Squares = s.Count+other.Count, s.Sum+other.Sum, s.Squares+other.Squares
		s.Least, s.Most = min(s.Least, other.Least), max(s.Most, other.Most)
	}
}

// From returns the sum of the samples' distances from origin, and that of their squares.
func (s Sums) From(origin int) (sum, squares int64) {
	o := int64(origin)
	return s.Sum - s.Count*o, s.Squares - 2*o*s.Sum + s.Count*o*o
}

// Sum describes the samples outside skip.
func Sum(samples []int16, skip Span) (all Sums) {
	for n := lead(len(samples)); n > 0; n = lead(len(samples)) {
		var part Sums
		sumBlocks(samples[:n], int(skip.First), int(skip.Last), &part)
		all.Add(part)
		samples = samples[n:]
	}
	var count, sum, squares int64
	var least, most int16 = math.MaxInt16, math.MinInt16
	for _, sample := range samples {
		if sample < skip.First || sample > skip.Last {
			count, sum, squares = count+1, sum+int64(sample), squares+int64(sample)*int64(sample)
			least, most = min(least, sample), max(most, sample)
		}
	}
	all.Add(Sums{count, sum, squares, least, most})
	return all
}

// Count returns how many samples are a or b.
func Count(samples []int16, a, b int16) (count int) {
	for n := lead(len(samples)); n > 0; n = lead(len(samples)) {
		count += countBlocks(samples[:n], int(a), int(b))
		samples = samples[n:]
	}
	for _, sample := range samples {
		if sample == a || sample == b {
			count++
		}
	}
	return count
}

// Texture sums over the middle row, but for its two ends. gradient is the squares of the differences between a
// sample's neighbours, across and down. ripple is the size of the second difference, across, of that down.
func Texture(above, middle, below []int16) (gradient, ripple int64) {
	above, below = above[:len(middle)], below[:len(middle)]
	for n := lead(len(middle) - 2); n > 0; n = lead(len(middle) - 2) {
		g, r := textureBlocks(&above[0], &middle[0], &below[0], n)
		gradient, ripple = gradient+g, ripple+r
		above, middle, below = above[n:], middle[n:], below[n:]
	}
	if len(middle) <= 2 {
		return gradient, ripple
	}
	above, below = above[:len(middle)], below[:len(middle)]
	bend := func(x int) int64 { return int64(above[x]) + int64(below[x]) - 2*int64(middle[x]) }
	left, here := bend(0), bend(1)
	for x := 2; x < len(middle); x++ {
		across, down := int64(middle[x])-int64(middle[x-2]), int64(below[x-1])-int64(above[x-1])
		right := bend(x)
		change := left - 2*here + right
		gradient, ripple = gradient+across*across+down*down, ripple+max(change, -change)
		left, here = here, right
	}
	return gradient, ripple
}
