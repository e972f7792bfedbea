package burnin

import (
	"bytes"
	"encoding/binary"
	"image"
	"image/color"
	"image/draw"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

const sliceSide = 512

// slice is a CT of a noisy body with a bone in it, in air and padding. Where stencil is white, it has the value ink.
func slice(stencil *image.Gray, ink float64) (words []byte) {
	random := rand.New(rand.NewPCG(1, 4))
	for i, cover := range stencil.Pix {
		value := -1000.0
		switch radius := math.Hypot(float64(i%sliceSide-256), float64(i/sliceSide-256)); {
		case radius < 30:
			value = 1500
		case radius < 200:
			value = 40 + 8*random.NormFloat64()
		case radius > 256:
			value = -3000
		}
		words = binary.LittleEndian.AppendUint16(words, uint16(int16(value+(ink-value)*float64(cover)/255)))
	}
	return words
}

func openSlices(t testing.TB, frames ...[]byte) *pixels.Image {
	data := new(dicom.DataSet).SetInt(tag.Rows, sliceSide).SetInt(tag.Columns, sliceSide).SetInt(tag.SamplesPerPixel, 1).
		SetInt(tag.BitsAllocated, 16).SetInt(tag.BitsStored, 16).SetInt(tag.HighBit, 15).SetInt(tag.PixelRepresentation, 1).
		SetFloat(tag.WindowCenter, 40).SetFloat(tag.WindowWidth, 400).SetInt(tag.NumberOfFrames, len(frames)).SetBytes(tag.PixelData, bytes.Join(frames, nil))
	return Must(pixels.Open(t.Context(), &dicom.File{Data: data, Syntax: dicom.ExplicitLittle}))
}

func blankStencil() *image.Gray { return image.NewGray(image.Rect(0, 0, sliceSide, sliceSide)) }

func TestScreeningLooksAtEveryFrameInItsWindowAndSideways(t *testing.T) {
	clean, small, large, turned := slice(blankStencil(), 0), blankStencil(), blankStencil(), blankStencil()
	write(small, "VONRELU^KASDA", 13, 180, 150)
	write(large, "Kasda Vonrelu", 64, 40, 150)
	for i, cover := range small.Pix {
		turned.Pix[i%sliceSide*sliceSide+i/sliceSide] = cover
	}
	short := blankStencil()
	write(short, "Wu", 18, 200, 150)
	for name, last := range map[string][]byte{
		"bright": slice(small, 1500), "faint but for the window": slice(small, 240), "large": slice(large, 1500), "sideways": slice(turned, 1500),
		"short": slice(short, 1500),
	} {
		if !Must(Screen(t.Context(), openSlices(t, clean, clean, last), false)) {
			t.Errorf("%s: the name was not found", name)
		}
	}
	frame := openSlices(t, clean).NewFrame()
	if Must(0, frame.Read(t.Context(), 0, frame)); new(firstPass).doubts(frame) != nil {
		t.Error("the first pass doubts an ordinary slice")
	}
}

func TestAFrameOfAnySizeCanBeScreened(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		picture := image.NewGray(image.Rect(0, 0, rapid.IntRange(1, 90).Draw(t, "width"), rapid.IntRange(1, 90).Draw(t, "height")))
		for range rapid.IntRange(0, 40).Draw(t, "strokes") {
			n := rapid.SliceOfN(rapid.IntRange(0, 90), 5, 5).Draw(t, "stroke")
			draw.Draw(picture, image.Rect(n[0], n[1], n[0]+1+n[2]%9, n[1]+1+n[3]%20), image.NewUniform(color.Gray{Y: uint8(255 - n[4])}), image.Point{}, draw.Src)
		}
		if found, err := Screen(t.Context(), pixels.OfPicture(picture), false); err != nil || found && slices.Max(picture.Pix) == 0 {
			t.Fatalf("got %t: %v", found, err)
		}
	})
}

func TestANameOfAFewSmallLettersIsFoundAndMasked(t *testing.T) {
	for _, name := range []string{"ROE", "Kim", "Ng Y", "Li Wu", "Ali M."} {
		for _, size := range []float64{11, 12, 14} {
			stencil := blankStencil()
			write(stencil, name, size, 200, 150)
			if !Must(Screen(t.Context(), openSlices(t, slice(stencil, 1000)), false)) {
				t.Errorf("%s is not found at %v pixels", name, size)
			}
			if len(detect(stencil).Masks) == 0 {
				t.Errorf("%s is not masked at %v pixels", name, size)
			}
		}
	}
}

func TestASideMarkerIsNoText(t *testing.T) {
	markers := blankStencil()
	write(markers, "R", 40, 70, 270)
	write(markers, "L", 16, 430, 270)
	if Must(Screen(t.Context(), openSlices(t, slice(markers, 1500)), false)) {
		t.Error("text was found")
	}
}

func TestADoubtfulViewDoesNotStandForASureOne(t *testing.T) {
	view := func(odds float64) *line {
		return &line{glyph: glyph{Rectangle: image.Rect(0, 0, 34, 17), runs: 1, contrastSum: 200}, bottom: 17, stems: 4, odds: odds}
	}
	if doubtful, surer := view(2), view(6); doubtful.accountsFor(surer) || !surer.accountsFor(doubtful) {
		t.Error("the wrong view is kept")
	}
}

func TestRowsOfCellsAreNoText(t *testing.T) {
	for seed := range uint64(12) {
		c := canvas{rand.New(rand.NewPCG(untunedSeeds+seed, 8)), make([]float64, canvasWidth*canvasHeight)}
		for range 130 {
			c.blob(c.between(0, canvasWidth), c.between(0, canvasHeight), c.between(3, 7), c.between(3, 7), 0, c.between(120, 160), false)
		}
		tile := image.NewGray(image.Rect(0, 0, canvasWidth, canvasHeight))
		for i, stain := range c.greys {
			tile.Pix[i] = uint8(200 - stain + 3*c.NormFloat64())
		}
		if masks := detect(tile).Masks; len(masks) > 0 || showsText(t, tile) {
			t.Errorf("seed %d: got %v", seed, masks)
		}
	}
}

// BenchmarkScreen reads a slice and clears it, in its whole range and in its window.
func BenchmarkScreen(b *testing.B) {
	decoded := openSlices(b, slice(blankStencil(), 0))
	for b.Loop() {
		if Must(Screen(b.Context(), decoded, false)) {
			b.Fatal("text was found")
		}
	}
}
