package burnin

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/jpeg"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/font/gofont/gobold"
	"golang.org/x/image/font/gofont/goitalic"
	"golang.org/x/image/font/gofont/gomono"
	"golang.org/x/image/font/gofont/gomonobold"
	"golang.org/x/image/font/gofont/goregular"
	"golang.org/x/image/font/gofont/gosmallcaps"
	"golang.org/x/image/font/inconsolata"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// A scene is a made-up scan with made-up names burned into it.
type scene struct {
	picture *image.Gray
	labels  []label
	// fonts, if set, replace the Go fonts, on which the rules were tuned.
	fonts []*opentype.Font
}

type label struct {
	text, style string
	// ink bounds every pixel that the text covers by a quarter or more.
	ink  image.Rectangle
	dark bool
}

const (
	sceneWidth, sceneHeight = 640, 480
	labelsInScene           = 4
	// visible is the least difference between a label's ink and the mean grey behind it.
	visible = 70
)

var outlineFonts = sync.OnceValue(func() (fonts []*opentype.Font) {
	for _, file := range [][]byte{goregular.TTF, gobold.TTF, goitalic.TTF, gomono.TTF, gomonobold.TTF, gosmallcaps.TTF} {
		fonts = append(fonts, Must(opentype.Parse(file)))
	}
	return fonts
})

func newScene(seed uint64) scene {
	random := rand.New(rand.NewPCG(seed, 0))
	s := scene{picture: anatomy(random)}
	for len(s.labels) < labelsInScene {
		s.burn(random)
	}
	if random.IntN(5) == 0 {
		var file bytes.Buffer
		Must(0, jpeg.Encode(&file, s.picture, &jpeg.Options{Quality: 70 + random.IntN(25)}))
		draw.Draw(s.picture, s.picture.Rect, Must(jpeg.Decode(&file)), image.Point{}, draw.Src)
	}
	return s
}

// burn adds a label, unless the place that it draws is taken or would hide it.
func (s *scene) burn(random *rand.Rand) {
	kind, size := random.IntN(9), math.Round(9*math.Pow(40.0/9, random.Float64()))
	var face font.Face
	fonts := outlineFonts()
	if s.fonts != nil {
		fonts, kind = s.fonts, random.IntN(len(s.fonts))
	}
	if kind < len(fonts) {
		face = Must(opentype.NewFace(fonts[kind], &opentype.FaceOptions{Size: size, DPI: 72}))
	} else {
		face, size = []font.Face{basicfont.Face7x13, inconsolata.Regular8x16, inconsolata.Bold8x16}[kind-len(fonts)], 0
	}
	text, stencil := identifier(random), image.NewAlpha(s.picture.Rect)
	pen := font.Drawer{Dst: stencil, Src: image.Opaque, Face: face, Dot: fixed.P(random.IntN(s.picture.Rect.Dx()), random.IntN(s.picture.Rect.Dy()))}
	bounds, _ := pen.BoundString(text)
	box := image.Rect(bounds.Min.X.Floor(), bounds.Min.Y.Floor(), bounds.Max.X.Ceil(), bounds.Max.Y.Ceil())
	if !box.Inset(-1).In(s.picture.Rect) || slices.ContainsFunc(s.labels, func(l label) bool { return l.ink.Inset(-3).Overlaps(box) }) {
		return
	}
	pen.DrawString(text)
	ink := []int{255, 255, 170 + random.IntN(86), 0, random.IntN(50)}[random.IntN(5)]
	var inked image.Rectangle
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for x := box.Min.X; x < box.Max.X; x++ {
			if stencil.AlphaAt(x, y).A >= 64 {
				inked = inked.Union(image.Rect(x, y, x+1, y+1))
			}
		}
	}
	legible := true
	for x := box.Min.X; x < box.Max.X; x += box.Dy() {
		legible = legible && s.showsInk(image.Rect(x, box.Min.Y, min(x+box.Dy(), box.Max.X), box.Max.Y), ink)
	}
	if behind := s.meanGrey(box); legible && abs(ink-behind) >= visible {
		draw.DrawMask(s.picture, box, image.NewUniform(color.Gray{Y: uint8(ink)}), image.Point{}, stencil, box.Min, draw.Over)
		s.labels = append(s.labels, label{text, fmt.Sprintf("font %d, size %.0f, ink %d on %d", kind, size, ink, behind), inked, ink < behind})
	}
}

