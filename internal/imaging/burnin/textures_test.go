package burnin

import (
	"image"
	"math"
	"math/rand/v2"
)

// A canvas is a picture in the making, with greys from 0 to 255.
type canvas struct {
	*rand.Rand
	greys []float64
}

const canvasWidth, canvasHeight = 320, 240

func (c canvas) between(low, high float64) float64 { return low + (high-low)*c.Float64() }

// spread is as likely to double as to halve.
func (c canvas) spread(low, high float64) float64 { return low * math.Pow(high/low, c.Float64()) }

func (c canvas) paint(grey func(x, y, was float64) float64) {
	for i, was := range c.greys {
		c.greys[i] = grey(float64(i%canvasWidth), float64(i/canvasWidth), was)
	}
}

// blob draws an ellipse, or a box, with a smooth edge.
func (c canvas) blob(x, y, long, short, angle, grey float64, square bool) {
	sin, cos := math.Sincos(angle)
	reach := int(math.Hypot(long, short)) + 2
	box := image.Rect(int(x)-reach, int(y)-reach, int(x)+reach, int(y)+reach).Intersect(image.Rect(0, 0, canvasWidth, canvasHeight))
	for row := box.Min.Y; row < box.Max.Y; row++ {
		for column := box.Min.X; column < box.Max.X; column++ {
			u, v := (float64(column)-x)*cos+(float64(row)-y)*sin, (float64(row)-y)*cos-(float64(column)-x)*sin
			depth := (1 - math.Sqrt(u*u/long/long+v*v/short/short)) * min(long, short)
			if square {
				depth = min(long-math.Abs(u), short-math.Abs(v))
			}
			if at := &c.greys[row*canvasWidth+column]; depth > -0.5 {
				*at += (grey - *at) * min(depth+0.5, 1)
			}
		}
	}
}

// grain is noise at two sizes, often stretched.
func (c canvas) grain() func(x, y float64) float64 {
	size, stretch, rough := c.spread(1.5, 14), c.spread(0.4, 4), c.Float64()
	coarse, fine := field(c.Rand, size, max(1, size*stretch)), field(c.Rand, max(1, size/2.7), max(1, size*stretch/2.7))
	if c.IntN(4) == 0 { // ridges, as in bone and tissue
		return func(x, y float64) float64 { return 1 - 2*math.Abs(coarse(x, y)+rough/2*fine(x, y)) }
	}
	return func(x, y float64) float64 { return coarse(x, y) + rough*fine(x, y) }
}

