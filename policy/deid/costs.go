package deid

import (
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid/internal/analysis"
	"github.com/ringfence/ringfence/policy/deid/internal/vocabulary"
	"github.com/ringfence/ringfence/rings"
)

// A cost is an analysis that the input allowed and the output does not.
type cost uint8

const (
	noCost cost = iota
	costSUV
	costDiffusion
	costSlices
	costTiming
	costVisits
	costAge
	costStructures
	costReport
	costOverlays
)

const useResearch = "the research profile keeps what it needs"

// costs are by their number, less one.
var costs = []*fault.Error{
	fault.New("no_suv", "SUV cannot be computed", "safe-harbor and research keep the weight, the dose and the interval that it needs"),
	fault.New("no_diffusion", "diffusion cannot be modelled, since b-values or directions are gone", useResearch),
	fault.New("no_slice_layout", "the layout of a mosaic or the timing of slices is gone", useResearch),
	fault.New("no_timing", "the timing within a study is gone, which a dynamic series needs", "safe-harbor and research keep it"),
	fault.New("no_visit_intervals", "the days between a patient's studies cannot be counted", useResearch),
	fault.New("no_age", "the patient's age is gone", "safe-harbor and research keep it"),
	fault.New("no_structure_names", "names of structures or segments have lost words", "research keeps the standard names; add your own words to a profile file's vocabulary"),
	fault.New("no_report_text", "the text of reports has lost words, or is gone", "the option clean-reports, in a profile file, keeps their sentences"),
	fault.New("no_overlays", "overlays are gone, with any outlines that were drawn in them", "they may show text, so export outlines as a segmentation"),
}

// costOf returns what is lost with an attribute's value.
func costOf(t tag.Tag) cost {
	switch t {
	case tag.PatientWeight, tag.RadiopharmaceuticalInformationSequence, tag.RadiopharmaceuticalStartTime, tag.RadiopharmaceuticalStartDateTime,
		tag.RadionuclideTotalDose, tag.RadionuclideHalfLife:
		return costSUV
	case tag.DiffusionBValue, tag.DiffusionGradientOrientation, tag.MRDiffusionSequence:
		return costDiffusion
	case tag.SeriesTime, tag.AcquisitionTime, tag.AcquisitionDateTime, tag.FrameAcquisitionDateTime, tag.FrameReferenceDateTime:
		return costTiming
	case tag.StudyDate:
		return costVisits
	case tag.PatientAge:
		return costAge
	case tag.ROIName, tag.SegmentLabel:
		return costStructures
	case tag.TextValue:
		return costReport
	case tag.OverlayData:
		return costOverlays
	default:
		return noCost
	}
}

var costOfUse = map[analysis.Use]cost{analysis.Diffusion: costDiffusion, analysis.Slices: costSlices, analysis.SUV: costSUV}

// weigh notes the cost of a change to a value. kept says that the rule's own action could be carried out.
func (s *scrubber) weigh(r *rule, before, after *dicom.Element, kept bool) {
	switch {
	case before.IsEmpty():
	case directionIn(before.Tag, before.Text()) != "" && (!kept || r.action != actClean):
		s.incur(costDiffusion)
	case !kept:
		s.incur(r.cost)
	case r.action == actShift || r.action == actCapAge || r.action == actKeepKnown || r.action == actReplace:
	case r.action == actInterval && r.cost != costVisits:
	case r.cost == costReport && r.action == actClean && s.Profile.reports && !strings.Contains(after.Text(), vocabulary.Gap):
	default:
		s.incur(r.cost)
	}
}

func (s *scrubber) incur(c cost) {
	if c == costTiming && s.modality == "PT" {
		s.costs |= 1 << costSUV
	}
	if c != costSUV || s.modality == "PT" {
		s.costs |= 1 << c
	}
}

func (s *scrubber) costCodes() (codes []rings.Code) {
	for i, explained := range costs {
		if s.costs&(1<<(i+1)) != 0 {
			codes = append(codes, fault.CodeOf(explained))
		}
	}
	return codes
}
