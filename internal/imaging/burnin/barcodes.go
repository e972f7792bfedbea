package burnin

import (
	"hash/crc32"
	"image"
	"slices"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/datamatrix"
	"github.com/makiuchi-d/gozxing/oned"
	"github.com/makiuchi-d/gozxing/qrcode"
)

const (
	// A picture is cut into squares, and a barcode is sought where those of two tones lie together.
	squareSide = 8
	// leastTones is how far apart a barcode's dark and light are.
	leastTones = 64
	// leastCode is the length of the smallest Data Matrix, at two pixels a module.
	leastCode = 20
)

// A barcodeFinder remembers the patches that held nothing, since a cine shows them in every frame.
type barcodeFinder struct{ tried map[uint32]bool }

// find returns a box over each QR, Data Matrix or linear barcode that can be read. What it says is dropped.
func (b *barcodeFinder) find(picture *image.Gray) (boxes []image.Rectangle) {
	if b.tried == nil || len(b.tried) > MaxMasks {
		b.tried = map[uint32]bool{}
	}
	squares, across := twoTonedSquares(picture)
	// A Data Matrix must be alone in its patch, and a code of large modules has gaps.
	for _, patch := range slices.Concat(patchesOf(squares, across, 1), patchesOf(squares, across, 2)) {
		if max(patch.Dx(), patch.Dy()) < leastCode || !isChequered(picture, patch) {
			continue
		}
		page := onPaper(picture, patch, 0)
		sum := crc32.ChecksumIEEE(page.Pix)
		if b.tried[sum] {
			continue
		}
		if b.tried[sum] = !holdsBarcode(page) && !holdsBarcode(onPaper(picture, patch, 0xFF)); !b.tried[sum] {
			boxes = merge(boxes, patch.Inset(-squareSide/2).Intersect(picture.Rect))
		}
	}
	// A code of large modules has too few edges for its size, until it is made smaller.
	if min(picture.Rect.Dx(), picture.Rect.Dy()) > 8*leastCode {
		for _, box := range b.find(halve(picture)) {
			if box = doubled(box); !slices.ContainsFunc(boxes, box.Inset(3*squareSide).In) {
				boxes = merge(boxes, box)
			}
		}
	}
	return boxes
}

// isChequered asks for as many changes of tone as a code has: some in each row or in each column, and not far apart.
func isChequered(picture *image.Gray, patch image.Rectangle) bool {
	const leastChanges, farthest = 5, 16
	dark, light := tonesOf(picture, patch)
	asLine := line{glyph: glyph{runs: 1, inkSum: int(light), contrastSum: int(light - dark)}}
	s := asLine.survey(picture, patch)
	return farthest*(s.across+s.down) >= s.pixels && s.across*patch.Dx()+s.down*patch.Dy() >= leastChanges*s.pixels
}

// twoTonedSquares returns a picture's squares in reading order. Those that are not of two tones are empty.
func twoTonedSquares(picture *image.Gray) (squares []image.Rectangle, across int) {
	across, down := (picture.Rect.Dx()+squareSide-1)/squareSide, (picture.Rect.Dy()+squareSide-1)/squareSide
	squares = make([]image.Rectangle, across*down)
	for i := range squares {
		x, y := i%across, i/across
		// Squares overlap by a pixel, or an edge between two of them would be in neither.
		square := image.Rect(x*squareSide, y*squareSide, (x+1)*squareSide+1, (y+1)*squareSide+1).Intersect(picture.Rect)
		if isTwoToned(picture, square) {
			squares[i] = square
		}
	}
	return squares, across
}

// patchesOf joins the squares that are within reach of each other.
func patchesOf(squares []image.Rectangle, across, reach int) (patches []image.Rectangle) {
	boxes, sets := slices.Clone(squares), newSets(len(squares))
	for i, square := range squares {
		if square.Empty() {
			continue
		}
		x, y := i%across, i/across
		for nearY := max(0, y-reach); nearY <= y; nearY++ {
			for nearX := max(0, x-reach); nearX <= min(across-1, x+reach); nearX++ {
				if near := nearY*across + nearX; !boxes[near].Empty() {
					sets.join(i, near)
				}
			}
		}
	}
	for i := range slices.Backward(boxes) {
		if first := sets.find(i); first != i {
			boxes[first] = boxes[first].Union(boxes[i])
		} else if !boxes[i].Empty() {
			patches = append(patches, boxes[i])
		}
	}
	return patches
}

// tonesOf returns the darkest and the lightest grey in box.
func tonesOf(picture *image.Gray, box image.Rectangle) (dark, light uint8) {
	dark = 0xFF
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for _, grey := range picture.Pix[y*picture.Stride:][box.Min.X:box.Max.X] {
			dark, light = min(dark, grey), max(light, grey)
		}
	}
	return dark, light
}

