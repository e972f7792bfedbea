package faces

import (
	"context"
	_ "embed" // for the cascade
	"image"
	"slices"
	"strings"
	"sync"

	pigo "github.com/esimov/pigo/core"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/rings"
)

// cascadeFile is cascade/facefinder of pigo v1.4.6, unchanged, with its licence beside it. Go cannot embed a file of another module.
//
//go:embed cascade/facefinder
var cascadeFile []byte

var cascade = sync.OnceValues(func() (*pigo.Pigo, error) { return pigo.NewPigo().Unpack(cascadeFile) })

// InPicture returns [Photo] if a face is found in a DICOM photograph or secondary capture. To find none clears nothing.
func InPicture(ctx context.Context, capture *parsed.Capture) (rings.Code, error) {
	const mostFrames = 8
	if !capture.IsPhoto() && !mayBePortrait(capture.Data()) {
		return "", nil
	}
	finder, err := cascade()
	if err != nil {
		return "", err
	}
	decoded, err := capture.Image(ctx)
	if err != nil {
		return "", err
	}
	frame, giveBack := decoded.BorrowFrame()
	defer giveBack()
	for n, count := 0, min(decoded.Frames, mostFrames); n < count; n++ {
		if err := decoded.Read(ctx, n*(decoded.Frames-1)/max(count-1, 1), frame); err != nil {
			return "", err
		}
		if faceScore(finder, thumbnail(frame)) >= plainFace {
			return Photo, nil
		}
	}
	return "", nil
}

func mayBePortrait(data *dicom.DataSet) bool {
	class := dicom.UIDName(data.Text(tag.SOPClassUID))
	return data.PixelElement() != nil && (strings.Contains(class, "Secondary Capture") || strings.Contains(class, "Photographic Image") ||
		strings.Contains(class, "Dermoscopic") || slices.Contains([]string{"XC", "OT", "SC", "DMS"}, strings.ToUpper(data.Text(tag.Modality))))
}

const (
	// thumbnailSide and smallestFace, in pixels, leave a face of a twelfth of the picture's longer side.
	thumbnailSide, smallestFace = 288, 24
	// plainFace is the least sum of the scores of the windows that agree on a face.
	plainFace = 40
)

// thumbnail returns the frame in grey, each pixel the mean of those that it stands for.
func thumbnail(frame *pixels.Frame) *image.Gray {
	longer := max(frame.Rows, frame.Columns, thumbnailSide)
	small := image.NewGray(image.Rect(0, 0, (frame.Columns-1)*thumbnailSide/longer+1, (frame.Rows-1)*thumbnailSide/longer+1))
	sums, counts := make([]int, len(small.Pix)), make([]int, len(small.Pix))
	var grey *image.Gray
	if frame.Samples == 1 && frame.Photometric != pixels.Palette {
		grey, _ = frame.Picture().(*image.Gray)
	}
	// A few pixels each way are as good as all.
	rgb, step := make([]uint8, 3*frame.Columns), max(1, longer/thumbnailSide/3)
	for y := 0; y < frame.Rows; y += step {
		if grey == nil {
			frame.ColourRow(rgb, y)
		}
		for x, row := 0, y*thumbnailSide/longer*small.Stride; x < frame.Columns; x += step {
			level := (77*int(rgb[3*x]) + 150*int(rgb[3*x+1]) + 29*int(rgb[3*x+2])) >> 8
			if grey != nil {
				level = int(grey.Pix[y*grey.Stride+x])
			}
			sums[row+x*thumbnailSide/longer] += level
			counts[row+x*thumbnailSide/longer]++
		}
	}
	for i := range small.Pix {
		small.Pix[i] = uint8(sums[i] / max(counts[i], 1))
	}
	return small
}

// faceScore returns the score of the likeliest face, at any of sixteen angles.
func faceScore(finder *pigo.Pigo, picture *image.Gray) (best float32) {
	const angles = 16
	// The margin leaves room for a face that fills the picture. It is square because pigo, when it turns, takes the rows for the columns.
	width, height := picture.Rect.Dx(), picture.Rect.Dy()
	side := max(width, height) * 9 / 8
	square := make([]uint8, side*side)
	for y := range height {
		copy(square[(y+(side-height)/2)*side+(side-width)/2:], picture.Pix[y*picture.Stride:][:width])
	}
	search := pigo.CascadeParams{
		MinSize: smallestFace, MaxSize: side, ShiftFactor: 0.1, ScaleFactor: 1.12,
		ImageParams: pigo.ImageParams{Pixels: square, Rows: side, Cols: side, Dim: side},
	}
	for angle := 0; angle < angles && best < plainFace; angle++ {
		for _, found := range finder.ClusterDetections(finder.RunCascade(search, float64(angle)/angles), 0.3) {
			best = max(best, found.Q)
		}
	}
	return best
}
