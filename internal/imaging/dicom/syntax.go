package dicom

import (
	"crypto/rand"
	"encoding/binary"
	"math/big"
	"strings"
)

// A Syntax is the UID of a transfer syntax.
type Syntax string

// The syntaxes whose pixels are native. Any other is taken to be explicit and
// little-endian, with its pixels in fragments.
const (
	ImplicitLittle Syntax = "1.2.840.10008.1.2"
	ExplicitLittle Syntax = "1.2.840.10008.1.2.1"
	Deflated       Syntax = "1.2.840.10008.1.2.1.99"
	ExplicitBig    Syntax = "1.2.840.10008.1.2.2"
)

// GEPrivate is [ImplicitLittle] with big-endian pixels. [Read] gives such a file as ImplicitLittle, with its pixels marked.
const GEPrivate Syntax = "1.2.840.113619.5.2"

// IsStandard reports whether the standard's registry has it.
func (s Syntax) IsStandard() bool { return UIDName(string(s)) != "" }

// isUnknown reports a UID that tells us nothing of how values are stored. Text that is no UID claims nothing, so there the bytes decide.
func (s Syntax) isUnknown() bool {
	return !s.native() && ValidUID(string(s)) && !s.IsStandard() && s != GEPrivate
}

const (
	jpipDeflated      Syntax = "1.2.840.10008.1.2.4.95"
	jpipHTJ2KDeflated Syntax = "1.2.840.10008.1.2.4.205"
)

func (s Syntax) native() bool {
	return s == ImplicitLittle || s == ExplicitLittle || s == Deflated || s == ExplicitBig
}

func (s Syntax) deflated() bool { return s == Deflated || s == jpipDeflated || s == jpipHTJ2KDeflated }

func (s Syntax) layout() layout { return layout{implicit: s == ImplicitLittle, big: s == ExplicitBig} }

// A layout is how elements are encoded. The zero layout is explicit and little-endian.
type layout struct{ implicit, big bool }

func (l layout) syntax() Syntax {
	switch {
	case l.big:
		return ExplicitBig
	case l.implicit:
		return ImplicitLittle
	}
	return ExplicitLittle
}

func (l layout) uint16(b []byte) uint16 {
	if l.big {
		return binary.BigEndian.Uint16(b)
	}
	return binary.LittleEndian.Uint16(b)
}

func (l layout) uint32(b []byte) uint32 {
	if l.big {
		return binary.BigEndian.Uint32(b)
	}
	return binary.LittleEndian.Uint32(b)
}

func (l layout) appender() binary.AppendByteOrder {
	if l.big {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// NewUID returns a random UID.
func NewUID() string {
	var uuid [16]byte
	rand.Read(uuid[:])
	return UIDFrom(uuid)
}

// UIDFrom returns the UID under the root 2.25 for 16 unpredictable bytes.
func UIDFrom(uuid [16]byte) string {
	// The root is for UUIDs, so set the bits that mark a random one.
	uuid[6] = uuid[6]&0x0F | 0x40
	uuid[8] = uuid[8]&0x3F | 0x80
	return "2.25." + new(big.Int).SetBytes(uuid[:]).String()
}

// ValidUID reports whether uid has the form that PS3.5 demands.
func ValidUID(uid string) bool {
	for part := range strings.SplitSeq(uid, ".") {
		if part == "" || len(part) > 1 && part[0] == '0' || strings.Trim(part, "0123456789") != "" {
			return false
		}
	}
	return len(uid) <= 64 && strings.Contains(uid, ".")
}
