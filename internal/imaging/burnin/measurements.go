package burnin

import (
	"context"
	"errors"
	"image"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/image/draw"

	"github.com/ringfence/ringfence/internal/platform/confined"
)

// mostSpared bounds the lines of one picture that Tesseract is asked about.
const mostSpared = 40

// harmless matches a line of labels and measurements alone. No label is a likely
// name, and a number needs a unit, so no date, age or record number matches.
var harmless = regexp.MustCompile(`(?i)^((\d{1,3}([.,]\d{1,3})? ?(mm|cm|mm2|cm2|cm3|ml|cc|ms|cm/s|m/s|mmHg|bpm|Hz|kHz|MHz|dB|HU|%)|` + strings.Join(strings.Fields(`
	L R LT RT left right dist diam depth area circ vol vel PSV EDV BPD HC AC FL CRL EF HR sag trans trv cor axial prox distal upper
	kidney liver spleen pancreas gallbladder GB CBD aorta IVC bladder uterus ovary cervix prostate testis thyroid breast carotid
	CCA ICA ECA LV RV LA RA`), "|") + `)[:=]? )+$`)

// SpareMeasurements takes back each mask over a line that Tesseract reads, surely and
// to its last stroke, as nothing but measurements and known labels. It returns how many.
func (f *Findings) SpareMeasurements(ctx context.Context, pictures []*image.Gray) (int, error) {
	var spared []Mask
	var asked int
	for _, mask := range f.Masks {
		if mask.Rule != Strokes || mask.Dx() < mask.Dy() || asked == mostSpared {
			continue
		}
		asked++
		switch ok, err := isHarmless(ctx, pictures, mask.Rectangle); {
		case errors.Is(err, confined.ErrMissing), errors.Is(err, confined.ErrFailed):
			return 0, nil
		case err != nil:
			return 0, err
		case ok:
			spared = append(spared, mask)
		}
	}
	f.Masks = slices.DeleteFunc(f.Masks, func(m Mask) bool { return slices.Contains(spared, m) })
	return len(spared), nil
}

func isHarmless(ctx context.Context, pictures []*image.Gray, box image.Rectangle) (bool, error) {
	const leastConfidence = 75
	scale := lineHeight / float64(box.Dy())
	page := image.NewGray(scaled(image.Rectangle{Max: box.Size()}, scale))
	draw.CatmullRom.Scale(page, page.Rect, pictures[0], box, draw.Src, nil)
	if dark, light := tonesOf(page, page.Rect); page.Pix[0] < dark+(light-dark)/2 {
		invert(page)
	}
	words, err := closely.read(ctx, page)
	var line strings.Builder
	var read []image.Rectangle
	for _, w := range words {
		if w.confidence < leastConfidence {
			return false, nil
		}
		line.WriteString(w.text + " ")
		read = append(read, scaled(w.Rectangle, 1/scale).Add(box.Min).Inset(-2))
	}
	// Tesseract passes over what it cannot read, so nothing else may show in the box, in any view.
	for _, rest := range Outside(box, read) {
		for _, picture := range pictures {
			if dark, light := tonesOf(picture, rest); light-dark >= 2*leastContrast {
				return false, err
			}
		}
	}
	return harmless.MatchString(line.String()), err
}
