package glossary

import (
	"math"
	"slices"
)

var unbounded = math.Inf(1)

var ofImages = []Quantity{
	{"exposure", "Exposure", Ratio, 0, 1, ImageStatistics},
	{"contrast", "Contrast", Ratio, 0, 1, ImageStatistics},
	{"sharpness", "Sharpness", Ratio, 0, unbounded, ImageStatistics},
	{"noise", "Noise", Ratio, 0, unbounded, ImageStatistics},
	{"clipping", "Clipping", Ratio, 0, 1, ImageStatistics},
	{"missing_slices", "Missing slices", Ratio, 0, unbounded, ImageStatistics},
	{"hu_mean", "Mean", hounsfield, -unbounded, unbounded, ImageStatistics},
	{"hu_sd", "Standard deviation", hounsfield, 0, unbounded, ImageStatistics},
	{"hu_min", "Lowest value", hounsfield, -unbounded, unbounded, ImageStatistics},
	{"hu_max", "Highest value", hounsfield, -unbounded, unbounded, ImageStatistics},
	{"bqml_mean", "Mean", becquerel, -unbounded, unbounded, ImageStatistics},
	{"bqml_sd", "Standard deviation", becquerel, 0, unbounded, ImageStatistics},
	{"bqml_min", "Lowest value", becquerel, -unbounded, unbounded, ImageStatistics},
	{"bqml_max", "Highest value", becquerel, -unbounded, unbounded, ImageStatistics},
	{"level_mean", "Mean level", Ratio, -unbounded, unbounded, ImageStatistics},
	{"level_sd", "Standard deviation of the levels", Ratio, 0, unbounded, ImageStatistics},
	{"level_min", "Lowest level", Ratio, -unbounded, unbounded, ImageStatistics},
	{"level_max", "Highest level", Ratio, -unbounded, unbounded, ImageStatistics},
}

// What a CT slice shows inside and outside the muscle wall.
var (
	VisceralFatArea     = Quantity{"visceral_fat", "Visceral fat area", SquareCentimetre, 0, 2500, BodyWall}
	SubcutaneousFatArea = Quantity{"subcutaneous_fat", "Subcutaneous fat area", SquareCentimetre, 0, 3000, BodyWall}

	ofTissue = []Quantity{
		VisceralFatArea, SubcutaneousFatArea,
		{"visceral_fat", "Visceral fat volume", CubicCentimetre, 0, unbounded, BodyWall},
		{"subcutaneous_fat", "Subcutaneous fat volume", CubicCentimetre, 0, unbounded, BodyWall},
		{"trunk_length", "Length of the trunk measured", Centimetre, 0, unbounded, BodyWall},
		{"fat", "Fat area", SquareCentimetre, 0, unbounded, TissueBands},
		{"muscle", "Muscle and organ area", SquareCentimetre, 0, unbounded, TissueBands},
		{"bone", "Bone area", SquareCentimetre, 0, unbounded, TissueBands},
		{"fat", "Fat volume", CubicCentimetre, 0, unbounded, TissueBands},
		{"muscle", "Muscle and organ volume", CubicCentimetre, 0, unbounded, TissueBands},
		{"bone", "Bone volume", CubicCentimetre, 0, unbounded, TissueBands},
	}
)

// What a dermoscopy photo shows.
var (
	LesionArea      = Quantity{"lesion_area", "Lesion area", SquareMillimetre, 0.05, 10_000, LesionOutline}
	LesionDiameter  = Quantity{"lesion_diameter", "Lesion diameter", Millimetre, 0.25, 150, LesionOutline}
	LesionPixels    = Quantity{"lesion_area", "Lesion area in the photo", pixels, 0, unbounded, LesionOutline}
	LesionAsymmetry = Quantity{"lesion_asymmetry", "Lesion asymmetry", Ratio, 0, 1, LesionOutline}
	LesionBorder    = Quantity{"lesion_border_irregularity", "Lesion border irregularity", Ratio, 0, unbounded, LesionOutline}
	LesionColour    = Quantity{"lesion_colour_variation", "Lesion colour variation", colourDistance, 0, unbounded, LesionOutline}

	ofSkin = []Quantity{LesionArea, LesionDiameter, LesionPixels, LesionAsymmetry, LesionBorder, LesionColour}
)

