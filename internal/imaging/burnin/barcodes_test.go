package burnin

import (
	"image"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/datamatrix"
	"github.com/makiuchi-d/gozxing/oned"
	"github.com/makiuchi-d/gozxing/qrcode"
	"golang.org/x/image/draw"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestBarcodesAreFoundAnywhereAndAnyWayRound(t *testing.T) {
	for format, writer := range map[gozxing.BarcodeFormat]gozxing.Writer{
		gozxing.BarcodeFormat_QR_CODE: qrcode.NewQRCodeWriter(), gozxing.BarcodeFormat_DATA_MATRIX: datamatrix.NewDataMatrixWriter(),
		gozxing.BarcodeFormat_CODE_128: oned.NewCode128Writer(), gozxing.BarcodeFormat_CODE_39: oned.NewCode39Writer(),
	} {
		modules := Must(writer.EncodeWithoutHint("MRN4711", format, 0, 0))
		code := image.NewGray(modules.Bounds())
		draw.Draw(code, code.Rect, modules, image.Point{}, draw.Src)
		for seed := range uint64(8) {
			random := rand.New(rand.NewPCG(seed, 5))
			picture, module := anatomy(random), 2+random.IntN(2)
			if seed > 3 && code.Rect.Dy() > 1 {
				module = min(6+4*int(seed&3), 200/code.Rect.Dy())
			}
			size := image.Pt(code.Rect.Dx(), max(code.Rect.Dy(), 12)).Mul(module)
			place := image.Rectangle{Max: size}.Add(image.Pt(30+random.IntN(100), 30+random.IntN(200)))
			draw.Draw(picture, place.Inset(-24), image.White, image.Point{}, draw.Src)
			draw.NearestNeighbor.Scale(picture, place, code, code.Bounds(), draw.Src, nil)
			if format == gozxing.BarcodeFormat_QR_CODE {
				place = place.Inset(4 * module) // its own margin
			}
			if seed&1 == 1 {
				for i := range picture.Pix {
					picture.Pix[i] ^= 0xFF
				}
			}
			if seed&2 == 2 {
				// A quarter turn is a swap of rows and columns, and a mirror.
				picture, place = turn(picture, nil), transpose(place)
				for row := range slices.Chunk(picture.Pix, picture.Stride) {
					slices.Reverse(row)
				}
				place = image.Rect(picture.Stride-place.Max.X, place.Min.Y, picture.Stride-place.Min.X, place.Max.Y)
			}
			boxes := new(barcodeFinder).find(picture)
			for _, left := range Outside(place, boxes) {
				if dark, light := tonesOf(picture, left); dark != light || len(boxes) == 0 {
					t.Errorf("%v, seed %d: %v is not under %v", format, seed, left, boxes)
				}
			}
			if !showsText(t, picture) {
				t.Errorf("%v, seed %d: screening clears it", format, seed)
			}
		}
	}
}

func TestANameOfLevelStrokesIsMaskedAndASideMarkerIsNot(t *testing.T) {
	picture := image.NewGray(image.Rect(0, 0, 300, 200))
	var name image.Rectangle
	// Two characters: three level strokes and an upright one, and a level stroke alone.
	for _, stroke := range []image.Rectangle{
		image.Rect(21, 20, 35, 22), image.Rect(22, 27, 34, 29), image.Rect(20, 34, 36, 36), image.Rect(27, 20, 29, 36), image.Rect(39, 27, 55, 29),
	} {
		draw.Draw(picture, stroke, image.White, image.Point{}, draw.Src)
		name = name.Union(stroke)
	}
	markers := []image.Rectangle{write(picture, "L", 40, 250, 60), write(picture, "R", 18, 20, 150)}
	found := detect(picture)
	if !isMasked(found, name) || slices.ContainsFunc(found.Boxes(), func(box image.Rectangle) bool { return slices.ContainsFunc(markers, box.Overlaps) }) {
		t.Errorf("got %v", found.Masks)
	}
}
