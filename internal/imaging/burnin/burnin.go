// Package burnin finds text that is burned into pictures, and says where to mask.
// It returns boxes alone: what the text says is never kept.
package burnin

import (
	"context"
	"errors"
	"image"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/confined"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
)

// A Rule is how a mask was found.
type Rule uint8

// The rules. The caller supplies the masks of the first three.
const (
	Drawn Rule = iota
	DeviceProfile
	OutsideRegions
	Strokes
	Still
	Recognised
	Barcode
)

// A Mask is a box to paint black.
type Mask struct {
	image.Rectangle
	Rule Rule
	// tile counts from 1. Without one, the mask is in every frame.
	tile int
}

// A Check is what Tesseract made of the masked pictures.
type Check uint8

// The results of the check.
const (
	NoTesseract Check = iota
	CheckFailed
	TextRemains
	NoTextLeft
)

// MaxMasks bounds the masks of one image. A page of small print has a few hundred.
const MaxMasks = 4096

// ErrTooDetailed reports a picture with more strokes than can be searched.
var ErrTooDetailed = fault.New("too_detailed", "the image has too many sharp strokes to be searched for text",
	"look at it; if it shows no identity, release it with --pixels keep")

// Views returns a frame in each of the ways that may make text visible. They are good until the next call.
type Views func(frame int) ([]*image.Gray, error)

// Findings are the masks of one image.
type Findings struct {
	Masks []Mask
	Check Check
	// Tiled says that the frames are parts of one picture, so what is found in one is masked in that one alone.
	Tiled bool
	// Expected says that the image is known to have text. Otherwise no line of a frame is masked unless one is surely text.
	Expected bool
}

// Boxes returns the masks without their rules.
func (f *Findings) Boxes() []image.Rectangle {
	boxes := make([]image.Rectangle, len(f.Masks))
	for i, mask := range f.Masks {
		boxes[i] = mask.Rectangle
	}
	return boxes
}

// BoxesIn returns those of one frame.
func (f *Findings) BoxesIn(frame int) (boxes []image.Rectangle) {
	for _, mask := range f.Masks {
		if mask.tile == 0 || mask.tile == frame+1 {
			boxes = append(boxes, mask.Rectangle)
		}
	}
	return boxes
}

// Add adds, to every frame, the boxes that no mask covers yet.
func (f *Findings) Add(rule Rule, boxes ...image.Rectangle) { f.add(0, rule, boxes) }

// addFrom adds what was found in a frame.
func (f *Findings) addFrom(frame int, rule Rule, boxes []image.Rectangle) {
	if f.Tiled {
		f.add(frame+1, rule, boxes)
	} else {
		f.add(0, rule, boxes)
	}
}

func (f *Findings) add(tile int, rule Rule, boxes []image.Rectangle) {
	for _, box := range boxes {
		covers := func(m Mask) bool { return box.In(m.Rectangle) && (m.tile == 0 || m.tile == tile) }
		if len(f.Masks) <= MaxMasks && !box.Empty() && !slices.ContainsFunc(f.Masks, covers) {
			f.Masks = append(f.Masks, Mask{box, rule, tile})
		}
	}
}

// Detect searches every frame for strokes and barcodes, and then all of them for what stays still.
func (f *Findings) Detect(frames int, views Views) error {
	d := newDetector(frames, f.Tiled)
	var overFrames extremes
	var strokes []image.Rectangle
	for frame := range frames {
		pictures, err := views(frame)
		if err != nil {
			return err
		}
		var boxes []image.Rectangle
		d.isSure = false
		// In a hairy photo, the search for barcodes takes as long as the one for strokes.
		var beside task.Group
		beside.Go(func() error {
			for _, picture := range pictures {
				f.addFrom(frame, Barcode, d.barcodes.find(picture))
			}
			return nil
		})
		for _, picture := range pictures {
			boxes = append(boxes, d.findAll(picture, strokes)...)
		}
		if err := beside.Wait(); err != nil {
			return err
		}
		if d.isSure || f.Expected && !f.Tiled {
			for _, box := range boxes {
				strokes = merge(strokes, box)
			}
		}
		if d.overwhelmed || len(strokes) > MaxMasks {
			return ErrTooDetailed
		}
		if f.Tiled {
			f.addFrom(frame, Strokes, strokes)
			strokes = nil
		} else if frames > 1 {
			overFrames.add(pictures[0])
		}
	}
	f.Add(Strokes, strokes...)
	if overFrames.darkest != nil {
		f.Add(Still, d.findStill(&overFrames)...)
	}
	if d.overwhelmed || len(f.Masks) > MaxMasks {
		return ErrTooDetailed
	}
	return nil
}

// readings is how many times Tesseract may look at a picture. The last must find nothing.
const readings = 3

// Verify has Tesseract read the first, middle and last frame as masked. It masks
// what is read, looks again, and sets Check. If thorough, it also looks closely beside each line
// that the detector found, which can mask a little more of the picture.
func (f *Findings) Verify(ctx context.Context, frames int, views Views, thorough bool) error {
	f.Check = NoTextLeft
	for _, frame := range slices.Compact([]int{0, frames / 2, frames - 1}) {
		pictures, err := views(frame)
		for i := 0; i < len(pictures) && err == nil; i++ {
			err = f.verify(ctx, frame, pictures[i], thorough && frame == 0 && i == 0)
		}
		switch {
		case errors.Is(err, confined.ErrMissing):
			f.Check = NoTesseract
			return nil
		case errors.Is(err, confined.ErrFailed):
			f.Check = CheckFailed
			return nil
		case err != nil:
			return err
		}
	}
	return nil
}

func (f *Findings) verify(ctx context.Context, frame int, picture *image.Gray, thorough bool) error {
	if thorough {
		var lines []image.Rectangle
		for _, mask := range f.Masks {
			if mask.Rule == Strokes && mask.tile <= 1 {
				lines = append(lines, mask.Rectangle)
			}
		}
		more, err := readBeside(ctx, blackened(picture, f.BoxesIn(frame)), lines)
		if err != nil {
			return err
		}
		f.addFrom(frame, Recognised, more)
	}
	for range readings {
		words, err := readWhole(ctx, blackened(picture, f.BoxesIn(frame)))
		if err != nil || len(words) == 0 {
			return err
		}
		f.addFrom(frame, Recognised, words)
	}
	f.Check = TextRemains
	return nil
}