// isTwoToned asks for few greys near the middle. Speckle and slopes have many.
func isTwoToned(picture *image.Gray, box image.Rectangle) bool {
	dark, light := tonesOf(picture, box)
	if light-dark < leastTones {
		return false
	}
	var between int
	for y := box.Min.Y; y < box.Max.Y; y++ {
		for _, grey := range picture.Pix[y*picture.Stride:][box.Min.X:box.Max.X] {
			if third := (light - dark) / 3; grey > dark+third && grey < light-third {
				between++
			}
		}
	}
	return 4*between <= area(box)
}

// onPaper returns a patch, with its greys flipped by these bits, in the clear margin that a reader wants.
func onPaper(picture *image.Gray, patch image.Rectangle, flip uint8) *image.Gray {
	const margin = 32
	dark, light := tonesOf(picture, patch)
	paper := max(dark^flip, light^flip)
	page := image.NewGray(image.Rectangle{Max: patch.Inset(-margin).Size()})
	for i := range page.Pix {
		page.Pix[i] = paper
	}
	for y := range patch.Dy() {
		for x, grey := range picture.Pix[(patch.Min.Y+y)*picture.Stride:][patch.Min.X:patch.Max.X] {
			page.Pix[(margin+y)*page.Stride+margin+x] = grey ^ flip
		}
	}
	return page
}

func bitmapOf(page *image.Gray) *gozxing.BinaryBitmap {
	// Neither call fails on a whole picture.
	width, height := page.Rect.Dx(), page.Rect.Dy()
	source, _ := gozxing.NewPlanarYUVLuminanceSource(page.Pix, width, height, 0, 0, width, height, false)
	bitmap, _ := gozxing.NewBinaryBitmap(gozxing.NewHybridBinarizer(source))
	return bitmap
}

func holdsBarcode(page *image.Gray) (holds bool) {
	// A reader that breaks down had got as far as decoding something.
	defer func() { holds = recover() != nil || holds }()
	// The readers place a code's corners to the nearest pixel, which is too coarse for a small one.
	const small, enlarged = 128, 3
	shown := page
	if size := page.Rect.Size(); max(size.X, size.Y) <= small {
		shown = image.NewGray(image.Rectangle{Max: size.Mul(enlarged)})
		for y := range size.Y {
			row := shown.Pix[y*enlarged*shown.Stride:]
			for x := range shown.Stride {
				row[x] = page.Pix[y*page.Stride+x/enlarged]
			}
			for again := 1; again < enlarged; again++ {
				copy(row[again*shown.Stride:], row[:shown.Stride])
			}
		}
	}
	bitmap := bitmapOf(shown)
	for _, reader := range []gozxing.Reader{qrcode.NewQRCodeReader(), datamatrix.NewDataMatrixReader()} {
		if _, err := reader.Decode(bitmap, map[gozxing.DecodeHintType]any{gozxing.DecodeHintType_TRY_HARDER: true}); err == nil {
			return true
		}
	}
	return holdsBars(page) || holdsBars(turn(page, nil))
}

// holdsBars reads the rows that are crossed by upright bars, from either end.
func holdsBars(page *image.Gray) bool {
	const everyRow, leastBars = 4, 15
	readers := []gozxing.Reader{
		oned.NewCode128Reader(), oned.NewCode39Reader(), oned.NewCode93Reader(), oned.NewMultiFormatUPCEANReader(nil), oned.NewITFReader(), oned.NewCodaBarReader(),
	}
	width := page.Rect.Dx()
	for y := 0; y+everyRow < page.Rect.Dy(); y += everyRow {
		dark, light := tonesOf(page, image.Rect(0, y, width, y+1))
		middle, row, below := dark+(light-dark)/2, page.Pix[y*width:][:width], page.Pix[(y+everyRow)*width:][:width]
		var bars, changed int
		for x := 1; x < width; x++ {
			if row[x] <= middle && row[x-1] > middle {
				bars++
			}
			if abs(int(row[x])-int(below[x])) > int(light-dark)/2 {
				changed++
			}
		}
		// Some symbologies have no check digit, and a row of letters or of speckle can read as one.
		if bars < leastBars || changed > bars/2 {
			continue
		}
		bitmap := bitmapOf(&image.Gray{Pix: row, Stride: width, Rect: image.Rect(0, 0, width, 1)})
		for _, reader := range readers {
			if _, err := reader.DecodeWithoutHints(bitmap); err == nil {
				return true
			}
		}
	}
	return false
}
