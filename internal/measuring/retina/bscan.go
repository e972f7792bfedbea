// Package retina finds the layers in OCT B-scans by graph searches, and lays the ETDRS grid over a volume of them.
package retina

import (
	"math"
	"sync"
)

// workingColumns is about how many are searched. Joining neighbours takes out speckle, and no layer bends faster.
const workingColumns = 256

// Layers has three boundaries for each column of a B-scan, in rows from its top edge. They are NaN where there is no retina.
type Layers struct {
	ILM, RNFL, BM []float32
}

// A search is the work on one B-scan. Brightness is 0 for the background and 1 for the brightest layer.
type search struct {
	// rowSize is in micrometres.
	rowSize                   float64
	picture, sums             sheet
	strip, stripSums, score   sheet
	ilm, rnfl, band, membrane []float32
	// surface and depth are how clearly each column shows the ILM and the outer band.
	surface, depth []float32
}

var searches = sync.Pool{New: func() any { return new(search) }}

func (s *search) rowsIn(micrometres float64) int {
	return max(1, int(math.Round(micrometres/s.rowSize)))
}

// toll is what a path pays for a row, given what it pays for a micrometre.
func (s *search) toll(perMicrometre float64) float32 { return float32(perMicrometre * s.rowSize) }

// Segment finds the layers of the B-scan whose rows read gives. rowSize is in micrometres. It reports false if it shows no retina that can be trusted.
func Segment(columns, rows int, rowSize float64, read func(into []float64, y int)) (Layers, bool) {
	const leastColumns, leastDepth, finestRow, coarsestRow = 16, 400, 0.2, 25
	if columns < leastColumns || !(rowSize >= finestRow && rowSize <= coarsestRow) || float64(rows)*rowSize < leastDepth {
		return Layers{}, false
	}
	s := searches.Get().(*search)
	defer searches.Put(s)
	s.rowSize = rowSize
	joined := max(1, (columns+workingColumns/2)/workingColumns)
	if !s.load(columns, rows, joined, read) {
		return Layers{}, false
	}
	// Most devices store the fourth root or the logarithm of the light. Without that, the inner layers are too dim to follow.
	const dimInnerLayers, mostRoots = 0.22, 2
	for roots := 0; ; roots++ {
		s.findILM()
		if s.findBand(); roots == mostRoots || s.innerLevel() > dimInnerLayers {
			break
		}
		s.takeRoot()
	}
	s.findMembrane()
	trusted, ok := s.judge()
	if !ok {
		return Layers{}, false
	}
	s.findRNFL()
	widen := func(line []float32) []float32 {
		wide := make([]float32, columns)
		for x := range wide {
			at := (float32(x)+0.5)/float32(joined) - 0.5
			left := min(max(int(at), 0), len(line)-2)
			if wide[x] = line[left] + (at-float32(left))*(line[left+1]-line[left]); !trusted[min(x/joined, len(line)-1)] {
				wide[x] = float32(math.NaN())
			}
		}
		return wide
	}
	return Layers{widen(s.ilm), widen(s.rnfl), widen(s.membrane)}, true
}

func (s *search) load(columns, rows, joined int, read func(into []float64, y int)) bool {
	picture, row := s.picture.resize(columns/joined, rows), make([]float64, columns)
	for y := range rows {
		read(row, y)
		for x := range picture.columns {
			var sum float64
			for _, level := range row[x*joined:][:joined] {
				sum += level
			}
			picture.values[x*rows+y] = float32(sum)
		}
	}
	return s.rescale()
}

func (s *search) takeRoot() {
	for i, level := range s.picture.values {
		if level > 0 {
			s.picture.values[i] = float32(math.Sqrt(float64(level)))
		}
	}
	s.rescale()
}

// innerLevel is the usual brightness of the layers over the outer nuclear layer.
func (s *search) innerLevel() float32 {
	levels := make([]float32, len(s.band))
	for x, y := range s.band {
		levels[x] = tally(s.sums.column(x)).mean(int(y)-s.rowsIn(200), int(y)-s.rowsIn(100))
	}
	return quantile(levels, 0.5)
}

