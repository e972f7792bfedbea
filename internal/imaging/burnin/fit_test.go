package burnin

import (
	"bytes"
	"flag"
	"fmt"
	"go/format"
	"image"
	"image/color"
	"image/jpeg"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/font"
	"golang.org/x/image/font/basicfont"
	"golang.org/x/image/font/inconsolata"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

var fit = flag.Bool("fit", false, "make weights_gen.go again, which takes a few minutes")

// A lesson is the candidates of one label, of which the best must pass, or one candidate that is not text.
type lesson struct {
	Traits         []traits
	IsText, IsLong bool
}

// A press prints lines in many scripts and styles.
type press struct{ latin, wide, chinese []*opentype.Font }

func (p *press) choose(c canvas) (face font.Face, text func() string) {
	letters := func(first, last rune, most int) func() string {
		return func() (text string) {
			for range 2 + c.IntN(most) {
				text += string(first + c.Int32N(last-first+1))
			}
			return text + " " + strings.Repeat(string(first+c.Int32N(last-first+1)), c.IntN(2))
		}
	}
	// A word is drawn from its last letter. A joining letter's forms are in the order: alone, last, first, middle.
	arabic := func() (text string) {
		joining := []rune("\uFE8F\uFE95\uFE9D\uFEA1\uFEA5\uFEB1\uFEB9\uFEC9\uFED1\uFED9\uFEDD\uFEDD\uFEE1\uFEE1\uFEE5\uFEE9\uFEF1")
		form := func(which rune) string { return string(joining[c.IntN(len(joining))] + which) }
		for range 2 + c.IntN(3) {
			text += []string{form(1), form(1), "\uFE8E", "\uFEAA", "\uFEAE", "\uFEEE"}[c.IntN(6)]
			for range c.IntN(3) {
				text += form(3)
			}
			text += form(2) + strings.Repeat(" ", min(1, c.IntN(3)))
		}
		return strings.TrimSpace(text)
	}
	fonts, size, text := p.latin, c.spread(8, 44)*[]float64{1, 1, 1, 1, 1, 1, 1, 1, 1, 2}[c.IntN(10)], func() string { return identifier(c.Rand) }
	switch kind := c.IntN(20); {
	case kind < 2:
		fonts, size, text = p.chinese, max(size, 12), []func() string{letters(0x4E00, 0x9FA5, 3), letters(0x4E00, 0x4FFF, 2), letters(0x30A2, 0x30F3, 6)}[c.IntN(3)]
	case kind < 4:
		fonts, size, text = p.wide, max(size, 11), []func() string{letters('А', 'Я', 9), letters('α', 'ω', 9), letters('א', 'ת', 9), arabic, arabic, arabic}[c.IntN(6)]
	case kind < 7:
		text = func() string { return identifier(c.Rand)[:3+c.IntN(3)] }
	case kind < 8:
		text = letters('0', '9', 9)
	case kind < 9: // characters of few strokes
		simple := []rune("一二三丁七八九十人力大小山川工士土于万上子王玉天文方中水月日石田白平生立江朱任李何林金")
		fonts, size, text = p.chinese, max(size, 12), func() string { return string([]rune{simple[c.IntN(len(simple))], simple[c.IntN(len(simple))]}) }
	case kind < 10:
		text = func() string {
			return []string{"L", "R", identifier(c.Rand)[:2], identifier(c.Rand)[:1] + "i"}[c.IntN(4)]
		}
	}
	if fonts[0] == p.latin[0] && c.IntN(5) == 0 {
		return []font.Face{basicfont.Face7x13, inconsolata.Regular8x16, inconsolata.Bold8x16}[c.IntN(3)], text
	}
	return Must(opentype.NewFace(fonts[c.IntN(len(fonts))], &opentype.FaceOptions{Size: size, DPI: 72})), text
}

// print adds up to four lines under each other, where they can be read.
func (p *press) print(c canvas, s *scene) {
	face, text := p.choose(c)
	at, ink, style := image.Pt(c.IntN(canvasWidth*2/3), c.IntN(canvasHeight)), []int{255, 255, 90 + c.IntN(166), 0, c.IntN(90)}[c.IntN(5)], c.IntN(12)
	for range max(1, c.IntN(10)-5) {
		stencil := image.NewAlpha(s.picture.Rect)
		pen := font.Drawer{Dst: stencil, Src: image.Opaque, Face: face, Dot: fixed.P(at.X, at.Y)}
		line := text()
		bounds, _ := pen.BoundString(line)
		box := image.Rect(bounds.Min.X.Floor(), bounds.Min.Y.Floor(), bounds.Max.X.Ceil(), bounds.Max.Y.Ceil())
		if box.Empty() || box.Min.Y < 0 || box.Max.Y > canvasHeight || slices.ContainsFunc(s.labels, func(l label) bool { return l.ink.Overlaps(box) }) {
			return
		}
		box = box.Intersect(s.picture.Rect)
		dark, light := tonesOf(s.picture, box)
		if apart := abs(ink - s.meanGrey(box)); apart < min(visible, 35+int(light-dark)) || !s.showsInk(box, ink) {
			return
		}
		pen.DrawString(line)
		switch {
		case style < 2 && box.Dy() > 8: // without smoothing
			for i, cover := range stencil.Pix {
				stencil.Pix[i] = uint8(255 * min(1, int(cover)/100))
			}
		case style == 2 || style == 3: // with a shadow, or an outline
			for _, by := range []image.Point{{1, 1}, {-1, -1}, {1, -1}, {-1, 1}}[:3*style-5] {
				draw.DrawMask(s.picture, box.Add(by), image.NewUniform(color.Gray{Y: uint8(255 * (1 - min(1, ink/90)))}), image.Point{}, stencil, box.Min, draw.Over)
			}
		}
		draw.DrawMask(s.picture, box, image.NewUniform(color.Gray{Y: uint8(ink)}), image.Point{}, stencil, box.Min, draw.Over)
		if len(line) == 1 {
			return // a side marker is no text
		}
		s.labels, at.Y = append(s.labels, label{ink: box, dark: ink < 90}), at.Y+box.Dy()+2+c.IntN(6)
	}
}

// scene prints on a texture or on anatomy, and may then blur or compress it all.
func (p *press) scene(seed uint64, scans *[]*image.Gray) scene {
	c := canvas{Rand: rand.New(rand.NewPCG(seed, 6))}
	s := scene{picture: image.NewGray(image.Rect(0, 0, canvasWidth, canvasHeight))}
	if seed%32 == 0 {
		*scans = append(*scans, anatomy(c.Rand))
	}
	if seed%4 == 0 {
		draw.Draw(s.picture, s.picture.Rect, (*scans)[c.IntN(len(*scans))], image.Pt(c.IntN(sceneWidth-canvasWidth), c.IntN(sceneHeight-canvasHeight)), draw.Src)
	} else {
		s.picture = texture(c.Rand)
	}
	for range 9 * min(1, c.IntN(3)) {
		p.print(c, &s)
	}
	if c.IntN(5) == 0 {
		for _, grey := range s.picture.Pix {
			c.greys = append(c.greys, float64(grey))
		}
		blur(c.greys, c.between(0.05, 0.25))
		noise := c.spread(0.3, 5)
		for i, grey := range c.greys {
			s.picture.Pix[i] = uint8(min(max(grey+noise*c.NormFloat64(), 0), 255))
		}
	}
	if c.IntN(4) == 0 {
		var file bytes.Buffer
		Must(0, jpeg.Encode(&file, s.picture, &jpeg.Options{Quality: 50 + c.IntN(45)}))
		draw.Draw(s.picture, s.picture.Rect, Must(jpeg.Decode(&file)), image.Point{}, draw.Src)
	}
	return s
}

// lessons leaves out what lies on a label and is no fair view of it.
func (s scene) lessons(c *cuts, turned bool) (all []lesson) {
	picture, texts := s.picture, make([]lesson, 2*len(s.labels))
	if turned {
		picture = turn(picture, nil)
	}
	c.slice(picture)
	for i := range c {
		for _, l := range c.candidates(i, picture, !turned) {
			box := l.Rectangle
			if turned {
				box = transpose(box)
			}
			on := slices.IndexFunc(s.labels, func(label label) bool { return 2*area(label.ink.Inset(-2).Intersect(box)) > area(box) })
			touches := slices.ContainsFunc(s.labels, func(label label) bool { return 8*area(label.ink.Inset(-2).Intersect(box)) > area(box) })
			if touches && (turned || on < 0 || l.dark != s.labels[on].dark || 3*l.height() < s.labels[on].ink.Dy()) {
				continue
			}
			if touches && l.shortness > 0 {
				if 3*area(box) < area(s.labels[on].ink) {
					continue
				}
				on += len(s.labels)
			}
			if t, ok := l.candidate(picture); ok && touches {
				ink := s.labels[on%len(s.labels)].ink
				texts[on] = lesson{append(texts[on].Traits, t), true, ink.Dx() > 4*ink.Dy()}
			} else if ok {
				all = append(all, lesson{Traits: []traits{t}})
			}
		}
	}
	return append(all, slices.DeleteFunc(texts, func(l lesson) bool { return !l.IsText })...)
}

func makeLessons(t *testing.T, scenes int) (all []lesson) {
	p := press{slices.Concat(outlineFonts(), installedFonts(t, "fonts-dejavu-extra", "DejaVuS")), installedFonts(t, "fonts-dejavu-core", "DejaVuSans.", "DejaVuSans-Bold."), installedFonts(t, "fonts-droid-fallback", "DroidSansFallbackFull")}
	var scans []*image.Gray
	var c cuts
	for seed := range uint64(scenes) {
		s := p.scene(seed, &scans)
		if all = append(all, s.lessons(&c, false)...); seed%3 == 0 {
			all = append(all, s.lessons(&c, true)...)
		}
	}
	return all
}

// learn descends the logistic loss, on traits that are brought to one scale. It spoils the lessons.
func learn(lessons []lesson) *network {
	const rounds, decay = 30, 3e-5
	mean, scale := standardise(lessons)
	random, n := rand.New(rand.NewPCG(1, 7)), new(network)
	for i := range n.units {
		for j := range n.units[i] {
			n.units[i][j] = float32(0.15 * random.NormFloat64())
		}
	}
	for round := range rounds {
		rate := float32(0.006 * math.Pow(0.02, float64(round)/rounds))
		for _, i := range random.Perm(len(lessons)) {
			l := lessons[i]
			t, want := &l.Traits[0], float32(0)
			if l.IsText {
				// Mostly its best view, and at times any, so that a worse one is still possible text.
				if t, want = &l.Traits[random.IntN(len(l.Traits))], 1; round > 0 && random.IntN(8) > 0 {
					t = n.best(l.Traits)
				}
			}
			odds, active := n.weigh(t)
			if miss := want - float32(1/(1+math.Exp(-float64(odds)))); miss*miss > 1e-6 {
				if l.IsText && l.IsLong {
					miss *= 2 // a whole name is the worst to miss, and the least like anything else
				}
				n.nudge(t, &active, rate*miss)
			}
		}
		for i := range n.units {
			for j := range n.units[i] {
				n.units[i][j] *= 1 - rate*decay*float32(len(lessons))
			}
		}
	}
	for i := range n.units {
		for j := range traitCount {
			n.units[i][j] /= scale[j]
			n.units[i][traitCount] -= n.units[i][j] * mean[j]
		}
	}
	return n
}

func (n *network) best(views []traits) (best *traits) {
	var most float32
	for i := range views {
		if odds, _ := n.weigh(&views[i]); best == nil || odds > most {
			best, most = &views[i], odds
		}
	}
	return best
}

func (n *network) nudge(t *traits, active *[unitCount]float32, by float32) {
	n.bias += by
	for i := range n.units {
		if unit := &n.units[i]; active[i] > 0 {
			back := by * unit[traitCount+1]
			for j, trait := range t {
				unit[j] += back * trait
			}
			unit[traitCount], unit[traitCount+1] = unit[traitCount]+back, unit[traitCount+1]+by*active[i]
		}
	}
}

func standardise(lessons []lesson) (mean, scale traits) {
	for j := range traitCount {
		var sum, squares float64
		for _, l := range lessons {
			trait := float64(l.Traits[0][j])
			sum, squares = sum+trait/float64(len(lessons)), squares+trait*trait/float64(len(lessons))
		}
		mean[j], scale[j] = float32(sum), float32(math.Sqrt(squares-sum*sum))
		for _, l := range lessons {
			for i := range l.Traits {
				l.Traits[i][j] = (l.Traits[i][j] - mean[j]) / scale[j]
			}
		}
	}
	return mean, scale
}

func (n *network) save(path string) {
	source := []byte("// Code generated by \"go test -run TestFit -fit\". DO NOT EDIT.\n\npackage burnin\n\n")
	source = fmt.Appendf(source, "var lettering = network{bias: %.4g, units: [unitCount][traitCount + 2]float32{\n", n.bias)
	for _, unit := range n.units {
		source = fmt.Appendf(source, "{%s},\n", strings.Join(strings.Fields(strings.Trim(fmt.Sprintf("%.4f", unit), "[]")), ", "))
	}
	Must(0, os.WriteFile(path, Must(format.Source(append(source, "}}\n"...))), 0o600))
}

// TestFit checks that the weights still fit the traits, and with -fit makes them again.
func TestFit(t *testing.T) {
	if *fit {
		lettering = *learn(makeLessons(t, 16000))
		lettering.save("weights_gen.go")
	}
	var texts, found, others, mistaken int
	var scans []*image.Gray
	for seed := range uint64(100) {
		for _, l := range (&press{outlineFonts(), outlineFonts(), outlineFonts()}).scene(untunedSeeds+seed, &scans).lessons(new(cuts), false) {
			switch odds, _ := lettering.weigh(lettering.best(l.Traits)); {
			case l.IsText && odds > 0:
				texts, found = texts+1, found+1
			case l.IsText:
				texts++
			case odds > 0:
				others, mistaken = others+1, mistaken+1
			default:
				others++
			}
		}
	}
	if t.Logf("%d of %d lines pass, and %d of %d other candidates", found, texts, mistaken, others); 100*found < 93*texts || 60*mistaken > others {
		t.Error("the weights do not fit the traits; run this test with -fit")
	}
}
