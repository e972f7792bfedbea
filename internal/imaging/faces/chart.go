package faces

import (
	"math"
	"slices"
)

// A chart has a height at each point of a rectangle of the head, fineCell apart. A height may be unknown.
type chart struct {
	// u and v are where it begins.
	u, v          float64
	width, height int
	heights       []float32
}

func chartOf(fromU, toU, fromV, toV float64, heightAt func(u, v float64) float32) *chart {
	c := &chart{u: fromU, v: fromV, width: int((toU-fromU)/fineCell) + 1, height: int((toV-fromV)/fineCell) + 1}
	for i := range c.width * c.height {
		c.heights = append(c.heights, heightAt(fromU+fineCell*float64(i%c.width), fromV+fineCell*float64(i/c.width)))
	}
	return c
}

func (c *chart) at(u, v float64) float32 {
	column, row := (u-c.u)/fineCell, (v-c.v)/fineCell
	if !(column >= 0 && row >= 0 && column < float64(c.width-1) && row < float64(c.height-1)) {
		return unknown
	}
	x, y := int(column), int(row)
	right, down, near := float32(column)-float32(x), float32(row)-float32(y), c.heights[y*c.width+x:]
	upper, lower := near[0]+right*(near[1]-near[0]), near[c.width]+right*(near[c.width+1]-near[c.width])
	return upper + down*(lower-upper)
}

// curvature is the radius of a curve that is a little tighter than a skull's.
const curvature = 60

// spread gives each point the highest that a dome of that curvature, set on any known point within reach, has there.
// With a sign of -1 it is the lowest of a bowl. One after the other, they take off bumps or fill pits.
func (c *chart) spread(sign float32, reach float64) *chart {
	return c.spreadAlong(1, 0, sign, reach).spreadAlong(0, 1, sign, reach)
}

func (c *chart) spreadAlong(du, dv int, sign float32, reach float64) *chart {
	steps, before := int(reach/fineCell), slices.Clone(c.heights)
	for i := range c.heights {
		for n := -steps; n <= steps; n++ {
			x, y := i%c.width+n*du, i/c.width+n*dv
			if x < 0 || x >= c.width || y < 0 || y >= c.height {
				continue
			}
			height := before[y*c.width+x] - sign*float32(float64(n*n)*fineCell*fineCell/2/curvature)
			if !isKnown(c.heights[i]) || sign*height > sign*c.heights[i] {
				c.heights[i] = height
			}
		}
	}
	return c
}

// cover raises the chart until a ball of this radius about a point is under it.
func (c *chart) cover(u, v, height, radius float64) {
	column, row, reach := (u-c.u)/fineCell, (v-c.v)/fineCell, radius/fineCell
	for y := max(0, int(row-reach)); y < c.height && float64(y) <= row+reach; y++ {
		for x := max(0, int(column-reach)); x < c.width && float64(x) <= column+reach; x++ {
			dx, dy := float64(x)-column, float64(y)-row
			if rest := reach*reach - dx*dx - dy*dy; rest >= 0 {
				c.heights[y*c.width+x] = max(c.heights[y*c.width+x], float32(height+fineCell*math.Sqrt(rest)))
			}
		}
	}
}
