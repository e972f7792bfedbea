// Package dicom reads and writes DICOM files without loading their bulk data.
//
// Start with [Read] and [File.Write]. Whatever the file's encoding, a [DataSet]
// in memory is sorted by tag, its numbers are little-endian and its text is
// UTF-8. Pixels and other large binary values stay in the source, as a [Bulk],
// so the source must stay open while the file is in use.
package dicom

import (
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/replay"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

//go:generate go run ./gentables dictionary

// The limits of [Read].
const (
	MaxDepth       = 64        // sequences within sequences
	MaxValueLength = 16 << 20  // bytes in one value that is not bulk data
	MaxHeaderSize  = 256 << 20 // bytes of memory for all that is not bulk data
	MaxInflated    = 4 << 30   // bytes in a deflated data set, once inflated
)

// The ways in which input is bad. Reading it again cannot help.
var (
	ErrEmpty = fault.New("empty_file", "the file is empty",
		"export or copy it again")
	ErrUnknownType = fault.New("unknown_type", "the file is not DICOM",
		"export it from its source as DICOM")
	ErrCutShort = fault.New("cut_short", "the file ends before its data does",
		"export or copy it again, and let the transfer finish")
	ErrMalformed = fault.New("malformed", "the file breaks the DICOM encoding rules",
		"export it again from its source")
	ErrTooDeep = fault.New("nesting_too_deep", "the file nests sequences too deeply",
		"export it again from its source; no valid instance needs this depth")
	ErrValueTooLong = fault.New("value_too_long", "a value that is not bulk data is too long",
		"export the file again from its source; its lengths are probably corrupt")
	ErrHeaderTooLarge = fault.New("header_too_large", "the file's attributes need too much memory",
		"export it as several instances with fewer frames each")
	ErrInflatedTooLarge = fault.New("inflated_too_large", "the deflated data set is too large once inflated",
		"export it in a transfer syntax that is not deflated")
	ErrUnknownSyntax = fault.New("unknown_syntax", "the file is in a private or unknown transfer syntax, so its pixels cannot be read with certainty",
		"set its source to send a standard one, such as Explicit VR Little Endian, and send it again")
)

// ErrSource wraps a failure of the source itself, which may pass on a retry.
var ErrSource = fault.New("source_unreadable", "cannot read the input",
	"check the disk or store that holds it, then try again")

var badInput = []*fault.Error{
	ErrEmpty, ErrUnknownType, ErrCutShort, ErrMalformed,
	ErrTooDeep, ErrValueTooLong, ErrHeaderTooLarge, ErrInflatedTooLarge, ErrUnknownSyntax, replay.ErrScattered,
}

// IsBadInput reports whether err blames the bytes of the input, as opposed to
// the source that supplies them or the destination.
func IsBadInput(err error) bool {
	code := fault.CodeOf(err)
	return slices.ContainsFunc(badInput, func(bad *fault.Error) bool { return fault.CodeOf(bad) == code })
}

// A File is one instance and the transfer syntax that it is stored in.
type File struct {
	// Meta is the file meta information as read, or empty. Write ignores it.
	Meta *DataSet
	Data *DataSet
	// Syntax is the one that the bytes really have, whatever Meta claims. One that is unknown stays as it was named.
	Syntax Syntax
}

// IsPHI implements phi.Marker.
func (File) IsPHI() {}
