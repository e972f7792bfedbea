package features

import (
	"context"
	"image"
	"maps"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/parsed"
	"github.com/ringfence/ringfence/internal/measuring/glossary"
	"github.com/ringfence/ringfence/internal/measuring/results"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// Found is what was measured in a capture, or in a whole series.
type Found struct {
	policy.Features
	// Worded has the terms that a report's own words describe. They stay in Ring 1.
	Worded map[rings.Code]glossary.Term
	// eye is kept for the series, whose B-scans may each be a capture.
	eye *eye
	// trunkFrames is how many frames its areas of visceral fat are the mean of.
	trunkFrames int
}

// add takes in what one method found.
func (f *Found) add(method rings.Code, found glossary.Findings) {
	f.merge(found)
	f.addMethods(map[rings.Code]int{method: glossary.Versions[method]})
}

func (f *Found) merge(found glossary.Findings) {
	all := f.Findings()
	all.Add(found)
	f.Measures, f.Notes, f.Worded = all.Values, all.Notes, all.Worded
}

func (f *Found) addMethods(methods map[rings.Code]int) {
	if f.Methods == nil {
		f.Methods = map[rings.Code]int{}
	}
	maps.Copy(f.Methods, methods)
}

func (f *Found) addMap(name rings.Code, labels policy.LabelMap) {
	if f.Maps == nil {
		f.Maps = map[rings.Code]policy.LabelMap{}
	}
	f.Maps[name] = labels
}

// Findings returns the measures and the notes.
func (f *Found) Findings() glossary.Findings {
	return glossary.Findings{Values: f.Measures, Notes: f.Notes, Worded: f.Worded}
}

// Asked is what is known of a capture beyond its content.
type Asked struct {
	Optics wire.Optics
	// Masks are black wherever the image is read.
	Masks []image.Rectangle
	// MayShowText says that the image has not been cleared of it.
	MayShowText bool
}

// IsDermoscopy reports whether a capture is a dermoscopy photo, by its own header or as its sender declared.
func IsDermoscopy(capture *parsed.Capture, optics wire.Optics) bool {
	data := capture.Data()
	isPhoto := capture.IsPhoto() || strings.EqualFold(data.Text(tag.Modality), "XC")
	return capture.HasPixels() && (isPhoto && optics.CaptureType == wire.Dermoscopic ||
		strings.EqualFold(data.Text(tag.Modality), "DMS") || strings.HasPrefix(dicom.UIDName(data.Text(tag.SOPClassUID)), "Dermoscopic"))
}

// Of computes the built-in features of a capture. If its pixels cannot be decoded, it returns that error with what its header gives.
func Of(ctx context.Context, capture *parsed.Capture, asked Asked) (found Found, err error) {
	data := capture.Data()
	isDXA := results.IsDXA(data)
	// A DXA image with text is the report's page, whose pixels say nothing.
	if capture.HasPixels() && (!isDXA || !asked.MayShowText) {
		source := Source{Data: data, Masks: asked.Masks}
		if source.Image, err = capture.Image(ctx); err == nil {
			var closeUp observer
			if IsDermoscopy(capture, asked.Optics) {
				closeUp = &skin{Source: source, optics: asked.Optics}
			}
			found, err = measure(ctx, source, closeUp)
		}
	}
	if isDXA {
		found.add(glossary.DXAResults, results.ReadDXA(data))
	} else if results.IsReport(data) {
		found.add(glossary.DeviceResults, results.ReadReport(data))
	}
	return found, err
}
