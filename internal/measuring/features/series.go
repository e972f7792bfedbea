package features

import (
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/rings"
)

// volumeNames gives the volume that each area adds up to.
var volumeNames = map[rings.Code]rings.Code{"fat_cm2": "fat_cm3", "muscle_cm2": "muscle_cm3", "bone_cm2": "bone_cm3"}

// A Series measures what no one slice shows. The zero Series is empty.
type Series struct {
	stack slicestack.Stack
	// areas sums, in cm², those of the frames that were measured.
	areas    measures
	measured int
}

// Add takes the next instance, with what [Measure] found in it.
func (s *Series) Add(data *dicom.DataSet, found map[rings.Code]float64) {
	s.stack.Add(data)
	frames, _ := data.Int(tag.NumberOfFrames)
	frames = max(1, frames)
	if _, labelled := found["fat_cm2"]; !labelled {
		return
	}
	if s.measured += frames; s.areas == nil {
		s.areas = measures{}
	}
	for area := range volumeNames {
		s.areas[area] += found[area] * float64(frames)
	}
}

// Measures gives volumes only for an even stack whose every slice was measured, since any other would come out wrong.
func (s *Series) Measures() map[rings.Code]float64 {
	found := measures{}
	if missing, ok := s.stack.Missing(); ok {
		found[slicestack.MissingSlices] = float64(missing)
	}
	const millimetresInCentimetre = 10
	if frames, spacing, even := s.stack.Even(); even && frames == s.measured {
		for area, volume := range volumeNames {
			found[volume] = s.areas[area] * spacing / millimetresInCentimetre
		}
	}
	return found
}
