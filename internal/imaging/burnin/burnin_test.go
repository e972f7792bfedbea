package burnin

import (
	"bytes"
	"context"
	"errors"
	"image"
	"image/color"
	"image/png"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/font"
	"golang.org/x/image/font/opentype"
	"golang.org/x/image/math/fixed"
	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// No rule or weight was tuned on a seed from here on.
const untunedSeeds = 2_000_000

func still(pictures ...*image.Gray) Views {
	return func(frame int) ([]*image.Gray, error) { return pictures[frame : frame+1], nil }
}

func detect(pictures ...*image.Gray) *Findings {
	var found Findings
	Must(0, found.Detect(len(pictures), still(pictures...)))
	return &found
}

func isMasked(found *Findings, ink image.Rectangle) bool {
	return len(Outside(ink, found.Boxes())) == 0
}

// score returns the shares of lines that are masked whole, and of the rest of the picture that is kept.
func score(scenes int) (masked, kept float64) {
	for seed := range uint64(scenes) {
		s := newScene(untunedSeeds + seed)
		found := detect(s.picture)
		for _, l := range s.labels {
			if isMasked(found, l.ink) {
				masked += 1 / float64(scenes*labelsInScene)
			}
		}
		clean := s.picture.Rect
		var inks []image.Rectangle
		for _, l := range s.labels {
			inks = append(inks, l.ink)
		}
		kept += float64(totalArea(Outside(clean, found.Boxes()))) / float64(totalArea(Outside(clean, inks))) / float64(scenes)
	}
	return masked, kept
}

func totalArea(boxes []image.Rectangle) (total int) {
	for _, box := range boxes {
		total += area(box)
	}
	return total
}

func TestGeneratedNamesAreMasked(t *testing.T) {
	testenv.Slow(t)
	masked, kept := score(250)
	if t.Logf("%.1f%% of lines masked, %.1f%% of the rest kept", 100*masked, 100*kept); masked < 0.99 || kept < 0.93 {
		t.Error("that is too little")
	}
}

func BenchmarkGeneratedNames(b *testing.B) {
	for b.Loop() {
		masked, kept := score(2000)
		b.ReportMetric(100*masked, "%lines-masked")
		b.ReportMetric(100*kept, "%rest-kept")
	}
}

func TestAnatomyWithoutTextIsLeftAlone(t *testing.T) {
	testenv.Slow(t)
	const scenes = 50
	var kept int
	for seed := range uint64(scenes) {
		picture := anatomy(rand.New(rand.NewPCG(untunedSeeds+seed, 1)))
		kept += totalArea(Outside(picture.Rect, detect(picture).Boxes()))
	}
	if share := float64(kept) / scenes / sceneWidth / sceneHeight; share < 0.99 {
		t.Errorf("%.2f%% kept", 100*share)
	}
}

// write draws white text with its baseline starting at x and y, and returns its bounds.
func write(picture *image.Gray, text string, size float64, x, y int) image.Rectangle {
	face := Must(opentype.NewFace(outlineFonts()[0], &opentype.FaceOptions{Size: size, DPI: 72}))
	pen := font.Drawer{Dst: picture, Src: image.White, Face: face, Dot: fixed.P(x, y)}
	bounds, _ := pen.BoundString(text)
	pen.DrawString(text)
	return image.Rect(bounds.Min.X.Ceil(), bounds.Min.Y.Ceil(), bounds.Max.X.Floor(), bounds.Max.Y.Floor())
}

func TestTextIsFoundSidewaysLargeAndAcrossStrips(t *testing.T) {
	large := image.NewGray(image.Rect(0, 0, 2048, 2200))
	inks := []image.Rectangle{write(large, "Vonrelu Kasda", 150, 100, 400), write(large, "Tirmo Halbey", 20, 900, 1030), write(large, "04/11/1952", 14, 30, 2190)}
	found := detect(large)
	for _, ink := range inks {
		if !isMasked(found, ink) {
			t.Errorf("%v is not masked", ink)
		}
	}

	flat, turned := image.NewGray(image.Rect(0, 0, 300, 200)), image.NewGray(image.Rect(0, 0, 200, 300))
	ink := write(flat, "VONRELU^KASDA", 16, 40, 100)
	for i, grey := range flat.Pix {
		turned.SetGray(i/300, i%300, color.Gray{Y: grey})
	}
	if !isMasked(detect(turned), transpose(ink)) {
		t.Error("sideways text is not masked")
	}
}

func TestTextInOneFrameAndInitialsThatStayStillAreFound(t *testing.T) {
	var frames []*image.Gray
	var initials, flash image.Rectangle
	for seed := range uint64(9) {
		random, frame := rand.New(rand.NewPCG(seed, 2)), image.NewGray(image.Rect(0, 0, 320, 240))
		speckle := field(random, 3, 2)
		for i := range frame.Pix {
			frame.Pix[i] = uint8(min(255, max(0, 110+70*speckle(float64(i%320), float64(i/320)))))
		}
		if initials = write(frame, "KD", 16, 40, 60); seed == 4 {
			draw.Draw(frame, image.Rect(0, 180, 320, 240), image.Black, image.Point{}, draw.Src)
			flash = write(frame, "Tirmo Halbey", 14, 100, 220)
		}
		frames = append(frames, frame)
	}
	found := detect(frames...)
	var overFrames extremes
	for _, frame := range frames {
		overFrames.add(frame)
	}
	if !isMasked(found, flash) || !isMasked(found, initials) || !slices.ContainsFunc(new(detector).findStill(&overFrames), initials.In) {
		t.Errorf("%v and %v against %v", flash, initials, found.Masks)
	}
}

func TestALineIsNotLostToAFragmentOfItself(t *testing.T) {
	// In each, a few small capitals have more evidence than the whole line.
	for _, seed := range []uint64{85, 238} {
		s := newScene(untunedSeeds + seed)
		found := detect(s.picture)
		for _, l := range s.labels {
			if !isMasked(found, l.ink) {
				t.Errorf("seed %d: %v is not masked", seed, l.ink)
			}
		}
	}
}

func TestATestPatternIsGivenUpOn(t *testing.T) {
	testenv.Slow(t)
	pattern := image.NewGray(image.Rect(0, 0, 1024, 1024))
	for i := range pattern.Pix {
		pattern.Pix[i] = uint8(i % 2 * 255)
	}
	if err := new(Findings).Detect(1, still(pattern)); !errors.Is(err, ErrTooDetailed) {
		t.Errorf("got %v", err)
	}
}

func TestAnyPictureGivesBoxesWithinIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		picture := image.NewGray(image.Rect(0, 0, rapid.IntRange(1, 40).Draw(t, "width"), rapid.IntRange(1, 20).Draw(t, "height")))
		columns := rapid.SliceOfN(rapid.SampledFrom([]uint8{0, 128, 255}), 40, 40).Draw(t, "columns")
		top := rapid.IntRange(0, 10).Draw(t, "top")
		for i := top * picture.Stride; i < min(len(picture.Pix), (top+9)*picture.Stride); i++ {
			picture.Pix[i] = columns[i%picture.Stride]
		}
		for _, box := range detect(picture, image.NewGray(picture.Rect), picture).Boxes() {
			if !box.In(picture.Rect) {
				t.Fatalf("%v is outside %v", box, picture.Rect)
			}
		}
	})
}

