package wire

import (
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// The types of photo that a sender can declare.
const (
	Dermoscopic rings.Code = "dermoscopic"
	Macroscopic rings.Code = "macroscopic"
	OtherPhoto  rings.Code = "other"
)

// ErrOptics reports [Optics] that no camera has.
var ErrOptics = fault.New("bad_capture_type", "the capture type is unknown, or the size of a pixel is not from 0.001 to 1 mm",
	"give dermoscopic, macroscopic or other, and the width of the field in millimetres over its width in pixels")

// Optics are what a sender declares of a photo, which cannot say it itself.
type Optics struct {
	CaptureType rings.Code `json:"capture_type,omitempty" enum:"dermoscopic,macroscopic,other" doc:"A dermoscopic photo has its lesion measured, and needs no review unless a face or text is found."`
	MMPerPixel  float64    `json:"mm_per_pixel,omitempty" minimum:"0.001" maximum:"1" doc:"The size of a pixel on the skin. Without it a lesion has no millimetres."`
}

// CaptureType returns the type that a person's word stands for, in any letter case. [Optics.Check] refuses what an unknown word gives.
func CaptureType(word string) rings.Code {
	known := map[string]rings.Code{"": "", "dermoscopy": Dermoscopic, "dermoscopic": Dermoscopic, "macroscopic": Macroscopic, "other": OtherPhoto}
	if code, is := known[strings.ToLower(strings.TrimSpace(word))]; is {
		return code
	}
	return "unknown"
}

// Check returns [ErrOptics] or nil.
func (o Optics) Check() error {
	if !slices.Contains([]rings.Code{"", Dermoscopic, Macroscopic, OtherPhoto}, o.CaptureType) || o.MMPerPixel != 0 && !(o.MMPerPixel >= 0.001 && o.MMPerPixel <= 1) {
		return ErrOptics
	}
	return nil
}