// rescale puts the brightness on a scale that is the same for every device. It reports false if the picture is flat.
func (s *search) rescale() bool {
	picture, rows := &s.picture, s.picture.rows
	s.sums.sums(picture)
	// The background is taken just above the tissue, since devices fade or pad the far ends.
	var levels, peaks, grounds []float32
	reach := s.rowsIn(20)
	for x := 0; x < picture.columns; x += 4 {
		column := tally(s.sums.column(x))
		levels = levels[:0]
		for y := 0; y+reach <= rows; y += reach {
			levels = append(levels, column.mean(y, y+reach))
		}
		low, peak := quantile(levels, 0.2), quantile(levels, 1)
		for i, level := range levels {
			if level > low+0.45*(peak-low) {
				grounds = append(grounds, quantile(levels[max(0, i-10):max(1, i-1)], 0.5))
				break
			}
		}
		peaks = append(peaks, peak)
	}
	ground, peak := quantile(grounds, 0.5), quantile(peaks, 0.5)
	if !(peak > ground) || math.IsInf(float64(peak-ground), 0) {
		return false
	}
	for i, level := range picture.values {
		if level = (level - ground) / (peak - ground); !(level > -0.5) {
			level = -0.5
		}
		picture.values[i] = min(level, 1.3)
	}
	s.sums.sums(picture)
	return true
}

// findILM looks for the first rise to tissue. The photoreceptors rise more, so a path pays for the tissue that it leaves above it.
func (s *search) findILM() {
	score, near, far := s.score.resize(s.picture.columns, s.picture.rows), s.rowsIn(12), s.rowsIn(40)
	const tissue, glare = 0.15, 0.45
	for x := range score.columns {
		column, into, passed := tally(s.sums.column(x)), score.column(x), float32(0)
		for y := range into {
			above := column.mean(y-near, y)
			into[y] = min(column.mean(y, y+near), glare) - above + min(column.mean(y, y+far), glare) - passed
			passed += max(0, min(above, glare)-tissue) * s.toll(0.02)
		}
	}
	rough := smooth(bestPath(score, s.toll(0.025)), 2)
	margin := s.rowsIn(60)
	s.strip.along(&s.picture, rough, margin, 2*margin, 1)
	s.stripSums.sums(&s.strip)
	within, reach := s.rowsIn(22), s.rowsIn(8)
	score.resize(score.columns, 2*within+1)
	for x := range score.columns {
		for y, into := 0, score.column(x); y < len(into); y++ {
			into[y] = tally(s.stripSums.column(x)).rise(margin-within+y, reach)
		}
	}
	s.ilm, s.surface = bestPath(score, s.toll(0.025)), make([]float32, score.columns)
	for x, y := range s.ilm {
		column := tally(s.stripSums.column(x))
		at := peakNear(margin-within+int(y), 1, func(y int) float32 { return column.rise(y, reach) })
		s.ilm[x], s.surface[x] = rough[x]+at-float32(margin), column.rise(int(at+0.5), s.rowsIn(25))
	}
	s.ilm = smooth(s.ilm, 1)
}

// findBand looks for the bright band of the photoreceptors and the pigment epithelium, under the dark outer nuclear layer.
func (s *search) findBand() {
	score := s.score.resize(s.picture.columns, s.picture.rows)
	half, gap, dark, least, most := s.rowsIn(25), s.rowsIn(45), s.rowsIn(95), s.rowsIn(75), s.rowsIn(1100)
	for x := range score.columns {
		column, into, top := tally(s.sums.column(x)), score.column(x), int(s.ilm[x])
		for y := range into {
			if into[y] = -1; y >= top+least && y <= top+most {
				into[y] = 2*column.mean(y-half, y+half) - column.mean(y-dark, y-gap) - 0.5*column.mean(y+gap, y+dark)
			}
		}
	}
	s.band = smooth(bestPath(score, s.toll(0.04)), 12)
}

