// Package slicestack finds the slices that a series lacks.
package slicestack

import (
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
		at := ForFrame(data, frame, tag.PlanePositionSequence).Floats(tag.ImagePositionPatient)
		axes := ForFrame(data, frame, tag.PlaneOrientationSequence).Floats(tag.ImageOrientationPatient)
		if len(at) != 3 || len(axes) != 6 {
			continue
		}
		normal := [3]float64{axes[1]*axes[5] - axes[2]*axes[4], axes[2]*axes[3] - axes[0]*axes[5], axes[0]*axes[4] - axes[1]*axes[3]}
		depth := at[0]*normal[0] + at[1]*normal[1] + at[2]*normal[2]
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
