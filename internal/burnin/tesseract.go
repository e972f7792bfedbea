package burnin

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"strconv"
	"time"
	"unicode"

	"golang.org/x/image/draw"

	"github.com/ringfence/ringfence/internal/confined"
)

const (
	// Tesseract reads letters of 20 to 40 pixels best, so a picture's longer side is brought to pageSide.
	pageSide     = 1600
	mostEnlarged = 3

	// Speckle reads as short words, and seldom with confidence.
	leastConfidence = 60
	leastLetters    = 3
)

var tesseract = confined.Command{
	Program: "tesseract",
	// Sparse text in any order, as a table of words. The page is turned round by us.
	Args:    []string{"stdin", "stdout", "--psm", "11", "--dpi", "150", "-c", "tessedit_create_tsv=1", "-c", "tessedit_do_invert=0"},
	Env:     []string{"OMP_THREAD_LIMIT=1"},
	Timeout: 2 * time.Minute, Memory: 2 << 30, MaxOutput: 16 << 20,
}

// readWords returns a box over each word that Tesseract can read outside the masks.
// It reads the picture as dark on light, and then as light on dark.
func readWords(ctx context.Context, picture *image.Gray, masks []image.Rectangle) (boxes []image.Rectangle, err error) {
	size := picture.Rect.Size()
	scale := min(mostEnlarged, max(0.5, pageSide/float64(max(size.X, size.Y))))
	scaled := func(r image.Rectangle, by float64) image.Rectangle {
		return image.Rect(int(float64(r.Min.X)*by), int(float64(r.Min.Y)*by), int(float64(r.Max.X)*by)+1, int(float64(r.Max.Y)*by)+1)
	}
	page := image.NewGray(scaled(picture.Rect, scale))
	draw.BiLinear.Scale(page, page.Rect, picture, picture.Rect, draw.Src, nil)
	for _, mask := range masks {
		draw.Draw(page, scaled(mask, scale), image.Black, image.Point{}, draw.Src)
	}
	for range 2 {
		table, err := tesseract.Run(ctx, append(fmt.Appendf(nil, "P5 %d %d 255\n", page.Rect.Dx(), page.Rect.Dy()), page.Pix...))
		if err != nil {
			return nil, err
		}
		words, ok := parseWords(table)
		clear(table)
		if !ok {
			return nil, confined.ErrFailed
		}
		for _, word := range words {
			// It may have read only part of a name.
			word = scaled(word, 1/scale)
			margin := image.Pt(2*word.Dy(), word.Dy()/3+2)
			boxes = append(boxes, image.Rectangle{word.Min.Sub(margin), word.Max.Add(margin)}.Intersect(picture.Rect))
		}
		for i := range page.Pix {
			page.Pix[i] ^= 0xFF
		}
	}
	return boxes, nil
}

// parseWords reads Tesseract's table, and reports whether it is one.
func parseWords(table []byte) (boxes []image.Rectangle, ok bool) {
	const left, confidence, text, columns = 6, 10, 11, 12
	for row := range bytes.Lines(table) {
		cells := bytes.SplitN(row, []byte("\t"), columns)
		if len(cells) < columns {
			continue
		}
		number := func(column int) int {
			value, _ := strconv.ParseFloat(string(cells[column]), 32)
			return int(min(max(value, 0), 1<<20))
		}
		letters := bytes.Runes(bytes.Map(func(r rune) rune {
			if unicode.IsLetter(r) || unicode.IsDigit(r) {
				return r
			}
			return -1
		}, cells[text]))
		box := image.Rect(0, 0, number(left+2), number(left+3)).Add(image.Pt(number(left), number(left+1)))
		if number(confidence) >= leastConfidence && len(letters) >= leastLetters {
			boxes = append(boxes, box)
		}
	}
	return boxes, bytes.HasPrefix(table, []byte("level\t"))
}