// findMembrane looks for the last fall in that band. Bruch's membrane is smooth, so it is found in a strip that is straightened along the band.
func (s *search) findMembrane() {
	above, below := s.rowsIn(150), s.rowsIn(170)
	near, edge, beyond := s.rowsIn(14), s.rowsIn(8), s.rowsIn(55)
	line := s.band
	// The second pass follows the membrane itself, which the band leaves under the fovea.
	for pass, limits := range [][2]int{{-s.rowsIn(10), s.rowsIn(85)}, {-s.rowsIn(10), s.rowsIn(10)}} {
		s.strip.along(&s.picture, line, above, above+below, 3)
		s.stripSums.sums(&s.strip)
		score := s.score.resize(s.picture.columns, limits[1]-limits[0]+1)
		for x := range score.columns {
			column, into := tally(s.stripSums.column(x)), score.column(x)
			for i := range into {
				y := above + limits[0] + i
				if into[i] = -column.rise(y, edge); pass > 0 {
					continue
				}
				brightest := float32(-1)
				for under := y; under < y+beyond; under++ {
					brightest = max(brightest, column.mean(under, under+near))
				}
				into[i] = into[i]/2 + column.mean(y-near, y) - brightest
			}
		}
		path := bestPath(score, s.toll(0.06))
		for x, i := range path {
			column := tally(s.stripSums.column(x))
			path[x] = line[x] - float32(above) + peakNear(above+limits[0]+int(i), 0, func(y int) float32 { return -column.rise(y, edge) })
		}
		line = smooth(path, 6)
	}
	s.membrane, s.depth = line, make([]float32, len(line))
	for x := range line {
		column := tally(s.stripSums.column(x))
		band := column.mean(above-s.rowsIn(25), above)
		darkest, _ := column.extremes(0, above-s.rowsIn(40), s.rowsIn(30))
		s.depth[x] = min(band-darkest, 2*(band-column.mean(above+s.rowsIn(10), above+s.rowsIn(70))))
	}
}

// findPlexiform returns the lower edge of the outer plexiform layer, which is the last fall before the photoreceptors.
func (s *search) findPlexiform() []float32 {
	above, end, reach := s.rowsIn(160), s.rowsIn(80), s.rowsIn(20)
	s.strip.along(&s.picture, s.membrane, above, above, 4)
	s.stripSums.sums(&s.strip)
	score := s.score.resize(s.strip.columns, end)
	for x := range score.columns {
		column, into := tally(s.stripSums.column(x)), score.column(x)
		brightest := float32(-1)
		for y := end - 1; y >= 0; y-- {
			if y+reach <= end || y == end-1 {
				brightest = max(brightest, column.mean(y, min(y+reach, end)))
			}
			into[y] = column.mean(y-reach, y) - brightest
		}
	}
	line := smooth(bestPath(score, s.toll(0.01)), 6)
	for x := range line {
		line[x] += s.membrane[x] - float32(above)
	}
	return line
}

// findRNFL looks for the first fall under the ILM. A path pays for what it leaves above it that is as dim as the layers below,
// and for leaving no room for them over the plexiform layer.
func (s *search) findRNFL() {
	plexiform := s.findPlexiform()
	top, deepest, edge, wide := s.rowsIn(20), s.rowsIn(260), s.rowsIn(10), s.rowsIn(24)
	s.strip.along(&s.picture, s.ilm, top, top+deepest+wide, 3)
	s.stripSums.sums(&s.strip)
	var fibres, cells []float32
	for x := range s.strip.columns {
		column, inner := tally(s.stripSums.column(x)), int(plexiform[x]-s.ilm[x])-s.rowsIn(40)
		if inner > s.rowsIn(50) {
			fibres = append(fibres, column.mean(top+1, top+1+s.rowsIn(14)))
			cells = append(cells, column.mean(top+inner-s.rowsIn(30), top+inner))
		}
	}
	dim := quantile(cells, 0.5)
	contrast := max(0.1, quantile(fibres, 0.75)-dim)
	between := dim + 0.2*contrast
	score := s.score.resize(s.strip.columns, deepest)
	for x := range score.columns {
		column, into, passed := tally(s.stripSums.column(x)), score.column(x), float32(0)
		most := max(s.rowsIn(25), int(plexiform[x]-s.ilm[x])-s.rowsIn(80))
		for y := range into {
			fall := func(reach int) float32 {
				return column.mean(max(top, top+y-reach), top+y) - column.mean(top+y, top+y+reach)
			}
			if into[y] = (fall(edge)+fall(wide))/contrast - passed; y > most {
				into[y] -= float32(y-most) * s.toll(0.1)
			}
			if y > 0 {
				lack := (between - column.mean(max(top+1, top+y-edge), top+y+1)) / contrast
				passed += max(lack, lack/2) * s.toll(0.04)
			}
		}
	}
	path := bestPath(score, s.toll(0.05))
	for x, y := range path {
		if column := tally(s.stripSums.column(x)); int(y) >= edge {
			path[x] = peakNear(top+int(y), 0, func(y int) float32 { return -column.rise(y, edge) }) - float32(top)
		}
	}
	s.rnfl = smooth(path, 2)
	for x := range s.rnfl {
		s.rnfl[x] = min(s.ilm[x]+max(0, s.rnfl[x]), max(s.ilm[x], s.membrane[x]))
	}
}