// showsInk reports whether two thirds of box differ enough from ink for a letter to be read there.
func (s *scene) showsInk(box image.Rectangle, ink int) bool {
	var differing int
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for x := box.Min.X; x < box.Max.X; x++ {
			if abs(ink-int(s.picture.GrayAt(x, y).Y)) >= visible/2 {
				differing++
			}
		}
	}
	return 3*differing >= 2*area(box)
}

func (s *scene) meanGrey(box image.Rectangle) (sum int) {
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for x := box.Min.X; x < box.Max.X; x++ {
			sum += int(s.picture.GrayAt(x, y).Y)
		}
	}
	return sum / area(box)
}

// identifier returns a name of random syllables, a record number or a date.
func identifier(random *rand.Rand) string {
	word := func() (w string) {
		for range 2 + random.IntN(2) {
			w += string("bcdfghjklmnprstvwz"[random.IntN(18)]) + string("aeiouy"[random.IntN(6)]) + []string{"", "", "l", "n", "r"}[random.IntN(5)]
		}
		return strings.ToUpper(w[:1]) + w[1:]
	}
	switch random.IntN(6) {
	case 0:
		return strings.ToUpper(word() + "^" + word())
	case 1:
		return strings.ToUpper(word() + ", " + word()[:1] + ".")
	case 2:
		return fmt.Sprintf("%s %07d", word(), random.IntN(1e7))
	case 3:
		return fmt.Sprintf("%02d/%02d/%d", 1+random.IntN(12), 1+random.IntN(28), 1930+random.IntN(90))
	}
	return word() + " " + word()
}

// anatomy draws an ultrasound with or without colour flow, a cross-section with bones and vessels, or a radiograph.
func anatomy(random *rand.Rand) *image.Gray {
	organs, detail := field(random, 90, 90), field(random, 25, 25)
	across, down := 2+7*random.Float64(), 1.2+1.5*random.Float64()
	inPhase, quadrature, vessels := field(random, across, down), field(random, across, down), field(random, 4, 4)
	flow, flowHeight := field(random, 3+5*random.Float64(), 3+5*random.Float64()), 15+80*random.Float64()
	kind, grain, picture := random.IntN(5), 1+7*random.Float64(), image.NewGray(image.Rect(0, 0, sceneWidth, sceneHeight))
	for i := range picture.Pix {
		x, y := float64(i%sceneWidth), float64(i/sceneWidth)
		var grey float64
		switch radius := math.Hypot((x-320)/290, (y-240)/210); {
		case kind == 0 && math.Abs(x-320) < y && math.Hypot(x-320, y) < 460:
			grey = (60 + 35*organs(x, y) + 15*detail(x, y)) * math.Sqrt(math.Hypot(inPhase(x, y), quadrature(x, y))) * 1.4
		case kind == 4:
			grey = (45 + 12*organs(x, y)) * math.Hypot(inPhase(x, y), quadrature(x, y))
			if flow(x, y) > 2*math.Hypot((math.Mod(x, 320)-160)/150, (y-240)/flowHeight)-1 && math.Abs(y-240) < flowHeight {
				grey = min(255, 170+10*grain+50*vessels(x, y)) // colour flow
			}
		case kind == 1 && radius < 1:
			switch organ := organs(x, y); {
			case organ < -0.6:
				grey = 15 + 150*max(0, vessels(x, y)-1)
			case organ > 0.7 && detail(x, y) > 0.3:
				grey = 200 + 20*vessels(x, y)
			default:
				grey = 100 + 25*math.Tanh(6*detail(x, y))
			}
			grey += grain * random.NormFloat64()
		case kind >= 2:
			grey = 40 + 60*float64(kind-1) + 45*organs(x, y) + 8*detail(x, y) + 12*math.Sin(y/9+x*x/9000) + grain/2*random.NormFloat64()
		}
		picture.Pix[i] = uint8(min(max(grey, 0), 255))
	}
	return picture
}

// field returns smooth noise whose features are about this many pixels across and down.
func field(random *rand.Rand, across, down float64) func(x, y float64) float64 {
	columns := int(sceneWidth/across) + 2
	knots := make([]float64, columns*(int(sceneHeight/down)+2))
	for i := range knots {
		knots[i] = random.NormFloat64()
	}
	ease := func(a, b, t float64) float64 { return a + (b-a)*t*t*(3-2*t) }
	return func(x, y float64) float64 {
		column, u := math.Modf(x / across)
		row, v := math.Modf(y / down)
		at := knots[int(row)*columns+int(column):]
		return ease(ease(at[0], at[1], u), ease(at[columns], at[columns+1], u), v)
	}
}