// textures each draw one kind of thing that is not text.
var textures = []func(c canvas){
	func(c canvas) { // a scan in a narrow window, foliage or tissue
		grain, regions, gain, level := c.grain(), field(c.Rand, c.spread(15, 90), c.spread(15, 90)), c.spread(15, 300), c.between(-2, 1)
		c.paint(func(x, y, was float64) float64 { return was + gain*max(-0.2, grain(x, y)+level+regions(x, y)) })
	},
	func(c canvas) { // bands of grain: a Doppler or M-mode trace, layers, a skyline
		grain, edge, gain := c.grain(), field(c.Rand, c.spread(3, 90), 60), c.spread(15, 250)
		period, width, wave := c.between(30, 240), c.spread(0.04, 0.4), c.spread(0.3, 12)
		c.paint(func(x, y, was float64) float64 {
			away := math.Abs(math.Mod(y+period+wave*edge(x, y), period)/period-0.5) / width
			return was + gain*max(0, grain(x, y)+0.3)*min(1, max(0, 3-3*away))
		})
	},
	func(c canvas) { // cells, vessels and highlights
		size, grey, long, uneven := c.spread(1.2, 14), c.between(140, 255), c.between(1.2, 3), c.spread(3, 60)
		for range int(c.spread(0.03, 0.5) * canvasWidth * canvasHeight / 4 / size / size) {
			c.blob(c.between(0, canvasWidth), c.between(0, canvasHeight), size*c.between(0.7, long), size*c.between(0.5, 1), c.between(0, math.Pi), grey-uneven*c.Float64(), false)
		}
	},
	func(c canvas) { // things of every size in front of each other, as in a photograph
		least, upright := c.spread(1, 4), c.IntN(2) == 0
		for range int(c.spread(100, 2500)) {
			size, angle := min(40, least/math.Sqrt(c.Float64())), c.between(0, math.Pi)
			if upright {
				angle = c.between(-0.05, 0.05)
			}
			c.blob(c.between(0, canvasWidth), c.between(0, canvasHeight), size*c.spread(0.3, 2), size*c.spread(0.3, 2), angle, c.between(0, 255), c.IntN(2) == 0)
		}
	},
	func(c canvas) { // hair, branches and catheters
		width, grey, bend, lean, scatter := c.spread(0.4, 3), c.between(140, 255), c.spread(0.01, 0.3), c.between(0, math.Pi), c.spread(0.2, 3)
		for range int(c.spread(10, 300) / width) {
			x, y, angle := c.between(0, canvasWidth), c.between(0, canvasHeight), lean+scatter*c.Float64()
			for range int(c.spread(6, 150)) {
				c.blob(x, y, width+0.3, width, angle, grey, false)
				x, y, angle = x+math.Cos(angle), y+math.Sin(angle), angle+bend*c.NormFloat64()
			}
		}
	},
	func(c canvas) { // few colours, dithered
		shade, step, carried := field(c.Rand, c.spread(10, 90), c.spread(10, 90)), c.spread(25, 255), make([]float64, len(c.greys)+canvasWidth+1)
		ordered, depth := c.IntN(2) == 0, c.spread(5, 60)
		c.paint(func(x, y, was float64) float64 {
			i, want := int(y)*canvasWidth+int(x), was+40+depth*shade(x, y)
			if ordered {
				return step * math.Floor(want/step+float64("\x00\x08\x02\x0a\x0c\x04\x0e\x06\x03\x0b\x01\x09\x0f\x07\x0d\x05"[int(y)%4*4+int(x)%4])/16)
			}
			want += carried[i]
			got := step * math.Round(want/step)
			for next, share := range [...]float64{3, 5, 1} {
				carried[i+canvasWidth-1+next] += (want - got) * share / 16
			}
			carried[i+1] += (want - got) * 7 / 16
			return got
		})
	},
	func(c canvas) { // rulers, gratings, teeth and ribs
		for top := c.between(10, 40); top < canvasHeight; {
			height, period, width, grey := c.spread(2, 30), c.spread(2, 30), c.between(0.08, 0.3), c.between(140, 255)
			x, square, lean, uneven := c.between(0, 200), c.IntN(3) > 0, float64(c.IntN(2))*c.between(-0.6, 0.6), float64(c.IntN(2))*c.between(0, 0.3)
			for range int(c.spread(3, 50)) {
				c.blob(x, top+height*uneven*c.NormFloat64()/2, max(0.5, width*period), height*(1+uneven*c.Float64()), lean, grey, square)
				x += period * (1 + uneven*c.Float64())
			}
			top += 2*height + c.between(10, 60)
		}
	},
	func(c canvas) { // grids, charts and windows
		for range 1 + c.IntN(4) {
			left, top, wide, frame, ground := c.between(-20, 250), c.between(-20, 200), c.spread(3, 60), c.spread(0.5, 4), c.between(0, 255)
			tall, columns, rows, tone, uneven := wide*c.spread(0.6, 2), float64(2+c.IntN(12)), float64(1+c.IntN(4)), c.between(0, 255), c.spread(1, 120)
			if c.IntN(2) == 0 {
				c.blob(left+wide*(columns-1)/2, top+tall*(rows-1)/2, wide*columns/2+frame, tall*rows/2+frame, 0, ground, true)
			}
			for i := range int(columns * rows) {
				c.blob(left+wide*math.Mod(float64(i), columns), top+tall*math.Floor(float64(i)/columns), max(1, wide-frame)/2, max(1, tall-frame)/2, 0, tone+uneven*c.NormFloat64(), true)
			}
		}
	},
	islands, islands, islands, arcs, arcs,
	func(c canvas) { // an ECG, or another curve
		for top := c.between(20, 60); top < canvasHeight; top += c.between(50, 120) {
			curve, height, power, width, grey := field(c.Rand, c.spread(2, 12), 90), c.spread(3, 20), c.between(1, 3), c.between(0.5, 1.2), c.between(140, 255)
			last := top
			for x := range canvasWidth {
				value := curve(float64(x), 0)
				y := top + height*math.Copysign(math.Pow(math.Abs(value), power), value)
				c.blob(float64(x), (y+last)/2, width, min(30, math.Abs(y-last)/2+width), 0, grey, true)
				last = y
			}
		}
	},
}

