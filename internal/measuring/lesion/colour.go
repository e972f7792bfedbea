package lesion

import (
	"math"
)

// workingSide is the longer side of the small picture. A photo's own size then changes no result.
const workingSide = 256

// A picture is a photo made small, in CIELAB.
type picture [3]plane

// shrink averages the photo whose rows read gives, as RGB.
func shrink(columns, rows int, read func(rgb []uint8, y int)) (small [3]plane) {
	scale := min(1, workingSide/float64(max(columns, rows)))
	width, height := max(1, int(math.Round(float64(columns)*scale))), max(1, int(math.Round(float64(rows)*scale)))
	sums, rgb, cells := make([][4]uint64, width*height), make([]uint8, 3*columns), make([]int, columns)
	for x := range cells {
		cells[x] = (2*x + 1) * width / (2 * columns)
	}
	for y := range rows {
		read(rgb, y)
		row := sums[(2*y+1)*height/(2*rows)*width:]
		for x, cell := range cells {
			sum, pixel := &row[cell], rgb[3*x:][:3]
			sum[0], sum[1], sum[2], sum[3] = sum[0]+uint64(pixel[0]), sum[1]+uint64(pixel[1]), sum[2]+uint64(pixel[2]), sum[3]+1
		}
	}
	for channel := range small {
		small[channel] = plane{width, height, make([]float32, len(sums))}
		for i, sum := range sums {
			small[channel].at[i] = float32(sum[channel]) / float32(sum[3])
		}
	}
	return small
}

// inLab converts from sRGB, under daylight.
func inLab(rgb [3]plane) picture {
	lab := picture{rgb[0].blank(), rgb[0].blank(), rgb[0].blank()}
	linear := func(level float32) float64 {
		if v := float64(level) / 255; v > 0.04045 {
			return math.Pow((v+0.055)/1.055, 2.4)
		}
		return float64(level) / 255 / 12.92
	}
	seen := func(light float64) float32 {
		if light > 0.008856 {
			return float32(math.Cbrt(light))
		}
		return float32(7.787*light + 16.0/116)
	}
	for i := range lab[0].at {
		r, g, b := linear(rgb[0].at[i]), linear(rgb[1].at[i]), linear(rgb[2].at[i])
		x, y, z := seen((0.4124*r+0.3576*g+0.1805*b)/0.95047), seen(0.2126*r+0.7152*g+0.0722*b), seen((0.0193*r+0.1192*g+0.9505*b)/1.08883)
		lab[0].at[i], lab[1].at[i], lab[2].at[i] = 116*y-16, 500*(x-y), 200*(y-z)
	}
	return lab
}

// withoutHair paints over what is thin and darker than its surroundings: hairs, and the marks of a ruler.
func withoutHair(rgb [3]plane) [3]plane {
	const reach, darker = 3, 14
	closed := [3]plane{rgb[0].closed(reach), rgb[1].closed(reach), rgb[2].closed(reach)}
	hair := rgb[0].where(func(i int, red float32) bool { return closed[0].at[i]-red > darker }).grown(1)
	for channel, p := range rgb {
		for i := range p.at {
			if !hair.has[i] {
				closed[channel].at[i] = p.at[i]
			}
		}
	}
	return closed
}

// shading is how a channel changes over bare skin: a level, a slope each way, and a fall towards the corners.
type shading [4]float64

func (p plane) terms(i int) [4]float64 {
	x, y := 2*(float64(i%p.width)-float64(p.width)/2)/workingSide, 2*(float64(i/p.width)-float64(p.height)/2)/workingSide
	return [4]float64{1, x, y, x*x + y*y}
}

func (s shading) at(terms [4]float64) float32 {
	return float32(s[0] + s[1]*terms[1] + s[2]*terms[2] + s[3]*terms[3])
}

// fitShading is least squares, held back where the skin shows too little to tell.
func fitShading(p plane, skin region) (fit shading) {
	var normal [4][5]float64
	for i, value := range p.at {
		if terms := p.terms(i); skin.has[i] {
			for a := range normal {
				for b, term := range terms {
					normal[a][b] += terms[a] * term
				}
				normal[a][4] += terms[a] * float64(value)
			}
		}
	}
	for a, restraint := range [4]float64{1e-9, 0.01, 0.01, 0.02} {
		normal[a][a] += restraint * (normal[0][0] + 1)
	}
	for a := range normal {
		for b := range normal {
			if share := normal[b][a] / normal[a][a]; b != a {
				for c := range normal[b] {
					normal[b][c] -= share * normal[a][c]
				}
			}
		}
	}
	for a := range fit {
		fit[a] = normal[a][4] / normal[a][a]
	}
	return fit
}

// distanceFromSkin returns how far each pixel's colour is from what bare skin would have there. Glare is no distance, and
// shadow counts for less than a change of hue.
func (lab picture) distanceFromSkin(skin region) plane {
	fits := [3]shading{fitShading(lab[0], skin), fitShading(lab[1], skin), fitShading(lab[2], skin)}
	distance := lab[0].blank()
	for i := range distance.at {
		terms := distance.terms(i)
		l, a, b := min(0, lab[0].at[i]-fits[0].at(terms)), lab[1].at[i]-fits[1].at(terms), lab[2].at[i]-fits[2].at(terms)
		distance.at[i] = float32(math.Sqrt(float64(l*l/2 + a*a + b*b)))
	}
	return distance
}
