// Package analysis knows the private attributes that analysis of a scan needs, beyond those that PS3.15 calls safe.
// A value stays only if it has the form that is expected of it, and a binary one is written anew from its known numbers.
package analysis

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/policy/deid/internal/ps315"
	"github.com/ringfence/ringfence/policy/deid/internal/terms"
)

// A Use is what an attribute is needed for.
type Use uint8

// The uses.
const (
	Acquisition Use = iota
	Diffusion
	Slices // their layout in a mosaic, their order and their timing
	SUV
)

// A Need is one attribute.
type Need struct {
	Use Use
	VR  dicom.VR
	// Rebuild is set for a binary value. It returns nil if nothing in the value is known.
	Rebuild Rebuilder
}

// A Rebuilder leaves out any number that isIdentifier picks.
type Rebuilder func(value []byte, isIdentifier func(number string) bool) []byte

// blocks list each element as the last byte of its tag and its VR.
var blocks = []struct {
	creator  string
	group    uint16
	use      Use
	elements string
}{
	{"GEMS_ACQU_01", 0x0019, Diffusion, "B2DS B3DS B6DS BBDS BCDS BDDS DFDS E0DS"},
	{"GEMS_ACQU_01", 0x0019, Acquisition, "17SS 1BDS 5AFL 7ESS 7FDS 9CLO A9DS D9DS E2DS"},
	{"GEMS_RELA_01", 0x0021, Acquisition, "4FSS 5ASL 5EDS"}, //nolint:misspell // GE spells it so.
	{"GEMS_IMAG_01", 0x0027, Acquisition, "60FL 61FL 62FL"},
	{"GEMS_PARM_01", 0x0043, Acquisition, "02SS 03SS 04SS 2CSS 2FSS 30SS 39IS 7CFL 83DS A3CS A5IS B6LO"},
	{"GEMS_PETD_01", 0x0009, SUV, "0DDT 38FL 39DT 3AFL 3BDT 3CFL 3DDT 3FFL"},
	{"Philips Imaging DD 001", 0x2001, Diffusion, "03FL"},
	{"Philips MR Imaging DD 001", 0x2005, Diffusion, "B0FL B1FL B2FL"},
	{"Philips MR Imaging DD 001", 0x2005, Acquisition, "0BFL 0CFL 20SL 30FL 63SS 6FCS 71FL 72FL 73FL 78FL 79FL 7AFL A0FL"},
	{"Philips MR Imaging DD 005", 0x2005, Acquisition, "09DS 0ADS 0FSQ 12IS 13IS 14SL 15SL 29CS"},
	{"Philips MR Imaging DD 006", 0x2005, Acquisition, "96IS"},
	{"Philips PET Private Group", 0x7053, SUV, "00DS 09DS"},
	{"SIEMENS MR HEADER", 0x0019, Diffusion, "0CIS 0EFD 27FD"},
	{"SIEMENS MR HEADER", 0x0019, Slices, "0AUS 29FD"},
	{"SIEMENS MR HEADER", 0x0019, Acquisition, "0BDS 12SL 13SL 14IS 15FD 16DS 17DS 18IS 25FD 26FD 28FD"},
	{"SIEMENS MR HEADER", 0x0051, Acquisition, "0BLO 11LO"},
	{"SIEMENS MR SDS 01", 0x0021, Acquisition, "05IS 09LO 5ACS 5BCS 5CCS FESQ"},
	{"SIEMENS MR SDI 02", 0x0021, Acquisition, "03DS 04DS 06LO 1CIS 42IS 53FD 58SH 75CS 8AIS 8ELO FESQ"},
	{"SIEMENS MED PT", 0x0071, SUV, "22DT"},
	{"Image Private Header", 0x0065, Diffusion, "09FD 37FD"},
	{"Image Private Header", 0x0065, Slices, "50DS 51SQ 58IS"},
}

var needs = sync.OnceValue(func() map[ps315.Private]Need {
	all := map[ps315.Private]Need{
		{Creator: "SIEMENS CSA HEADER", Group: 0x0029, Element: 0x10}: {Slices, dicom.OB, rebuildCSA},
		{Creator: "SIEMENS CSA HEADER", Group: 0x0029, Element: 0x20}: {Acquisition, dicom.OB, rebuildCSA},
		{Creator: "SIEMENS MR SDS 01", Group: 0x0021, Element: 0x19}:  {Acquisition, dicom.OB, rebuildProtocol},
		{Creator: "GEMS_SERS_01", Group: 0x0025, Element: 0x1B}:       {Slices, dicom.OB, rebuildGEProtocol},
		{Creator: "GEMS_PARM_01", Group: 0x0043, Element: 0x2A}:       {Acquisition, dicom.OB, rebuildGEFlags},
	}
	for _, block := range blocks {
		for element := range strings.FieldsSeq(block.elements) {
			number, _ := strconv.ParseUint(element[:2], 16, 8)
			vr, _ := dicom.ParseVR(element[2:])
			all[ps315.Private{Creator: strings.ToUpper(block.creator), Group: block.group, Element: uint8(number)}] = Need{Use: block.use, VR: vr}
		}
	}
	return all
})

// Of returns what an attribute is needed for, if anything. Makers have written their creators in either letter case.
func Of(name ps315.Private) (Need, bool) {
	name.Creator = strings.ToUpper(name.Creator)
	need, known := needs()[name]
	return need, known
}

// Fits reports whether a value that needs no rebuilding has the form that is expected of it.
func (n Need) Fits(e *dicom.Element) bool {
	switch {
	case n.VR == dicom.SQ || n.VR == dicom.DT || e.VR == dicom.SQ:
		return e.VR == n.VR
	case e.IsEmpty():
		return true
	case n.VR == dicom.CS || n.VR == dicom.SH || n.VR == dicom.LO:
		return e.VR.IsText() && isSetting(e.Text())
	}
	return !e.VR.IsBinary() && e.Floats() != nil
}

var (
	runs    = regexp.MustCompile(`\pL+|\d+`)
	decimal = regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$|^0x[[:xdigit:]]{1,8}$`)
)

// isSetting reports whether text is made of defined terms, single letters and short numbers, as "p2 s4" and "64*64" are.
func isSetting(text string) bool {
	const longest = 128
	return len(text) <= longest && !slices.ContainsFunc(runs.FindAllString(text, -1), func(run string) bool {
		if '0' <= run[0] && run[0] <= '9' {
			return len(run) > len("1024")
		}
		return len(run) > 1 && !terms.Defined.Has(run) && !terms.Makers.Has(run) && !settings.Has(run)
	})
}

var settings = terms.ListOf("directional bmatrix isotropic minimum label control lbl ctl pcasl pulsed continuous edr arc asset hyperband ee")
