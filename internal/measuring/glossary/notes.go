package glossary

import (
	"github.com/ringfence/ringfence/rings"
)

// Why a measure is missing, or what to know of one that is there.
const (
	Implausible    rings.Code = "implausible_value"
	UnknownUnit    rings.Code = "unknown_unit"
	NotANumber     rings.Code = "not_a_number"
	NoSpacing      rings.Code = "no_pixel_spacing"
	NotSegmented   rings.Code = "retina_not_found"
	SomeScansLost  rings.Code = "retina_partly_found"
	NoScanSpacing  rings.Code = "no_scan_spacing"
	OrderAssumed   rings.Code = "scan_order_assumed"
	NoLaterality   rings.Code = "no_laterality"
	NoFovea        rings.Code = "fovea_not_found"
	GridIncomplete rings.Code = "grid_not_covered"
	OtherLayers    rings.Code = "other_layers"
	NoLesion       rings.Code = "lesion_not_found"
	LesionCutOff   rings.Code = "lesion_cut_off"
	NoScale        rings.Code = "no_scale"
	BodyCutOff     rings.Code = "body_cut_off"
	NoDXAResults   rings.Code = "no_dxa_results"
	BrokenResults  rings.Code = "broken_results"
	ResultsTooLong rings.Code = "results_too_large"
	UnknownRegion  rings.Code = "unknown_region"
	Contradiction  rings.Code = "results_disagree"
	LocalCode      rings.Code = "local_code"
	TooManyItems   rings.Code = "too_many_items"
)

const checkDevice = "check the analysis on the device, and send it again"

var notes = map[rings.Code]struct{ why, next string }{
	Implausible:    {"a value is outside what a body can have, and is left out", "check its unit and the pixel spacing on the device"},
	UnknownUnit:    {"a value has no unit, or one that Ringfence does not know, and is left out", "set the device to report in metric units"},
	NotANumber:     {"a value is not a number, or could be read in two ways, and is left out", "set the device to write numbers without a separator for thousands"},
	NoSpacing:      {"the file does not give the size of its pixels, so nothing can be measured in it", "export it from the device as DICOM, with Pixel Spacing"},
	NotSegmented:   {"the layers of the retina could not be found, so no thickness is given", "look at the scan; if it is tilted, cut off or faint, take it again"},
	SomeScansLost:  {"the layers could not be found in some B-scans, which are left out", "look at the boundaries in the viewer"},
	NoScanSpacing:  {"the B-scans are not a raster with known places, so there is no grid and no map", "export the volume with the place of each B-scan"},
	OrderAssumed:   {"the file does not say which way its B-scans run, so the first is taken as superior, seen as on a fundus photo", "compare the sectors with the device's own once"},
	NoLaterality:   {"the file does not say which eye it shows, so the nasal and temporal sectors are left out", "export it with Image Laterality"},
	NoFovea:        {"no foveal pit was found, so the grid is on the centre of the scan", "look at the thickness map"},
	GridIncomplete: {"the scan does not cover some sectors of the grid, which are left out", "scan at least 6 by 6 mm around the fovea"},
	OtherLayers:    {"the device's map is not the absolute thickness of the retina or the nerve fibre layer", "export the map of total thickness"},
	NoLesion:       {"no lesion stands out from the skin", "take the photo with the lesion in the middle and skin around it"},
	LesionCutOff:   {"the lesion runs off the photo, so its size and shape are left out", "take the photo with skin on all sides"},
	NoScale:        {"the photo has no scale, so there are no millimetres", "declare the camera's millimetres for a pixel"},
	BodyCutOff:     {"the body runs off the field of view, so subcutaneous fat is left out", "send a reconstruction with the full field of view"},
	NoDXAResults:   {"it is from a DXA scanner, and holds no results", "have the scanner send its report with the results included"},
	BrokenResults:  {"the device's results are damaged, and none was read", checkDevice},
	ResultsTooLong: {"the device's results are over 1 MiB or nested too deeply, and none was read", checkDevice},
	UnknownRegion:  {"a region has a name that Ringfence does not know, and is left out", "use the device's standard regions, in English"},
	Contradiction:  {"the results give two values for one measure, which is left out", checkDevice},
	LocalCode:      {"a number has no standard code, and is left out", "set the device to report with standard codes"},
	TooManyItems:   {"the report has over 512 measures, or repeats one over 8 times, and the rest are left out", "read them in the report itself"},
}

// Explain says what a note means, and what to do about it.
func Explain(note rings.Code) (why, next string) { return notes[note].why, notes[note].next }