// islands are small patches of grain, with a rim or without: a bone and its air cells, a gland, a mask's holes.
func islands(c canvas) {
	grain, shore, size := c.grain(), field(c.Rand, c.spread(6, 40), c.spread(6, 40)), c.spread(8, 45)
	land, gain, level, rim := field(c.Rand, size*c.spread(1, 2.5), size), c.spread(60, 2000), c.between(-1.5, 0.7), float64(c.IntN(3))*c.Float64()
	rough, sea, inside := c.between(0, 0.4), c.between(0.3, 1.2), float64(c.IntN(2))*c.between(0, 255)
	c.paint(func(x, y, was float64) float64 {
		above := land(x, y) + rough*shore(x, y) - sea
		grey := min(255, max(inside*0.5, gain*(grain(x, y)+level+4*rim*max(0, 1-3*above))))
		if inside > 128 {
			grey = 255 - min(255, max(0, gain*(grain(x, y)+level-2*max(0, 1-3*above))))
		}
		return was + (grey-was)*min(1, max(0, above*size/2))
	})
}

// arcs are the long edges of a skull, ribs or a table, which cross a name and leave it legible.
func arcs(c canvas) {
	for range 1 + c.IntN(3) {
		shape, width, soft, grey := field(c.Rand, c.spread(40, 200), c.spread(40, 200)), c.spread(0.01, 0.5), c.spread(0.01, 0.2), c.between(0, 300)
		c.paint(func(x, y, was float64) float64 {
			return was + (grey-was)*min(1, max(0, (width+soft/2-math.Abs(shape(x, y)))/soft))
		})
	}
}

// texture draws up to two textures on a calm ground, as a camera or a scanner would pass them on.
func texture(random *rand.Rand) *image.Gray {
	c := canvas{random, make([]float64, canvasWidth*canvasHeight)}
	ground, level, depth := field(random, 90, 90), c.between(-30, 110), c.spread(1, 50)
	c.paint(func(x, y, _ float64) float64 { return max(0, level+depth*ground(x, y)) })
	for range []int{0, 1, 1, 1, 1, 2}[c.IntN(6)] {
		textures[max(0, c.IntN(len(textures)+2)-2)](c)
	}
	if c.IntN(2) == 0 {
		blur(c.greys, c.between(0.05, 0.33))
	}
	picture, noise, gain, flip := image.NewGray(image.Rect(0, 0, canvasWidth, canvasHeight)), c.spread(0.1, 8), min(1.3, c.between(0.3, 2)), uint8(255*c.IntN(2))
	isMask := c.IntN(14) == 0
	for i, grey := range c.greys {
		picture.Pix[i] = uint8(min(max(gain*(grey+noise*c.NormFloat64()), 0), 255)) ^ flip
		if isMask {
			picture.Pix[i] = picture.Pix[i] >> 7 * 255
		}
	}
	return picture
}

// blur gives each neighbour this share of a pixel.
func blur(greys []float64, share float64) {
	for _, step := range []int{1, canvasWidth} {
		was := append([]float64(nil), greys...)
		for i := step; i < len(greys)-step; i++ {
			greys[i] += share * (was[i-step] + was[i+step] - 2*was[i])
		}
	}
}
