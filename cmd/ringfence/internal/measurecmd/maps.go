package measurecmd

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	imagedraw "image/draw"
	"image/png"
	"math"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/measuring/features"
	"github.com/ringfence/ringfence/internal/measuring/labelmap"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// mapFiles writes the maps of one series or photo. Files are numbered, since an input's name may be a patient's.
type mapFiles struct {
	folder         string
	group, members int
	// labels and pictures have the path of each map's middle frame.
	labels, pictures map[rings.Code]string
}

// add writes every frame of a member's maps, and a picture of the middle one.
func (f *mapFiles) add(member int, found features.Found, under image.Image) error {
	if f.folder == "" {
		return nil
	}
	for _, m := range found.Shown(true).Maps {
		for index, frame := range labelmap.Frames(m) {
			name := fmt.Sprintf("%04d-%s", f.group, m.Name)
			if f.members > 1 && member >= 0 {
				name += fmt.Sprintf("-%04d", member+1)
			}
			if m.Frames > 1 {
				name += fmt.Sprintf("-frame%04d", index+1)
			}
			path := filepath.Join(f.folder, name)
			if err := writePNG(path+".png", frame); err != nil {
				return err
			}
			if index != m.Frames/2 || member > f.members/2 && f.labels[m.Name] != "" {
				continue
			}
			if f.labels == nil {
				f.labels, f.pictures = map[rings.Code]string{}, map[rings.Code]string{}
			}
			if f.labels[m.Name] = path + ".png"; member >= 0 && member < f.members/2 {
				continue // a later member is nearer the middle
			}
			f.pictures[m.Name] = path + "-picture.png"
			if err := writePNG(f.pictures[m.Name], draw(m, frame, under)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (f *mapFiles) addWhole(found features.Found) error { return f.add(-1, found, nil) }

func writePNG(path string, picture image.Image) error {
	var file bytes.Buffer
	err := (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&file, picture)
	if err == nil {
		err = os.WriteFile(path, file.Bytes(), 0o600)
	}
	if err != nil {
		return errMaps.Because(err)
	}
	return nil
}

var tints = []color.RGBA{{255, 196, 0, 255}, {0, 190, 255, 255}, {255, 90, 200, 255}}

// draw tints the labels over the image and marks their borders, or shows a thickness in colour.
func draw(m wire.LabelMap, labels *image.Gray, under image.Image) image.Image {
	picture := image.NewRGBA(labels.Rect)
	if m.Step > 0 {
		for i, label := range labels.Pix {
			picture.SetRGBA(i%m.Columns, i/m.Columns, thicknessColour(float64(label)*m.Step))
		}
		return picture
	}
	if under != nil {
		imagedraw.Draw(picture, picture.Rect, under, image.Point{}, imagedraw.Src)
	}
	reach := 1 + max(m.Columns, m.Rows)/800
	for i, label := range labels.Pix {
		if label == 0 {
			continue
		}
		x, y, share := i%m.Columns, i/m.Columns, 0.15
		for _, next := range [4]image.Point{{x - reach, y}, {x + reach, y}, {x, y - reach}, {x, y + reach}} {
			if next.In(labels.Rect) && labels.GrayAt(next.X, next.Y).Y != label {
				share = 0.9
			}
		}
		picture.SetRGBA(x, y, blend(picture.RGBAAt(x, y), tints[int(label-1)%len(tints)], share))
	}
	return picture
}

// thicknessColour is the viewer's scale: dark blue at 150 µm, through green and yellow, to white at 500.
func thicknessColour(micrometres float64) color.RGBA {
	stops := []color.RGBA{{20, 30, 120, 255}, {0, 150, 200, 255}, {60, 190, 90, 255}, {250, 220, 50, 255}, {230, 70, 40, 255}, {255, 255, 255, 255}}
	if micrometres == 0 {
		return color.RGBA{A: 255}
	}
	at := min(max((micrometres-150)/350, 0), 0.999) * float64(len(stops)-1)
	return blend(stops[int(at)], stops[int(at)+1], at-math.Floor(at))
}

func blend(a, b color.RGBA, share float64) color.RGBA {
	mix := func(a, b uint8) uint8 { return uint8(float64(a)*(1-share) + float64(b)*share) }
	return color.RGBA{mix(a.R, b.R), mix(a.G, b.G), mix(a.B, b.B), 255}
}
