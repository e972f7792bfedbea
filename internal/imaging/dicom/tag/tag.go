// Package tag names the attributes of the DICOM data dictionary.
package tag

import "fmt"

// A Tag is an attribute's group number and element number.
type Tag uint32

// New returns the tag (group,element).
func New(group, element uint16) Tag { return Tag(group)<<16 | Tag(element) }

// Group returns the group number.
func (t Tag) Group() uint16 { return uint16(t >> 16) }

// Element returns the element number.
func (t Tag) Element() uint16 { return uint16(t) }

// IsPrivate reports whether the group number is odd.
func (t Tag) IsPrivate() bool { return t.Group()%2 == 1 }

// IsPrivateCreator reports whether t reserves a block of private attributes.
func (t Tag) IsPrivateCreator() bool {
	return t.IsPrivate() && 0x10 <= t.Element() && t.Element() <= 0xFF
}

// Creator returns the tag that reserves the block of the private attribute t.
func (t Tag) Creator() Tag { return New(t.Group(), t.Element()>>8) }

// IsOverlay reports whether t is in one of the repeating groups 60xx.
func (t Tag) IsOverlay() bool { return t.Group()>>8 == 0x60 && !t.IsPrivate() }

// IsCurve reports whether t is in one of the repeating groups 50xx.
func (t Tag) IsCurve() bool { return t.Group()>>8 == 0x50 && !t.IsPrivate() }

// String returns the form "(0010,0020)".
func (t Tag) String() string { return fmt.Sprintf("(%04X,%04X)", t.Group(), t.Element()) }
