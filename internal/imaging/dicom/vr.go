package dicom

// A VR is a value representation: its two letters, packed.
type VR uint16

// The value representations of PS3.5.
const (
	AE VR = 'A'<<8 | 'E'
	AS VR = 'A'<<8 | 'S'
	AT VR = 'A'<<8 | 'T'
	CS VR = 'C'<<8 | 'S'
	DA VR = 'D'<<8 | 'A'
	DS VR = 'D'<<8 | 'S'
	DT VR = 'D'<<8 | 'T'
	FD VR = 'F'<<8 | 'D'
	FL VR = 'F'<<8 | 'L'
	IS VR = 'I'<<8 | 'S'
	LO VR = 'L'<<8 | 'O'
	LT VR = 'L'<<8 | 'T'
	OB VR = 'O'<<8 | 'B'
	OD VR = 'O'<<8 | 'D'
	OF VR = 'O'<<8 | 'F'
	OL VR = 'O'<<8 | 'L'
	OV VR = 'O'<<8 | 'V'
	OW VR = 'O'<<8 | 'W'
	PN VR = 'P'<<8 | 'N'
	SH VR = 'S'<<8 | 'H'
	SL VR = 'S'<<8 | 'L'
	SQ VR = 'S'<<8 | 'Q'
	SS VR = 'S'<<8 | 'S'
	ST VR = 'S'<<8 | 'T'
	SV VR = 'S'<<8 | 'V'
	TM VR = 'T'<<8 | 'M'
	UC VR = 'U'<<8 | 'C'
	UI VR = 'U'<<8 | 'I'
	UL VR = 'U'<<8 | 'L'
	UN VR = 'U'<<8 | 'N'
	UR VR = 'U'<<8 | 'R'
	US VR = 'U'<<8 | 'S'
	UT VR = 'U'<<8 | 'T'
	UV VR = 'U'<<8 | 'V'
)

// ParseVR returns the VR with the given letters.
func ParseVR(letters string) (VR, bool) {
	if len(letters) != 2 {
		return 0, false
	}
	vr := VR(letters[0])<<8 | VR(letters[1])
	return vr, vr.known()
}

// String returns the two letters.
func (vr VR) String() string { return string([]byte{byte(vr >> 8), byte(vr)}) }

// IsText reports whether values are character strings.
func (vr VR) IsText() bool {
	switch vr {
	case AE, AS, CS, DA, DS, DT, IS, LO, LT, PN, SH, ST, TM, UC, UI, UR, UT:
		return true
	default:
		return false
	}
}

// IsBinary reports whether a value is a stream of bytes or words, which may be bulk data.
func (vr VR) IsBinary() bool {
	switch vr {
	case OB, OD, OF, OL, OV, OW, UN:
		return true
	default:
		return false
	}
}

func (vr VR) known() bool { return vr.IsText() || vr.IsBinary() || vr == SQ || vr.wordSize() > 1 }

// singleValued reports whether a backslash is text, and not a separator.
func (vr VR) singleValued() bool { return vr == LT || vr == ST || vr == UT || vr == UR }

// longForm reports whether the explicit syntaxes give the length 32 bits.
func (vr VR) longForm() bool {
	return vr.IsBinary() || vr == SQ || vr == UC || vr == UR || vr == UT || vr == SV || vr == UV
}

// wordSize returns the number of bytes that a change of byte order reverses.
func (vr VR) wordSize() int {
	switch vr {
	case AT, OW, SS, US:
		return 2
	case FL, OF, OL, SL, UL:
		return 4
	case FD, OD, OV, SV, UV:
		return 8
	default:
		return 1
	}
}

func (vr VR) padding() byte {
	if vr.IsText() && vr != UI {
		return ' '
	}
	return 0
}
