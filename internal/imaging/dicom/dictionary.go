package dicom

import (
	"iter"
	"slices"
	"strings"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// An Attribute is an entry of the data dictionary.
type Attribute struct {
	Tag tag.Tag
	VR  VR
	// signedWithPixels marks "US or SS", which the pixel representation decides.
	signedWithPixels bool
	Keyword          string
}

var attributesByTag = sync.OnceValue(func() map[tag.Tag]*Attribute {
	byTag := make(map[tag.Tag]*Attribute, len(dictionary))
	for i := range dictionary {
		byTag[dictionary[i].Tag] = &dictionary[i]
	}
	return byTag
})

// Lookup returns the dictionary's entry for t.
func Lookup(t tag.Tag) (Attribute, bool) {
	if t.IsPrivate() {
		return Attribute{}, false
	}
	if t.IsOverlay() || t.IsCurve() {
		t &= 0xFF00FFFF
	}
	if attribute := attributesByTag()[t]; attribute != nil {
		return *attribute, true
	}
	return Attribute{}, false
}

// Attributes yields the dictionary in tag order.
func Attributes() iter.Seq[Attribute] { return slices.Values(dictionary[:]) }

// Name returns the keyword of t, or its numbers if it has none.
func Name(t tag.Tag) string {
	if attribute, ok := Lookup(t); ok {
		return attribute.Keyword
	}
	return t.String()
}

// impliedVR returns the VR that t has where the encoding does not say.
func impliedVR(t tag.Tag) VR {
	if attribute, ok := Lookup(t); ok {
		return attribute.VR
	}
	switch {
	case t.Element() == 0:
		return UL
	case t.IsPrivateCreator():
		return LO
	}
	return UN
}

type registeredUID struct{ uid, name string }

// UIDName returns the standard's name for a UID that it defines, such as a SOP
// class, or "" for any other.
func UIDName(uid string) string {
	i, found := slices.BinarySearchFunc(registry[:], uid, func(entry registeredUID, uid string) int {
		return strings.Compare(entry.uid, uid)
	})
	if !found {
		return ""
	}
	return registry[i].name
}
