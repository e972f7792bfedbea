package deid

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
)

var (
	valuePatterns = map[dicom.VR]string{
		dicom.AS: `^\d{3}[DWMY]$`,
		dicom.CS: `^[A-Z0-9 _]*$`,
		dicom.DA: `^\d{8}$`,
		dicom.DS: `^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`,
		dicom.DT: `^\d{4}(\d\d){0,5}(\.\d{1,6})?([+-]\d{4})?$`,
		dicom.IS: `^[+-]?\d+$`,
		dicom.TM: `^([01]\d|2[0-3])([0-5]\d([0-6]\d(\.\d{1,6})?)?)?$`,
	}
	longestValues = map[dicom.VR]int{
		dicom.AE: 16, dicom.CS: 16, dicom.DS: 16, dicom.IS: 12, dicom.SH: 16, dicom.LO: 64, dicom.PN: 64, dicom.ST: 1024, dicom.LT: 10240,
	}
)

// newValue returns an attribute with a value that a user typed, if that is valid for its VR.
func newValue(a dicom.Attribute, value string) (dicom.Element, bool) {
	e := dicom.Element{Tag: a.Tag, VR: a.VR}
	if a.VR.IsText() {
		e.SetTexts(value)
		return e, !slices.ContainsFunc(e.Texts(), func(part string) bool { return !isValidText(part, a.VR) })
	}
	number, err := strconv.ParseFloat(value, 64)
	if err != nil || a.VR == dicom.SQ || a.VR == dicom.AT || a.VR.IsBinary() {
		return e, false
	}
	e.SetFloats(number)
	return e, a.VR == dicom.FL || slices.Equal(e.Floats(), []float64{number})
}

func isValidText(value string, vr dicom.VR) bool {
	if longest, limited := longestValues[vr]; limited && utf8.RuneCountInString(value) > longest {
		return false
	}
	if pattern, strict := valuePatterns[vr]; strict && !regexp.MustCompile(pattern).MatchString(value) {
		return false
	}
	switch vr {
	case dicom.DA, dicom.DT:
		_, ok := parseDate(value)
		return ok
	case dicom.UI:
		return dicom.ValidUID(value)
	default:
		return utf8.ValidString(value) && (isLongText(vr) || !strings.ContainsFunc(value, unicode.IsControl))
	}
}
