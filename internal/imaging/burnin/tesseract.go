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

	"github.com/ringfence/ringfence/internal/platform/confined"
)

const (
	// Tesseract reads letters of 20 to 40 pixels best, so a picture's longer side is brought to pageSide.
	pageSide     = 1600
	mostEnlarged = 3
	leastLetters = 3
)

var tesseract = confined.Command{
	Program: "tesseract",
	// A table of words. The page is turned round by us.
	Args:    []string{"--dpi", "150", "-c", "tessedit_create_tsv=1", "-c", "tessedit_do_invert=0"},
	Env:     []string{"OMP_THREAD_LIMIT=1"},
	Timeout: 2 * time.Minute, Memory: 2 << 30, MaxOutput: 16 << 20,
}

// blackened returns a copy of the picture with its masks on.
func blackened(picture *image.Gray, masks []image.Rectangle) *image.Gray {
	masked := &image.Gray{Pix: bytes.Clone(picture.Pix), Stride: picture.Stride, Rect: picture.Rect}
	for _, mask := range masks {
		draw.Draw(masked, mask, image.Black, image.Point{}, draw.Src)
	}
	return masked
}

// A reading is a way to have Tesseract look at a picture.
type reading struct {
	layout          string // its page segmentation mode
	leastConfidence int
}

// sparse is for a whole picture, where speckle reads as short words, and seldom with confidence.
var sparse = reading{"11", 60}

// words returns a box around each word that Tesseract reads, as dark on light and then as light on dark.
func (r reading) words(ctx context.Context, picture *image.Gray, scale float64) (boxes []image.Rectangle, err error) {
	scaled := func(r image.Rectangle, by float64) image.Rectangle {
		return image.Rect(int(float64(r.Min.X)*by), int(float64(r.Min.Y)*by), int(float64(r.Max.X)*by)+1, int(float64(r.Max.Y)*by)+1)
	}
	page := image.NewGray(scaled(picture.Rect, scale))
	draw.CatmullRom.Scale(page, page.Rect, picture, picture.Rect, draw.Src, nil)
	command := tesseract
	command.Args = append([]string{"stdin", "stdout", "--psm", r.layout}, command.Args...)
	for range 2 {
		table, err := command.Run(ctx, append(fmt.Appendf(nil, "P5 %d %d 255\n", page.Rect.Dx(), page.Rect.Dy()), page.Pix...))
		if err != nil {
			return nil, err
		}
		words, ok := parseWords(table, r.leastConfidence)
		clear(table)
		if !ok {
			return nil, confined.ErrFailed
		}
		for _, word := range words {
			boxes = append(boxes, scaled(word, 1/scale))
		}
		for i := range page.Pix {
			page.Pix[i] ^= 0xFF
		}
	}
	return boxes, nil
}

// readWhole returns a box over each word that can be read in a masked picture.
func readWhole(ctx context.Context, masked *image.Gray) ([]image.Rectangle, error) {
	size := masked.Rect.Size()
	words, err := sparse.words(ctx, masked, min(mostEnlarged, max(0.5, pageSide/float64(max(size.X, size.Y)))))
	for i, word := range words {
		// It may have read only part of a name.
		margin := image.Pt(2*word.Dy(), word.Dy()/3+2)
		words[i] = image.Rectangle{word.Min.Sub(margin), word.Max.Add(margin)}.Intersect(masked.Rect)
	}
	return words, err
}

// parseWords reads Tesseract's table, and reports whether it is one.
func parseWords(table []byte, leastConfidence int) (boxes []image.Rectangle, ok bool) {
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
