package glossary

import (
	"strings"

	"github.com/ringfence/ringfence/rings"
)

// A Unit is one that measures are given in.
type Unit struct {
	Suffix rings.Code
	Symbol string
	// kind is what it measures, and size how many of that kind's usual unit it is.
	kind string
	size float64
}

// The units that have a name in the code.
var (
	Ratio                   = Unit{"", "", "ratio", 1}
	Percent                 = Unit{"percent", "%", "percent", 1}
	Micrometre              = Unit{"um", "µm", "length", 0.001}
	Millimetre              = Unit{"mm", "mm", "length", 1}
	Centimetre              = Unit{"cm", "cm", "length", 10}
	SquareMillimetre        = Unit{"mm2", "mm²", "area", 0.01}
	SquareCentimetre        = Unit{"cm2", "cm²", "area", 1}
	CubicMillimetre         = Unit{"mm3", "mm³", "volume", 0.001}
	CubicCentimetre         = Unit{"cm3", "cm³", "volume", 1}
	Gram                    = Unit{"g", "g", "mass", 1}
	GramPerSquareCentimetre = Unit{"g_cm2", "g/cm²", "areal density", 1}

	millilitre     = Unit{"ml", "ml", "volume", 1}
	kilogram       = Unit{"kg", "kg", "mass", 1000}
	squareMetre    = Unit{"m2", "m²", "area", 10_000}
	velocity       = Unit{"cm_s", "cm/s", "velocity", 1}
	millisecond    = Unit{"ms", "ms", "time", 1}
	second         = Unit{"s", "s", "time", 1000}
	pressure       = Unit{"mmhg", "mmHg", "pressure", 1}
	perMinute      = Unit{"per_min", "/min", "rate", 1}
	milligray      = Unit{"mgy", "mGy", "dose", 1}
	doseLength     = Unit{"mgy_cm", "mGy·cm", "dose length", 1}
	doseArea       = Unit{"gy_cm2", "Gy·cm²", "dose area", 1}
	hounsfield     = Unit{"", "HU", "", 0}
	becquerel      = Unit{"", "Bq/ml", "", 0}
	pixels         = Unit{"px", "pixels", "", 0}
	colourDistance = Unit{"", "ΔE", "", 0}
)

// spellings gives, for the usual unit of each kind, how many of it each way of writing a unit is. No kind is long enough for an age.
var spellings = map[Unit]map[string]float64{
	Ratio:                   {"1": 1, "{ratio}": 1, "ratio": 1, "sd": 1, "{sd}": 1},
	Percent:                 {"%": 1},
	Millimetre:              {"um": 0.001, "mm": 1, "cm": 10, "m": 1000, "in": 25.4, "[in_i]": 25.4},
	SquareCentimetre:        {"um2": 1e-8, "mm2": 0.01, "cm2": 1, "m2": 10_000, "in2": 6.4516},
	millilitre:              {"mm3": 0.001, "ul": 0.001, "ml": 1, "cm3": 1, "cc": 1, "dl": 100, "l": 1000, "in3": 16.387064},
	Gram:                    {"mg": 0.001, "g": 1, "gram": 1, "grams": 1, "kg": 1000, "lb": pound, "lbs": pound, "[lb_av]": pound},
	GramPerSquareCentimetre: {"g/cm2": 1, "mg/cm2": 0.001},
	velocity:                {"mm/s": 0.1, "cm/s": 1, "m/s": 100},
	millisecond:             {"us": 0.001, "ms": 1, "s": 1000, "min": 60_000},
	pressure:                {"mm[hg]": 1, "mmhg": 1, "kpa": 7.500617},
	perMinute:               {"/min": 1, "{h.b.}/min": 1, "{beats}/min": 1, "{breaths}/min": 1, "bpm": 1},
	milligray:               {"ugy": 0.001, "mgy": 1, "cgy": 10, "dgy": 100, "gy": 1000},
	doseLength:              {"mgy.cm": 1, "mgycm": 1, "mgy*cm": 1, "gy.cm": 1000},
	doseArea:                {"gy.m2": 10_000, "gym2": 10_000, "gy.cm2": 1, "dgy.cm2": 0.1, "cgy.cm2": 0.01, "mgy.cm2": 0.001, "ugy.m2": 0.01},

	{"cm_s2", "cm/s²", "acceleration", 1}:     {"mm/s2": 0.1, "cm/s2": 1, "m/s2": 100},
	{"ml_min", "ml/min", "flow", 1}:           {"ml/min": 1, "l/min": 1000, "ml/s": 60, "cm3/s": 60},
	{"ml_m2", "ml/m²", "volume index", 1}:     {"ml/m2": 1},
	{"g_m2", "g/m²", "mass index", 1}:         {"g/m2": 1, "kg/m2": 1000},
	{"l_min_m2", "l/min/m²", "flow index", 1}: {"l/min/m2": 1, "l/(min.m2)": 1, "ml/min/m2": 0.001},
	{"cm2_m2", "cm²/m²", "area index", 1}:     {"cm2/m2": 1},
	{"cm_m2", "cm/m²", "length index", 1}:     {"cm/m2": 1, "mm/m2": 0.1},
	{"mmhg_s", "mmHg/s", "pressure slope", 1}: {"mm[hg]/s": 1, "mmhg/s": 1},
	{"msv", "mSv", "effective dose", 1}:       {"usv": 0.001, "msv": 1, "sv": 1000},
	{"kv", "kV", "voltage", 1}:                {"kv": 1},
	{"ma", "mA", "current", 1}:                {"ua": 0.001, "ma": 1},
	{"mas", "mAs", "charge", 1}:               {"ua.s": 0.001, "uas": 0.001, "ma.s": 1, "mas": 1},
	{"mbq", "MBq", "activity", 1}:             {"bq": 1e-6, "kbq": 0.001, "mbq": 1, "mci": 37},
	{"hu", "HU", "attenuation", 1}:            {"[hnsf'u]": 1},
	{"deg", "°", "angle", 1}:                  {"deg": 1},
	{"diopter", "D", "refraction", 1}:         {"[diop]": 1},
	{"db", "dB", "level", 1}:                  {"db": 1},
	{"suv", "g/ml", "standardised uptake", 1}: {"g/ml{suvbw}": 1, "{suvbw}g/ml": 1},
	{"mm2_s", "mm²/s", "diffusion", 1}:        {"mm2/s": 1, "um2/s": 1e-6, "um2/ms": 0.001},
	{"count", "", "count", 1}:                 {"{events}": 1, "{counts}": 1, "{count}": 1},
}

const pound = 453.59237

var plainSpelling = strings.NewReplacer(" ", "", "\u00a0", "", "^", "", "²", "2", "³", "3", "µ", "u", "μ", "u", "·", ".")

// ReadUnit returns the usual unit of the kind that spelling names, in UCUM or as a report prints it, and how many of that it is.
func ReadUnit(spelling string) (usual Unit, size float64, known bool) {
	spelling = strings.ToLower(plainSpelling.Replace(spelling))
	for usual, sizes := range spellings {
		if size, known := sizes[spelling]; known {
			return usual, size, true
		}
	}
	return usual, 0, false
}

// From converts a value that is in the unit which spelling names. It reports false if that is unknown, or of another kind.
func (u Unit) From(value float64, spelling string) (float64, bool) {
	usual, size, known := ReadUnit(spelling)
	if !known || usual.kind != u.kind {
		return 0, false
	}
	return value * size / u.size, true
}
