package burnin

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"os/exec"
	"slices"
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

// A word is what Tesseract read in one place.
type word struct {
	image.Rectangle
	confidence int
	text       string
}

func (w word) letters() (count int) {
	for _, r := range w.text {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			count++
		}
	}
	return count
}

func scaled(r image.Rectangle, by float64) image.Rectangle {
	return image.Rect(int(float64(r.Min.X)*by), int(float64(r.Min.Y)*by), int(float64(r.Max.X)*by)+1, int(float64(r.Max.Y)*by)+1)
}

func invert(page *image.Gray) {
	for i := range page.Pix {
		page.Pix[i] ^= 0xFF
	}
}

// read returns the dark words of a page.
func (r reading) read(ctx context.Context, page *image.Gray) ([]word, error) {
	command := tesseract
	command.Args = append([]string{"stdin", "stdout", "--psm", r.layout}, command.Args...)
	table, err := command.Run(ctx, append(fmt.Appendf(nil, "P5 %d %d 255\n", page.Rect.Dx(), page.Rect.Dy()), page.Pix...))
	if err != nil {
		return nil, err
	}
	defer clear(table)
	if words, ok := parseWords(table); ok {
		return words, nil
	}
	return nil, confined.ErrFailed
}

// words returns a box around each word that Tesseract reads in a part of a picture, as dark on light and then as light on dark.
func (r reading) words(ctx context.Context, picture *image.Gray, part image.Rectangle, scale float64) (boxes []image.Rectangle, err error) {
	page := image.NewGray(scaled(part.Sub(part.Min), scale))
	draw.CatmullRom.Scale(page, page.Rect, picture, part, draw.Src, nil)
	for range 2 {
		words, err := r.read(ctx, page)
		if err != nil {
			return nil, err
		}
		for _, w := range words {
			if w.confidence >= r.leastConfidence && w.letters() >= leastLetters {
				boxes = append(boxes, scaled(w.Rectangle, 1/scale).Add(part.Min))
			}
		}
		invert(page)
	}
	return boxes, nil
}

// readWhole returns a box over each word that can be read in a masked picture. Tesseract
// reads words into hair and speckle too, so one counts only where there are strokes under it.
func readWhole(ctx context.Context, masked *image.Gray) ([]image.Rectangle, error) {
	strokes := new(detector).findPossible(masked)
	if len(strokes) == 0 {
		// No word could count, but a machine without Tesseract clears nothing.
		if _, err := exec.LookPath(tesseract.Program); err != nil {
			return nil, confined.ErrMissing
		}
		return nil, nil
	}
	size := masked.Rect.Size()
	var page image.Rectangle
	for _, box := range strokes {
		page = page.Union(image.Rectangle{box.Min.Sub(image.Pt(4*box.Dy(), box.Dy())), box.Max.Add(image.Pt(4*box.Dy(), box.Dy()))}.Intersect(masked.Rect))
	}
	words, err := sparse.words(ctx, masked, page, min(mostEnlarged, max(0.5, pageSide/float64(max(size.X, size.Y)))))
	words = slices.DeleteFunc(words, func(word image.Rectangle) bool {
		return !slices.ContainsFunc(strokes, func(box image.Rectangle) bool {
			return 3*area(box.Intersect(word)) >= area(word) && box.Dy() <= 6*word.Dy()
		})
	})
	for i, word := range words {
		// It may have read only part of a name.
		margin := image.Pt(2*word.Dy(), word.Dy()/3+2)
		words[i] = image.Rectangle{word.Min.Sub(margin), word.Max.Add(margin)}.Intersect(masked.Rect)
	}
	return words, err
}

// parseWords reads Tesseract's table, and reports whether it is one.
func parseWords(table []byte) (words []word, ok bool) {
	const wordLevel, left, confidence, text, columns = 5, 6, 10, 11, 12
	for row := range bytes.Lines(table) {
		cells := bytes.SplitN(row, []byte("\t"), columns)
		number := func(column int) int {
			value, _ := strconv.ParseFloat(string(cells[column]), 32)
			return int(min(max(value, 0), 1<<20))
		}
		if len(cells) == columns && number(0) == wordLevel {
			box := image.Rect(0, 0, number(left+2), number(left+3)).Add(image.Pt(number(left), number(left+1)))
			words = append(words, word{box, number(confidence), string(bytes.TrimSpace(cells[text]))})
		}
	}
	return words, bytes.HasPrefix(table, []byte("level\t"))
}