func TestOutsideCoversExactlyTheRest(t *testing.T) {
	box := rapid.Custom(func(t *rapid.T) image.Rectangle {
		n := rapid.SliceOfN(rapid.IntRange(-2, 12), 4, 4).Draw(t, "corners")
		return image.Rect(n[0], n[1], n[2], n[3])
	})
	rapid.Check(t, func(t *rapid.T) {
		whole, parts := image.Rect(0, 0, 10, 10), rapid.SliceOfN(box, 0, 4).Draw(t, "parts")
		rest := Outside(whole, parts)
		for i := range 100 {
			if at := image.Pt(i%10, i/10); slices.ContainsFunc(rest, at.In) == slices.ContainsFunc(parts, at.In) {
				t.Fatalf("%v is in both or neither", at)
			}
		}
	})
}

func TestTesseractMasksWhatTheDetectorWasNotAskedFor(t *testing.T) {
	testenv.Program(t, "tesseract")
	picture := image.NewGray(image.Rect(0, 0, 400, 200))
	ink := write(picture, "Vonrelu Kasda", 18, 60, 100)
	var found Findings
	Must(0, found.Verify(t.Context(), 1, still(picture), true))
	if found.Check != NoTextLeft || !isMasked(&found, ink) || found.Masks[0].Rule != Recognised {
		t.Errorf("got %+v", found)
	}
}

