package policy

import (
	"context"
	"image"
	"testing"

	"golang.org/x/image/font"
	"golang.org/x/image/font/inconsolata"
	"golang.org/x/image/math/fixed"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestNoMapImageOrModelGetsANameThatTheHeaderDoesNotDeclare(t *testing.T) {
	t.Setenv("PATH", "") // so that Tesseract clears nothing
	const side = 160
	blank, named := image.NewGray(image.Rect(0, 0, side, side)), image.NewGray(image.Rect(0, 0, side, side))
	(&font.Drawer{Dst: named, Src: image.White, Face: inconsolata.Bold8x16, Dot: fixed.P(30, 130)}).DrawString("VONRELU KASDA")
	for held, stored := range map[rings.Code][]byte{"": blank.Pix, "text_found": named.Pix, "pixels_damaged": blank.Pix[:side]} {
		for _, wants := range []string{"maps", "image", "model"} {
			capture := captureOf(t, cleanImage().SetInt(tag.Rows, side).SetInt(tag.Columns, side).
				SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).SetBytes(tag.PixelData, stored))
			capture.ImageID, capture.WithImage, capture.WantsClean = rings.NewID(), wants == "image", wants == "model"
			var shown bool
			capture.Measure = func(_ context.Context, _ []image.Rectangle, clean bool) (Features, error) {
				shown = clean
				return Features{Maps: map[rings.Code]LabelMap{"tissue": {Columns: 1, Rows: 1, Frames: 1, Runs: []byte{0, 1}}}}, nil
			}
			gate, _ := newGate()
			cleared := Must(gate.Deidentify(t.Context(), newMove(rings.Local, rings.Features), capture))
			if cleared.ImageHeld != held || (cleared.Image != nil) != (held == "") || shown != (held == "") {
				t.Errorf("%s: held as %q, want %q; clean is %t", wants, cleared.ImageHeld, held, shown)
			}
		}
	}
}
