package glossary

import (
	"strings"

	"github.com/ringfence/ringfence/rings"
)

// A Concept is a standard code, as its scheme in lower case, "_", and its value with "_" for "-".
type Concept = rings.Code

// Schemes are the standard ones, with how each is written for a person.
var Schemes = map[string]string{"ln": "LOINC", "dcm": "DICOM", "sct": "SNOMED CT", "srt": "SNOMED RT", "mdc": "IEEE 11073", "ncit": "NCIt"}

// A Known is a concept that has a name of its own.
type Known struct {
	Quantity
	Region Region
}

func reported(stem rings.Code, label string, unit Unit, low, high float64) Known {
	return Known{Quantity: Quantity{stem, label, unit, low, high, DeviceResults}}
}

// Coded has the concepts of structured reports that have a name of their own. Any other is named by its code.
var Coded = map[Concept]Known{
	"ln_57108_3": {DeviceRetinaThickness, Region{"centre_point", "centre point"}},
	"ln_57109_1": {DeviceRetinaThickness, Sectors[0]},
	"ln_57110_9": {DeviceRetinaThickness, Sectors[1]},
	"ln_57111_7": {DeviceRetinaThickness, Sectors[2]},
	"ln_57112_5": {DeviceRetinaThickness, Sectors[3]},
	"ln_57113_3": {DeviceRetinaThickness, Sectors[4]},
	"ln_57114_1": {DeviceRetinaThickness, Sectors[5]},
	"ln_57115_8": {DeviceRetinaThickness, Sectors[6]},
	"ln_57116_6": {DeviceRetinaThickness, Sectors[7]},
	"ln_57117_4": {DeviceRetinaThickness, Sectors[8]},
	"ln_57118_2": {Quantity: DeviceMacularVolume},
	"dcm_131264": {Quantity: DeviceRNFLThickness},
	"dcm_131265": {DeviceRNFLThickness, Region{"inferior", "inferior quadrant"}},
	"dcm_131266": {DeviceRNFLThickness, Region{"superior", "superior quadrant"}},
	"dcm_131267": {DeviceRNFLThickness, Region{"temporal", "temporal quadrant"}},
	"dcm_131268": {DeviceRNFLThickness, Region{"nasal", "nasal quadrant"}},

	"ln_18043_0": reported("lv_ejection_fraction", "Left ventricular ejection fraction", Percent, 1, 100),
	"ln_18051_3": reported("lv_fractional_shortening", "Left ventricular fractional shortening", Percent, 0, 100),
	"ln_18026_5": reported("lv_diastolic_volume", "Left ventricular end-diastolic volume", millilitre, 0.1, 1000),
	"ln_18148_7": reported("lv_systolic_volume", "Left ventricular end-systolic volume", millilitre, 0.05, 1000),
	"ln_29436_3": reported("lv_diastolic_diameter", "Left ventricular end-diastolic diameter", Millimetre, 2, 130),
	"ln_29438_9": reported("lv_systolic_diameter", "Left ventricular end-systolic diameter", Millimetre, 1, 120),
	"ln_18154_5": reported("septum_thickness", "Septal thickness in diastole", Millimetre, 0.5, 60),
	"ln_18152_9": reported("lv_posterior_wall", "Left ventricular posterior wall in diastole", Millimetre, 0.5, 50),
	"ln_18087_7": reported("lv_mass", "Left ventricular mass", Gram, 0.5, 1200),
	"ln_18015_8": reported("aortic_root", "Aortic root diameter", Millimetre, 2, 120),
	"ln_29469_4": reported("left_atrium_diameter", "Left atrial diameter", Millimetre, 2, 150),
	"ln_8867_4":  reported("reported_heart_rate", "Heart rate", perMinute, 10, 400),
	"ln_29463_7": reported("reported_weight", "Weight", kilogram, 0.2, 650),
	"ln_8302_2":  reported("reported_height", "Height", Centimetre, 15, 275),
	"ln_8277_6":  reported("body_surface_area", "Body surface area", squareMetre, 0.03, 5),

	"dcm_113813": reported("dlp_total", "Dose length product, total", doseLength, 0, 100_000),
	"dcm_113838": reported("dlp", "Dose length product", doseLength, 0, 50_000),
	"dcm_113830": reported("ctdi_vol", "CT dose index", milligray, 0, 5000),
	"dcm_113722": reported("dap_total", "Dose area product, total", doseArea, 0, 20_000),
	"dcm_113725": reported("air_kerma_total", "Dose at the reference point, total", milligray, 0, 100_000),
	"dcm_113730": reported("fluoroscopy_time", "Fluoroscopy time, total", second, 0, 86_400),
	"dcm_111637": reported("glandular_dose_total", "Average glandular dose, total", milligray, 0, 500),
}

// Unnamed returns the quantity of a concept that is not in [Coded].
func Unnamed(concept Concept, unit Unit) Quantity {
	const absurd = 1e7 // and below any date that is written as a number
	scheme, value, _ := strings.Cut(string(concept), "_")
	return Quantity{concept, Schemes[scheme] + " " + strings.ToUpper(strings.ReplaceAll(value, "_", "-")), unit, -absurd, absurd, DeviceResults}
}

// QualifierMark starts what a report's item has beyond its concept: the codes that qualify it, and its place among its like.
const QualifierMark = "of_"

// describeCoded takes apart the name of a report's item that has qualifiers, or whose concept has no name.
func describeCoded(name rings.Code) (Term, bool) {
	rest, unit, side := string(name), Ratio, rings.Code("")
	consider := func(u Unit) {
		if len(u.Suffix) > len(unit.Suffix) && strings.HasSuffix(rest, "_"+string(u.Suffix)) {
			unit = u
		}
	}
	for u := range spellings {
		consider(u)
	}
	for _, known := range Coded {
		consider(known.Unit)
	}
	rest = strings.TrimSuffix(rest, "_"+string(unit.Suffix))
	for _, either := range []rings.Code{Left, Right} {
		if before, found := strings.CutSuffix(rest, "_"+string(either)); found {
			rest, side = before, either
		}
	}
	stem, qualifiers, _ := strings.Cut(rest, "_"+QualifierMark)
	concept := Concept(stem) //phicheck:allow a part of a code
	plain, known := terms()[Quantity{Stem: concept, Unit: unit}.Name(Region{}, "")]
	term := plain.Term
	if scheme, _, _ := strings.Cut(stem, "_"); !known && Schemes[scheme] != "" {
		term, known = Unnamed(concept, unit).Term(Region{}, ""), true
	}
	term.Name, term.Side, term.Region = name, side, strings.TrimSpace(term.Region+" "+strings.ReplaceAll(qualifiers, "_", " "))
	return term, known
}