// What an OCT scan shows, and what the device says of it.
var (
	RetinaThickness = Quantity{"retina_thickness", "Retinal thickness", Micrometre, 50, 1500, RetinaLayers}
	RNFLThickness   = Quantity{"rnfl_thickness", "Nerve fibre layer thickness", Micrometre, 0, 400, RetinaLayers}
	MacularVolume   = Quantity{"macular_volume", "Macular volume", CubicMillimetre, 1, 40, RetinaLayers}

	DeviceRetinaThickness = Quantity{"device_retina", "Retinal thickness", Micrometre, 20, 2000, DeviceResults}
	DeviceRNFLThickness   = Quantity{"device_rnfl", "Nerve fibre layer thickness", Micrometre, 0, 400, DeviceResults}
	DeviceMacularVolume   = Quantity{"device_macular_volume", "Macular volume", CubicMillimetre, 1, 40, DeviceResults}

	// Sectors are those of the ETDRS grid: the centre, and then each ring as superior, nasal, inferior and temporal.
	Sectors = [9]Region{
		{"central", "central subfield"},
		{"inner_superior", "inner superior"}, {"inner_nasal", "inner nasal"}, {"inner_inferior", "inner inferior"}, {"inner_temporal", "inner temporal"},
		{"outer_superior", "outer superior"}, {"outer_nasal", "outer nasal"}, {"outer_inferior", "outer inferior"}, {"outer_temporal", "outer temporal"},
	}

	ofEye = table{Sectors[:], []Quantity{RetinaThickness, RNFLThickness, MacularVolume, DeviceRetinaThickness, DeviceRNFLThickness, DeviceMacularVolume}}
)

type table struct {
	regions    []Region
	quantities []Quantity
}

// What a DXA scanner reports.
var (
	BMD        = Quantity{"bmd", "Bone mineral density", GramPerSquareCentimetre, 0.05, 4.5, DXAResults}
	TScore     = Quantity{"t_score", "T-score", Ratio, -10, 15, DXAResults}
	ZScore     = Quantity{"z_score", "Z-score", Ratio, -10, 15, DXAResults}
	BMC        = Quantity{"bmc", "Bone mineral content", Gram, 0.01, 8000, DXAResults}
	BoneArea   = Quantity{"bone_area", "Bone area", SquareCentimetre, 0.1, 5000, DXAResults}
	FatMass    = Quantity{"fat_mass", "Fat mass", Gram, 1, 250_000, DXAResults}
	LeanMass   = Quantity{"lean_mass", "Lean mass", Gram, 10, 150_000, DXAResults}
	TotalMass  = Quantity{"total_mass", "Total mass", Gram, 10, 350_000, DXAResults}
	FatShare   = Quantity{"fat_share", "Share of fat", Percent, 0, 90, DXAResults}
	VATMass    = Quantity{"vat_mass", "Visceral fat mass", Gram, 0, 15_000, DXAResults}
	VATVolume  = Quantity{"vat_volume", "Visceral fat volume", CubicCentimetre, 0, 16_000, DXAResults}
	VATArea    = Quantity{"vat_area", "Visceral fat area", SquareCentimetre, 0, 1200, DXAResults}
	DXARegions = ofDXA.regions

	ofWholeBody = []Region{
		{"total_body", "total body"}, {"less_head", "total body less head"}, {"head", "head"}, {"trunk", "trunk"},
		{"arms", "arms"}, {"arm", "arm"}, {"legs", "legs"}, {"leg", "leg"}, {"ribs", "ribs"}, {"pelvis", "pelvis"},
		{"spine", "spine in the total body"}, {"thoracic_spine", "thoracic spine in the total body"}, {"lumbar_spine", "lumbar spine in the total body"},
		{"android", "android"}, {"gynoid", "gynoid"},
	}
	ofDXA = table{
		append(slices.Clip(ofWholeBody), []Region{
			{"l1", "L1"}, {"l2", "L2"}, {"l3", "L3"}, {"l4", "L4"}, {"l1_l2", "L1 to L2"}, {"l1_l3", "L1 to L3"}, {"l1_l4", "L1 to L4"},
			{"l2_l3", "L2 to L3"}, {"l2_l4", "L2 to L4"}, {"l3_l4", "L3 to L4"}, {"spine_total", "all vertebrae analysed"},
			{"femur_neck", "femoral neck"}, {"upper_neck", "upper femoral neck"}, {"lower_neck", "lower femoral neck"}, {"wards", "Ward's area"},
			{"trochanter", "trochanter"}, {"intertrochanter", "intertrochanter"}, {"femur_shaft", "femoral shaft"}, {"total_hip", "total hip"},
			{"radius_33", "one-third radius"}, {"radius_ud", "ultradistal radius"}, {"radius_mid", "mid radius"}, {"radius_total", "total radius"},
			{"ulna_33", "one-third ulna"}, {"ulna_ud", "ultradistal ulna"}, {"ulna_mid", "mid ulna"}, {"ulna_total", "total ulna"},
			{"forearm_33", "one-third forearm"}, {"forearm_ud", "ultradistal forearm"}, {"forearm_mid", "mid forearm"}, {"forearm_total", "total forearm"},
		}...),
		[]Quantity{VATMass, VATVolume, VATArea, FatShare, FatMass, LeanMass, TotalMass, BMD, TScore, ZScore, BMC, BoneArea},
	}
)
