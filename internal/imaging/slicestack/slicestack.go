// Package slicestack orders the slices of a series in space, and finds those that it lacks.
package slicestack

import (
	"cmp"
	"math"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/rings"
)

// MissingSlices is the name of the measure.
const MissingSlices rings.Code = "missing_slices"

// A Stack is the places of slices, by the direction that they face. The zero Stack is empty.
type Stack struct{ depths map[[3]float64][]float64 }

// Add adds each frame of an instance that says where it lies.
func (s *Stack) Add(data *dicom.DataSet) {
	for frame := range max(1, len(data.Items(tag.PerFrameFunctionalGroupsSequence))) {
		normal, depth, ok := planeOf(data, frame)
		if !ok {
			continue
		}
		for i := range normal {
			normal[i] = math.Round(normal[i] * 100)
		}
		if s.depths == nil {
			s.depths = map[[3]float64][]float64{}
		}
		s.depths[normal] = append(s.depths[normal], depth)
	}
}

// Missing returns how many slices would fill the gaps, at the usual spacing. It reports false
// if no direction has the three slices that show a spacing. It cannot see past either end.
func (s *Stack) Missing() (missing int, ok bool) {
	const samePlace = 0.01 // mm; echoes and phases repeat a place
	for _, depths := range s.depths {
		slices.Sort(depths)
		var gaps []float64
		for i := 1; i < len(depths); i++ {
			if gap := depths[i] - depths[i-1]; gap > samePlace && gap < math.MaxInt32 {
				gaps = append(gaps, gap)
			}
		}
		if len(gaps) < 2 {
			continue
		}
		slices.Sort(gaps)
		for _, gap := range gaps {
			missing += max(0, int(math.Round(gap/gaps[(len(gaps)-1)/2]))-1)
		}
		ok = true
	}
	return missing, ok
}

// ForFrame returns where a frame's attributes of one functional group are: in its own
// groups, in the shared ones, or else at the top, as in an image of a single frame.
func ForFrame(data *dicom.DataSet, frame int, group tag.Tag) *dicom.DataSet {
	if frames := data.Items(tag.PerFrameFunctionalGroupsSequence); frame < len(frames) && frames[frame].Item(group) != nil {
		return frames[frame].Item(group)
	}
	if shared := data.Item(tag.SharedFunctionalGroupsSequence).Item(group); shared != nil {
		return shared
	}
	return data
}

// Even returns how many frames there are and how far apart, if they form one stack of even steps with none missing or repeated.
func (s *Stack) Even() (frames int, spacing float64, ok bool) {
	const tolerance = 0.1
	for _, depths := range s.depths {
		if frames = len(depths); len(s.depths) > 1 || frames < 3 {
			break
		}
		slices.Sort(depths)
		spacing = (depths[frames-1] - depths[0]) / float64(frames-1)
		for i := 1; i < frames; i++ {
			if !(math.Abs(depths[i]-depths[i-1]-spacing) < tolerance*spacing) {
				return 0, 0, false
			}
		}
		return frames, spacing, true
	}
	return 0, 0, false
}

// A Place is where an instance lies in its series.
type Place struct {
	// Depth is along the slice's own normal, or nil if it has no position.
	Depth  *float64
	Number int
}

// PlaceOf returns that of an instance's first frame.
func PlaceOf(data *dicom.DataSet) (place Place) {
	place.Number, _ = data.Int(tag.InstanceNumber)
	if _, depth, ok := planeOf(data, 0); ok && !math.IsNaN(depth) && !math.IsInf(depth, 0) {
		place.Depth = &depth
	}
	return place
}

// Compare orders by position, and then by instance number. What has no position comes last.
func (p Place) Compare(other Place) int {
	depth := func(p Place) float64 { return *cmp.Or(p.Depth, new(math.Inf(1))) }
	return cmp.Or(cmp.Compare(depth(p), depth(other)), cmp.Compare(p.Number, other.Number))
}

func planeOf(data *dicom.DataSet, frame int) (normal [3]float64, depth float64, ok bool) {
	at := ForFrame(data, frame, tag.PlanePositionSequence).Floats(tag.ImagePositionPatient)
	axes := ForFrame(data, frame, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient)
	if len(at) != 3 || len(axes) != 6 {
		return normal, 0, false
	}
	normal = [3]float64{axes[1]*axes[5] - axes[2]*axes[4], axes[2]*axes[3] - axes[0]*axes[5], axes[0]*axes[4] - axes[1]*axes[3]}
	return normal, at[0]*normal[0] + at[1]*normal[1] + at[2]*normal[2], true
}
