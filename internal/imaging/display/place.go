package display

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/slicestack"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	mostSegments = 256
	mostSources  = 16
)

var sides = map[string]string{"L": "Left", "R": "Right", "B": "Both"}

// place says where a frame lies in the patient.
func place(data *dicom.DataSet, index int, frame *wire.Frame) {
	frame.Orientation = numbers(slicestack.ForFrame(data, index, tag.PlaneOrientationSequence), tag.ImageOrientationPatient, 6)
	if frame.Position = numbers(slicestack.ForFrame(data, index, tag.PlanePositionSequence), tag.ImagePositionPatient, 3); frame.Position != nil {
		frame.Space = label(data.Text(tag.FrameOfReferenceUID))
	}
	letters := data.Texts(tag.PatientOrientation)
	if frame.Orientation != nil {
		letters = []string{sideAhead(frame.Orientation[:3]), sideAhead(frame.Orientation[3:])}
	}
	// An animal's letters mean other things.
	if len(letters) == 2 && data.Text(tag.AnatomicalOrientationType) != "QUADRUPED" &&
		!slices.ContainsFunc(letters, func(l string) bool { return l == "" || strings.Trim(l, "LRAPHF") != "" }) {
		frame.Facing = []string{letters[0][:1], letters[1][:1]}
	}
	frame.Side = sides[cmp.Or(slicestack.ForFrame(data, index, tag.FrameAnatomySequence).Text(tag.FrameLaterality), data.Text(tag.ImageLaterality), data.Text(tag.Laterality))]
	view := data.Item(tag.ViewCodeSequence)
	words := []string{cmp.Or(data.Text(tag.ViewPosition), Meaning(view))}
	for _, modifier := range view.Items(tag.ViewModifierCodeSequence) {
		words = append(words, Meaning(modifier))
	}
	frame.View = label(strings.Join(words, ", "))
}

// sideAhead names the side of the patient that a direction leads to, or none if it leads nowhere.
func sideAhead(direction []float64) (side string) {
	var longest float64
	for axis, length := range direction {
		if math.Abs(length) > longest {
			if longest, side = math.Abs(length), "LPH"[axis:axis+1]; length < 0 {
				side = "RAF"[axis : axis+1]
			}
		}
	}
	return side
}

// readSegments says what a frame of a segmentation marks, and on which images.
func readSegments(data *dicom.DataSet, index int, frame *wire.Frame) {
	kind := data.Text(tag.SegmentationType)
	own := number(slicestack.ForFrame(data, index, tag.SegmentIdentificationSequence), tag.ReferencedSegmentNumber)
	for _, item := range data.Items(tag.SegmentSequence) {
		n := int(number(item, tag.SegmentNumber))
		name := cmp.Or(item.Text(tag.SegmentLabel), Meaning(item.Item(tag.SegmentedPropertyTypeCodeSequence)), "Segment "+strconv.Itoa(n))
		segment := wire.Segment{Number: n, Label: label(name), Least: 1, Most: math.MaxUint16}
		switch {
		case kind == "LABELMAP" && n > 0:
			segment.Least, segment.Most = n, n
		case kind == "LABELMAP" || float64(n) != own:
			continue
		case kind == "FRACTIONAL":
			segment.Least = max(1, (int(number(data, tag.MaximumFractionalValue))+1)/2)
			omitIf(&frame.Look, true, "Shares under a half, where it is drawn over its images")
		}
		if omitIf(&frame.Look, len(frame.Segments) == mostSegments, "Further segments"); len(frame.Segments) < mostSegments {
			frame.Segments = append(frame.Segments, segment)
		}
	}
	// A tile is a part of its source, and not all of it.
	if frame.Segments != nil && !data.Has(tag.TotalPixelMatrixColumns) {
		items := slicestack.ForFrame(data, index, tag.DerivationImageSequence).Items(tag.SourceImageSequence)
		frame.Sources = sourcesOf(items[:min(len(items), mostSources)])
	}
}

func sourcesOf(items []*dicom.DataSet) (sources []wire.Source) {
	for _, item := range items {
		sources = append(sources, wire.Source{UID: label(item.Text(tag.ReferencedSOPInstanceUID)), Frames: item.Ints(tag.ReferencedFrameNumber)})
	}
	return sources
}
