package faces

import (
	"cmp"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
)

// Lengths are in millimetres throughout.
const (
	// cell is about how far apart the voxels of the coarse volume are.
	cell = 3.0
	// fineCell is the same for a volume that is cut or drawn.
	fineCell = 2.0
	// widestGap between two slices still leaves a surface, and thinnestSlab and narrowestView can still take in two eyes or a nose.
	widestGap, thinnestSlab, narrowestView = 12.0, 30.0, 50.0
	// farthest is beyond any scanner's table, and keeps every length a small integer.
	farthest = 1e5
	// mostSections are kept of one series.
	mostSections = 768
)

// A vec is towards the patient's left, back and head.
type vec [3]float64

func (a vec) plus(b vec, times float64) vec {
	return vec{a[0] + times*b[0], a[1] + times*b[1], a[2] + times*b[2]}
}
func (a vec) dot(b vec) float64 { return a[0]*b[0] + a[1]*b[1] + a[2]*b[2] }
func (a vec) length() float64   { return math.Sqrt(a.dot(a)) }
func (a vec) unit() vec         { return vec{}.plus(a, 1/a.length()) }
func (a vec) cross(b vec) vec {
	return vec{a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]}
}

// A Plane is where one frame lies.
type Plane struct {
	// instance counts the files of a series.
	instance int
	frame    int
	// origin is the first pixel, and across and down lead to its neighbours.
	origin, across, down vec
	depth                float64
	stack                stackKey
	// station tells apart the parts of a long scan, which repeat each depth.
	station [2]int
}

// A stackKey is what the slices of one stack have in common.
type stackKey struct {
	axes          [6]int8
	rows, columns int
	// adrift says that the header does not give the patient's axes, so that the face may look any way.
	adrift bool
	// reference stands for the Frame of Reference UID: positions in two of them say nothing of each other.
	reference uint64
	fine      bool
}

// PlanesOf returns where the frames of a CT, MR, PET or cone-beam image lie, and nothing for any other.
func PlanesOf(data *dicom.DataSet) (planes []Plane) {
	const mostFrames = 1 << 16
	if data.PixelElement() == nil || !IsSlices(data) || strings.EqualFold(data.Text(tag.Modality), "SEG") {
		return nil
	}
	described, reference := data.DescribePixels(), maphash.String(referenceSeed, data.Text(tag.FrameOfReferenceUID))
	for frame := range min(described.Frames, mostFrames) {
		if p, ok := planeOf(data, described, frame); ok {
			p.stack.reference = reference
			planes = append(planes, p)
		}
	}
	return planes
}

var referenceSeed = maphash.MakeSeed()

// planeOf guesses what the header leaves out, since a face can be rendered on a guess too.
func planeOf(data *dicom.DataSet, described *dicom.Pixels, frame int) (p Plane, ok bool) {
	const usualView, usualStep = 250.0, 2.0
	measures := slicestack.ForFrame(data, frame, tag.PixelMeasuresSequence)
	spacing := usable(measures.Floats(tag.PixelSpacing), 2)
	if spacing == nil || spacing[0] <= 0 || spacing[1] <= 0 {
		guess := usualView / float64(max(described.Rows, described.Columns, 1))
		spacing = []float64{guess, guess}
	}
	across, down := vec{1, 0, 0}, vec{0, 1, 0}
	axes := usable(slicestack.ForFrame(data, frame, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient), 6)
	adrift := axes == nil || vec(axes[:3]).cross(vec(axes[3:])).length() < 0.5
	if !adrift {
		across, down = vec(axes[:3]).unit(), vec(axes[3:]).unit()
	}
	normal := across.cross(down).unit()
	p = Plane{
		frame: frame, across: vec{}.plus(across, spacing[1]), down: vec{}.plus(down, spacing[0]),
		stack: stackKey{rows: described.Rows, columns: described.Columns, adrift: adrift},
	}
	at := usable(slicestack.ForFrame(data, frame, tag.PlanePositionSequence).Floats(tag.ImagePositionPatient), 3)
	if at != nil {
		p.origin = vec(at)
	}
	// Frames without groups of their own share one position, which is the first one's.
	if at == nil || adrift || described.Frames > 1 && !data.Has(tag.PerFrameFunctionalGroupsSequence) {
		between, _ := measures.Float(tag.SpacingBetweenSlices)
		thickness, _ := measures.Float(tag.SliceThickness)
		number, _ := data.Int(tag.InstanceNumber)
		if described.Frames > 1 {
			number = frame
		}
		p.origin = vec{}.plus(normal, float64(number)*cmp.Or(math.Abs(between), math.Abs(thickness), usualStep))
		p.stack.adrift = true
	}
	for i := range 3 {
		p.stack.axes[i], p.stack.axes[3+i] = int8(math.Round(20*across[i])), int8(math.Round(20*down[i]))
	}
	const stationSide = 100
	p.depth, p.station = p.origin.dot(normal), [2]int{int(math.Round(p.origin.dot(across) / stationSide)), int(math.Round(p.origin.dot(down) / stationSide))}
	width, height := spacing[1]*float64(described.Columns), spacing[0]*float64(described.Rows)
	return p, math.Abs(p.depth) < 2*farthest && min(width, height) >= narrowestView && max(spacing[0], spacing[1]) <= widestGap
}

