package burnin

import (
	"context"
	"image"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
)

// Screen reports whether any frame shows text or a barcode, in an image that is not expected to. A first pass
// clears most frames. The detector looks where it doubts.
func Screen(ctx context.Context, decoded *pixels.Image, tiled bool) (bool, error) {
	frame, giveBack := decoded.BorrowFrame()
	defer giveBack()
	var first firstPass
	d := newDetector(decoded.Frames, tiled)
	for index := range decoded.Frames {
		if err := decoded.Read(ctx, index, frame); err != nil {
			return false, err
		}
		for _, part := range first.doubts(frame) {
			if d.showsText(part) {
				return true, nil
			}
			if d.overwhelmed {
				return false, ErrTooDetailed
			}
		}
	}
	return false, nil
}

func (d *detector) showsText(picture *image.Gray) bool {
	d.findAll(picture, nil)
	return d.isSure || len(d.barcodes.find(picture)) > 0
}