func TestOnlyLinesThatAreWhollyMeasurementsAreSpared(t *testing.T) {
	for line, want := range map[string]bool{
		"Dist 2.34 cm": true, "RT KIDNEY": true, "PSV: 120cm/s": true,
		"": false, "RT KASDA": false, "17.04.1961": false, "7734019 mm": false, "Dist 61": false, "Liverpool": false,
	} {
		if harmless.MatchString(line+" ") != want {
			t.Errorf("%q: want %t", line, want)
		}
	}
	testenv.Program(t, "tesseract")
	picture := image.NewGray(image.Rect(0, 0, 400, 200))
	name, measured := write(picture, "Kasda 2.34 cm", 18, 60, 50), write(picture, "Dist 2.34 cm", 18, 60, 150)
	found := detect(picture)
	if Must(found.SpareMeasurements(t.Context(), []*image.Gray{picture})) != 1 || !isMasked(found, name) || slices.ContainsFunc(found.Boxes(), measured.Overlaps) {
		t.Errorf("got %v", found.Masks)
	}
}

func TestWithoutTesseractNothingIsCleared(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	var found Findings
	if Must(0, found.Verify(t.Context(), 1, still(image.NewGray(image.Rect(0, 0, 9, 9))), true)); found.Check != NoTesseract {
		t.Errorf("got %v", found.Check)
	}
}

func FuzzParseWords(f *testing.F) {
	f.Add([]byte("level\tpage\n5\t1\t1\t1\t1\t1\t10\t20\t30\t12\t91.5\tword\n"))
	f.Fuzz(func(t *testing.T, table []byte) {
		words, _ := parseWords(table)
		for _, w := range words {
			if box := w.Rectangle; box.Canon() != box || box.Min.X < 0 || box.Min.Y < 0 {
				t.Errorf("got %v", box)
			}
		}
	})
}

// canBeRead reports whether Tesseract, shown a label's place alone, reads four of its characters in a row.
func canBeRead(ctx context.Context, s scene, l label, found *Findings) bool {
	place := l.ink.Inset(-4).Intersect(s.picture.Rect)
	masked := image.NewGray(place)
	draw.Draw(masked, place, s.picture, place.Min, draw.Src)
	for _, box := range found.Boxes() {
		draw.Draw(masked, box, image.Black, image.Point{}, draw.Src)
	}
	page := image.NewGray(image.Rectangle{Max: place.Size().Mul(3)})
	draw.CatmullRom.Scale(page, page.Rect, masked, place, draw.Src, nil)
	var file bytes.Buffer
	Must(0, png.Encode(&file, page))
	judge := tesseract
	judge.Args = []string{"stdin", "stdout", "--psm", "7"}
	read := strings.ToUpper(string(Must(judge.Run(ctx, file.Bytes()))))
	for i := range len(l.text) - 3 {
		if strings.Contains(read, strings.ToUpper(l.text[i:i+4])) {
			return true
		}
	}
	return false
}

// namesReleased counts the labels that can be read in scenes that Tesseract cleared.
// It spares the check where the detector has masked every label already.
func namesReleased(ctx context.Context, scenes int) (checked, leaks int) {
	for seed := range uint64(scenes) {
		s := newScene(untunedSeeds + seed)
		found := detect(s.picture)
		if !slices.ContainsFunc(s.labels, func(l label) bool { return !isMasked(found, l.ink) }) {
			continue
		}
		checked++
		Must(0, found.Verify(ctx, 1, still(s.picture), true))
		for _, l := range s.labels {
			if found.Check == NoTextLeft && !isMasked(found, l.ink) && canBeRead(ctx, s, l, found) {
				leaks++
			}
		}
	}
	return checked, leaks
}

func TestWhatTheDetectorMissesIsNotReadableOnceCleared(t *testing.T) {
	testenv.Program(t, "tesseract")
	s := newScene(untunedSeeds)
	if !slices.ContainsFunc(s.labels, func(l label) bool { return canBeRead(t.Context(), s, l, &Findings{}) }) {
		t.Fatal("the judge reads nothing even without masks")
	}
	if checked, leaks := namesReleased(t.Context(), 250); leaks > 0 {
		t.Errorf("%d names can be read in %d scenes", leaks, checked)
	}
}

func BenchmarkNamesReleased(b *testing.B) {
	testenv.Program(b, "tesseract")
	for b.Loop() {
		checked, leaks := namesReleased(b.Context(), 2000)
		b.ReportMetric(float64(checked), "scenes-with-a-miss")
		b.ReportMetric(float64(leaks), "lines-readable")
	}
}