func usable(values []float64, count int) []float64 {
	if len(values) != count || slices.ContainsFunc(values, func(v float64) bool { return !(math.Abs(v) < farthest) }) {
		return nil
	}
	return values
}

// needed returns the planes of a series that are worth decoding: none of a stack that is too thin to show
// a face, and of the others one in every few millimetres.
func needed(planes []Plane) (worth []Plane) {
	var v Volume
	for _, p := range planes {
		v.Add(Section{Plane: p})
	}
	if v.overflowed {
		return planes
	}
	for _, stack := range v.stacks() {
		for _, s := range stack {
			worth = append(worth, s.Plane)
		}
	}
	slices.SortFunc(worth, inFileOrder)
	return worth
}

func inFileOrder(a, b Plane) int { return cmp.Or(a.instance-b.instance, a.frame-b.frame) }

// A place holds one section.
type place struct {
	stack   stackKey
	station [2]int
	depth   int
}

// A Volume is a coarse copy of a series, of bounded size. The zero Volume is empty.
type Volume struct {
	sections map[place]Section
	// halved counts the times that every other section had to go, and overflowed says that even that was not enough.
	halved     int
	overflowed bool
}

func (v *Volume) placeOf(p Plane) place {
	closest := 2.5
	if p.stack.fine {
		closest = 1.9
	}
	return place{p.stack, p.station, int(math.Floor(p.depth/closest)) >> v.halved}
}

// Has reports whether a section at p would add nothing.
func (v *Volume) Has(p Plane) bool { return v.sections[v.placeOf(p)].cells != nil }

// Add keeps each section that is the first at its place. Later echoes and phases show the same surface.
func (v *Volume) Add(sections ...Section) {
	const mostHalved = 2
	for _, s := range sections {
		at := v.placeOf(s.Plane)
		if was, taken := v.sections[at]; taken && (was.cells != nil || s.cells == nil) {
			continue
		}
		if len(v.sections) >= mostSections && v.halved == mostHalved {
			v.overflowed = true
			return
		}
		if v.sections == nil {
			v.sections = map[place]Section{}
		}
		if v.sections[at] = s; len(v.sections) >= mostSections && v.halved < mostHalved {
			all := slices.SortedFunc(maps.Values(v.sections), inSpace)
			v.sections, v.halved = nil, v.halved+1
			v.Add(all...)
		}
	}
}

func inSpace(a, b Section) int {
	return cmp.Or(slices.Compare(a.station[:], b.station[:]), cmp.Compare(a.depth, b.depth))
}

// stacks returns those that are thick enough to show a face, each in its order in space.
func (v *Volume) stacks() (thick [][]Section) {
	byKey := map[stackKey][]Section{}
	for at, s := range v.sections {
		byKey[at.stack] = append(byKey[at.stack], s)
	}
	for _, stack := range byKey {
		slices.SortFunc(stack, inSpace)
		depths := make([]float64, len(stack))
		for i, s := range stack {
			depths[i] = s.depth
		}
		slices.Sort(depths)
		for first, i := 0, 1; i < len(depths); i++ {
			if depths[i]-depths[i-1] > widestGap*float64(1+v.halved) {
				first = i
			} else if depths[i]-depths[first] >= thinnestSlab {
				thick = append(thick, stack)
				break
			}
		}
	}
	// The fullest comes first, and the order is the same every time.
	slices.SortFunc(thick, func(a, b []Section) int {
		return cmp.Or(len(b)-len(a), inFileOrder(a[0].Plane, b[0].Plane), inSpace(a[0], b[0]))
	})
	return thick
}