// judge returns which columns show a whole retina, and whether enough of them do.
func (s *search) judge() (trusted []bool, ok bool) {
	const leastSurface, leastDepth, thinnest, thickest = 0.12, 0.15, 90, 1100
	trusted = make([]bool, len(s.ilm))
	surface, usual := smooth(s.surface, 2), quantile(s.depth, 0.5)
	for x := range trusted {
		thickness := float64(s.membrane[x]-s.ilm[x]) * s.rowSize
		trusted[x] = surface[x] > leastSurface && s.depth[x] > max(leastDepth, 0.45*usual) && thickness > thinnest && thickness < thickest &&
			s.ilm[x] > float32(s.rowsIn(10)) && s.membrane[x] < float32(s.picture.rows-s.rowsIn(10))
	}
	shadow := max(2, len(trusted)/20)
	seen := count(trusted)
	flipShortRuns(trusted, false, shadow, false)
	flipShortRuns(trusted, true, shadow, true)
	return trusted, 2*seen >= len(trusted) && 5*count(trusted) >= 3*len(trusted) && !s.isOverturned()
}

func count(flags []bool) (set int) {
	for _, flag := range flags {
		if flag {
			set++
		}
	}
	return set
}

// flipShortRuns turns over each run of a value that is at most so long, and one at either end only if asked to.
func flipShortRuns(flags []bool, value bool, longest int, atEnds bool) {
	for start := 0; start < len(flags); {
		end := start + 1
		for end < len(flags) && flags[end] == flags[start] {
			end++
		}
		if flags[start] == value && end-start <= longest && (atEnds || start > 0 && end < len(flags)) {
			for x := start; x < end; x++ {
				flags[x] = !value
			}
		}
		start = end
	}
}

// isOverturned finds a mirror image, which a device makes of an eye that is too near. It has the choroid on
// top, and then the darker vitreous or the brighter nerve fibres are below the band, or the true band is above it.
func (s *search) isOverturned() bool {
	signs, span := make([]float32, len(s.ilm)), s.rowsIn(40)
	for x := range signs {
		column, ilm, membrane := tally(s.sums.column(x)), int(s.ilm[x]), int(s.membrane[x])
		brightest := func(first, end int) float32 {
			_, most := column.extremes(first, end, span)
			return most
		}
		third := ilm + (membrane-ilm)/3
		top, middle, band := brightest(ilm, third), brightest(third, membrane-s.rowsIn(100)), brightest(membrane-s.rowsIn(70), membrane)
		signs[x] = max(column.mean(ilm-s.rowsIn(120), ilm-s.rowsIn(10))-column.mean(membrane+s.rowsIn(20), membrane+s.rowsIn(120))-0.05,
			brightest(membrane+span, membrane+s.rowsIn(400))-max(top, middle)-0.2, min(middle-top-0.2, middle-band+0.15))
	}
	return quantile(signs, 0.5) > 0
}
