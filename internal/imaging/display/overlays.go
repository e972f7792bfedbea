package display

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	overlayGroups = 16
	// mostOverlayBytes bounds all planes of a file together.
	mostOverlayBytes = 64 << 20
	mostVertices     = 1024
	ellipseVertices  = 180
)

// A plane is one of the sixteen overlay groups.
type plane struct {
	box   wire.Box
	level uint8
	// Its frames lie over the image's from the first on. With none, the same one lies over all.
	first, frames int
	// Without bits, it is the bit at this position in each pixel of the image.
	bits     []byte
	position int
}

func readPlanes(data *dicom.DataSet, look *wire.Look) (planes []plane) {
	room := int64(mostOverlayBytes)
	for i := range tag.Tag(overlayGroups) {
		group := 2 * i << 16
		whole := func(t tag.Tag) int { return int(min(max(number(data, t+group), 0), math.MaxUint16)) }
		p := plane{level: 255, first: max(whole(tag.ImageFrameOrigin), 1) - 1, frames: whole(tag.NumberOfFramesInOverlay), position: whole(tag.OverlayBitPosition)}
		p.box[2], p.box[3] = whole(tag.OverlayColumns), whole(tag.OverlayRows)
		if origin := numbers(data, tag.OverlayOrigin+group, 2); origin != nil {
			p.box[0], p.box[1] = int(int16(int64(origin[1])))-1, int(int16(int64(origin[0])))-1
		}
		if strings.Contains(data.Text(tag.ShutterShape), "BITMAP") && number(data, tag.ShutterOverlayGroup) == float64((tag.OverlayRows+group).Group()) {
			p.level = shutterLevel(data)
		}
		element, length := data.Get(tag.OverlayData+group), (int64(p.box[2])*int64(p.box[3])*int64(max(p.frames, 1))+7)/8
		isEmbedded := element == nil && p.position > 0 && p.position < 16 && whole(tag.OverlayBitsAllocated) == 16 && number(data, tag.BitsAllocated) == 16
		if element.IsEmpty() && !isEmbedded {
			continue
		}
		if length <= room {
			p.bits = bytesOf(element, length+length%2)
		}
		if length == 0 || length > room || !isEmbedded && p.bits == nil {
			omitIf(look, true, "A damaged overlay")
			continue
		}
		// Some writers round the last byte away.
		if missing := length - int64(len(p.bits)); !isEmbedded && missing > 0 {
			p.bits = append(p.bits, make([]byte, missing)...)
			omitIf(look, missing > 1, "The end of an overlay")
		}
		planes, room = append(planes, p), room-length
	}
	return planes
}

// over returns what of the plane lies over a frame.
func (p plane) over(index int, frame *pixels.Frame) (_ wire.Overlay, shown bool) {
	own := 0
	if p.frames > 0 {
		if own = index - p.first; own < 0 || own >= p.frames {
			return wire.Overlay{}, false
		}
	}
	width, count := p.box[2], p.box[2]*p.box[3]
	isSet := func(i int) bool { return bit(p.bits, own*count+i) }
	if p.bits == nil {
		isSet = func(i int) bool {
			x, y := i%width, i/width
			return frame != nil && frame.BitsAllocated == 16 && x < frame.Columns && y < frame.Rows &&
				binary.LittleEndian.Uint16(frame.Data[2*(y*frame.Columns+x):])>>p.position&1 == 1
		}
	}
	bits := make([]byte, (count+7)/8)
	for i := range count {
		if isSet(i) {
			bits[i/8], shown = bits[i/8]|1<<(i%8), true
		}
	}
	return wire.Overlay{Box: p.box, Bits: bits, Level: p.level}, shown
}

func bit(bits []byte, i int) bool { return bits[i/8]>>(i%8)&1 == 1 }

func shutterLevel(data *dicom.DataSet) uint8 {
	return uint8(int64(number(data, tag.ShutterPresentationValue)) >> 8)
}

// readShutter returns nil for none. DICOM counts rows and columns from 1, and names the row first.
func readShutter(data *dicom.DataSet, aspect float64, look *wire.Look) *wire.Shutter {
	shutter := wire.Shutter{Level: shutterLevel(data)}
	shapes := slices.Compact(slices.Sorted(slices.Values(data.Texts(tag.ShutterShape))))
	for _, shape := range shapes {
		var opening []wire.Point
		switch shape {
		case "", "BITMAP":
			continue
		case "RECTANGULAR":
			left, top := number(data, tag.ShutterLeftVerticalEdge)-1, number(data, tag.ShutterUpperHorizontalEdge)-1
			if right, foot := number(data, tag.ShutterRightVerticalEdge), number(data, tag.ShutterLowerHorizontalEdge); right > max(left, 0) && foot > max(top, 0) {
				opening = []wire.Point{{left, top}, {right, top}, {right, foot}, {left, foot}}
			}
		case "CIRCULAR":
			if centre, radius := numbers(data, tag.CenterOfCircularShutter, 2), number(data, tag.RadiusOfCircularShutter); centre != nil && radius > 0 {
				opening = ellipse(wire.Point{centre[1] - 0.5, centre[0] - 0.5}, wire.Point{radius, 0}, wire.Point{0, radius / aspect})
			}
		case "POLYGONAL":
			if count := len(data.Floats(tag.VerticesOfThePolygonalShutter)) &^ 1; count <= 2*mostVertices {
				for vertex := range slices.Chunk(numbers(data, tag.VerticesOfThePolygonalShutter, count), 2) {
					opening = append(opening, wire.Point{vertex[1] - 0.5, vertex[0] - 0.5})
				}
			}
		}
		if omitIf(look, len(opening) < 3, "A damaged shutter"); len(opening) >= 3 {
			shutter.Openings = append(shutter.Openings, opening)
		}
	}
	if shutter.Openings == nil {
		return nil
	}
	return &shutter
}

// ellipse returns a closed line around a centre. a and b lead from there to the ends of its axes.
func ellipse(centre, a, b wire.Point) (points []wire.Point) {
	for i := range ellipseVertices + 1 {
		sin, cos := math.Sincos(2 * math.Pi * float64(i) / ellipseVertices)
		hundredth := func(axis int) float64 { return math.Round(100*(centre[axis]+a[axis]*cos+b[axis]*sin)) / 100 }
		points = append(points, wire.Point{hundredth(0), hundredth(1)})
	}
	return points
}
