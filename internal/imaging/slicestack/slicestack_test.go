package slicestack

import (
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

func TestGapsAreCountedAlongTheStacksOwnDirection(t *testing.T) {
	for _, c := range []struct {
		places  []float64
		missing int
		ok      bool
	}{
		{[]float64{0, 2.5, 5, 7.5}, 0, true},
		{[]float64{15, 0, 2.5, 2.5, 5, 7.51, 20}, 3, true},
		{[]float64{0, 2, 6}, 1, true},
		{[]float64{0, 10}, 0, false},
	} {
		var series, enhanced Stack
		var frames []*dicom.DataSet
		sagittal := func() *dicom.DataSet {
			return new(dicom.DataSet).SetFloat(tag.ImageOrientationPatient, 0, 1, 0, 0, 0, -1)
		}
		for _, x := range c.places {
			slice := sagittal().SetFloat(tag.ImagePositionPatient, x, x*x, 3)
			series.Add(slice)
			frames = append(frames, new(dicom.DataSet).SetItems(tag.PlanePositionSequence, slice))
		}
		series.Add(new(dicom.DataSet).SetFloat(tag.ImageOrientationPatient, 1, 0, 0, 0, 1, 0).SetFloat(tag.ImagePositionPatient, 99, 0, 99))
		enhanced.Add(new(dicom.DataSet).SetItems(tag.PerFrameFunctionalGroupsSequence, frames...).
			SetItems(tag.SharedFunctionalGroupsSequence, new(dicom.DataSet).SetItems(tag.PlaneOrientationSequence, sagittal())))
		for _, s := range []Stack{series, enhanced} {
			if missing, ok := s.Missing(); missing != c.missing || ok != c.ok {
				t.Errorf("%v: got %d, %v", c.places, missing, ok)
			}
		}
	}
}
