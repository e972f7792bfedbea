// Package devices knows where scanners print text on their images.
package devices

import (
	_ "embed" // for the built-in profiles
	"image"
	"strings"
	"unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/settings"
)

//go:embed devices.toml
var builtin []byte

var errProfile = fault.New("device_profile",
	"a device needs a maker, a model, columns, rows, and boxes as \"x,y,width,height\" that lie inside the image",
	"correct that [[device]] in the file of device profiles")

// A profile says where one model prints identifiers on images of one size.
type profile struct {
	Maker, Model  string
	Columns, Rows int
	Boxes         []string
}

type device struct {
	maker, model string
	size         image.Point
}

// Profiles maps devices to their boxes.
type Profiles struct{ boxes map[device][]image.Rectangle }

// Load returns the built-in profiles and those in the TOML file at path, which may be empty.
// A profile in the file takes the place of a built-in one for the same device and size.
func Load(path string) (*Profiles, error) {
	var own, added struct{ Device []profile }
	if err := settings.Decode(builtin, &own); err != nil {
		return nil, err
	}
	if err := settings.Load(path, "", &added); err != nil {
		return nil, err
	}
	p := &Profiles{boxes: map[device][]image.Rectangle{}}
	for _, list := range [][]profile{own.Device, added.Device} {
		for i, entry := range list {
			if !p.add(entry) {
				return nil, errProfile.About(path).With("entry", int64(i+1))
			}
		}
	}
	return p, nil
}

func (p *Profiles) add(entry profile) bool {
	key := deviceOf(entry.Maker, entry.Model, image.Pt(entry.Columns, entry.Rows))
	var boxes []image.Rectangle
	for _, text := range entry.Boxes {
		box, err := ParseBox(text)
		if err != nil || !box.In(image.Rectangle{Max: key.size}) {
			return false
		}
		boxes = append(boxes, box)
	}
	p.boxes[key] = boxes
	// A profile clears images, so a forgotten list must not pass for "prints nothing".
	return key.maker != "" && key.model != "" && len(boxes) > 0
}

// Boxes returns what to mask on this device's images of this size, or nothing if it has no profile.
// Letter case, spaces and punctuation in the names make no difference.
func (p *Profiles) Boxes(maker, model string, size image.Point) []image.Rectangle {
	return p.boxes[deviceOf(maker, model, size)]
}

func deviceOf(maker, model string, size image.Point) device {
	return device{PlainName(maker), PlainName(model), size}
}

// PlainName returns a maker's or a model's name as profiles compare it.
func PlainName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}
