package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A Frame says how to show and measure the pixels that follow it.
type Frame struct {
	Frames   int        `json:"frames" doc:"How many the capture has."`
	Rows     int        `json:"rows"`
	Columns  int        `json:"columns"`
	Encoding rings.Code `json:"encoding" enum:"uint8,uint16,int16,float32,rgb" doc:"Little-endian, by rows."`

	Slope     float64 `json:"slope"`
	Intercept float64 `json:"intercept"`
	Unit      string  `json:"unit,omitempty" doc:"Of the rescaled values."`
	Look

	Aspect      float64       `json:"aspect" doc:"A pixel's height over its width."`
	Calibration []Calibration `json:"calibration,omitempty"`
	Orientation []float64     `json:"orientation,omitempty" doc:"The direction cosines of a row and of a column."`
	Millis      float64       `json:"milliseconds,omitempty" doc:"How long it is shown in a cine."`
	Lossy       bool          `json:"lossy,omitempty"`

	Position []float64 `json:"position,omitempty" doc:"Of the centre of the first pixel, in the patient's millimetres."`
	Space    string    `json:"space,omitempty" doc:"Positions can be compared where this is the same."`
	Facing   []string  `json:"facing,omitempty" doc:"The patient's sides at the right and at the foot of the image: L, R, A, P, H or F."`
	Side     string    `json:"side,omitempty" enum:"Left,Right,Both"`
	View     string    `json:"view,omitempty" doc:"The projection, such as MLO."`
	Segments []Segment `json:"segments,omitempty" doc:"In a segmentation: what this frame marks."`
	Sources  []Source  `json:"sources,omitempty" doc:"In a segmentation: the images that this frame lies over."`
}

// IsPHI implements phi.Marker.
func (Frame) IsPHI() {}

// A Look says how rescaled values become a picture.
type Look struct {
	Window   []float64  `json:"window,omitempty" doc:"Centre and width, in rescaled values."`
	Function rings.Code `json:"function,omitempty" enum:"linear_exact,sigmoid" doc:"Of the window. Without one it is linear."`
	Table    *GreyTable `json:"table,omitempty" doc:"It takes the place of the window."`
	Windows  []Window   `json:"windows,omitempty" doc:"Others to choose from."`
	Curve    []byte     `json:"curve,omitempty" doc:"What each of the 256 levels becomes, last of all."`
	Inverted bool       `json:"inverted,omitempty" doc:"Low values are shown bright."`
	Shutter  *Shutter   `json:"shutter,omitempty"`
	Overlays []Overlay  `json:"overlays,omitempty"`

	NotApplied []string `json:"not_applied,omitempty" doc:"What the file asks for and is not shown, in words."`
}

// IsPHI implements phi.Marker.
func (Look) IsPHI() {}

// A GreyTable gives a level from 0 to 255 for each rescaled value from the first on.
type GreyTable struct {
	First  int    `json:"first"`
	Levels []byte `json:"levels"`
}

// A Window is one that a file offers.
type Window struct {
	Name   string    `json:"name"`
	Window []float64 `json:"window"`
}

// A Point is x and y, in pixels from the top left corner.
type Point = [2]float64

// A Shutter covers whatever is outside any of its openings.
type Shutter struct {
	Openings [][]Point `json:"openings" doc:"Polygons."`
	Level    uint8     `json:"level"`
}

// An Overlay is a bitmap that lies over a frame.
type Overlay struct {
	Box   Box    `json:"box"`
	Bits  []byte `json:"bits" doc:"By rows, the lowest bit of each byte first."`
	Level uint8  `json:"level" doc:"What a set bit is painted in."`
}

// A Segment is one thing that a segmentation marks.
type Segment struct {
	Number int    `json:"number"`
	Label  string `json:"label"`
	Least  int    `json:"least" doc:"The lowest stored value that belongs to it."`
	Most   int    `json:"most"`
}

// A Source names an image, or some of its frames.
type Source struct {
	UID    string `json:"uid"`
	Frames []int  `json:"frames,omitempty" doc:"From 1. Without any, all of them."`
}

// A Calibration is the size of the pixels in a part of a frame.
type Calibration struct {
	Source rings.Code `json:"source" enum:"patient,detector,ultrasound_region" doc:"At the detector, anatomy is magnified."`
	Box    Box        `json:"box"`
	X      float64    `json:"x_mm"`
	Y      float64    `json:"y_mm"`
}

// A Box is x, y, width and height, in pixels from the top left.
type Box = [4]int

// A Plot is the samples of one measure of a sensor.
type Plot struct {
	Name string    `json:"name"`
	Runs []PlotRun `json:"runs"`
}

// IsPHI implements phi.Marker.
func (Plot) IsPHI() {}

// A PlotRun is the samples of one message.
type PlotRun struct {
	Start    float64   `json:"start" doc:"In Unix milliseconds."`
	Interval float64   `json:"interval,omitempty" doc:"In milliseconds. Absent if the sensor does not say."`
	Values   []float64 `json:"values"`
}

// Drawn is the boxes that a reviewer has drawn.
type Drawn struct {
	Masks []string `json:"masks" maxItems:"256" doc:"Each as x,y,width,height in pixels of the upright image."`
}

// A Mask is a box that the gate paints black, and the rule that found it.
type Mask struct {
	Rule string `json:"rule"`
	Box  Box    `json:"box"`
}

// A MaskPreview is what the gate would do with a reviewer's word.
type MaskPreview struct {
	Masks     []Mask   `json:"masks"`
	StillHeld *Reason  `json:"still_held,omitempty" doc:"Why a reviewer's approval would not be enough."`
	Scanner   *Scanner `json:"scanner,omitempty" doc:"Absent if the header does not name one, so that it can have no profile."`
}

// A Scanner is a model of device, at one size of image.
type Scanner struct {
	Maker   string `json:"maker"`
	Model   string `json:"model"`
	Columns int    `json:"columns"`
	Rows    int    `json:"rows"`
}

// A DeviceProfile is where a reviewer has said that a scanner prints identifiers.
type DeviceProfile struct {
	ID rings.ID `json:"id"`
	Scanner
	Boxes   []Box     `json:"boxes"`
	Saved   time.Time `json:"saved"`
	SavedBy rings.ID  `json:"saved_by"`
}
