package dicom

import (
	"cmp"
	"iter"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// A DataSet is a list of elements in tag order. The zero DataSet is empty, and
// the getters accept a nil one. The setters take the VR from the dictionary,
// and return the data set so that calls can be chained.
type DataSet struct{ Elements []Element }

// IsPHI implements phi.Marker.
func (DataSet) IsPHI() {}

func (d *DataSet) find(t tag.Tag) (int, bool) {
	// Searching by index spares a copy of each element that is compared.
	low, high := 0, len(d.Elements)
	for low < high {
		if middle := (low + high) / 2; d.Elements[middle].Tag < t {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(d.Elements) && d.Elements[low].Tag == t
}

// Get returns the element with tag t, or nil. The pointer is good until an
// element is added or removed.
func (d *DataSet) Get(t tag.Tag) *Element {
	if d == nil {
		return nil
	}
	if i, found := d.find(t); found {
		return &d.Elements[i]
	}
	return nil
}

// Has reports whether the element is present, even if empty.
func (d *DataSet) Has(t tag.Tag) bool { return d.Get(t) != nil }

// Text returns [Element.Text], or "" if the element is absent.
func (d *DataSet) Text(t tag.Tag) string { return d.Get(t).Text() }

// Texts returns [Element.Texts], or nil if the element is absent.
func (d *DataSet) Texts(t tag.Tag) []string { return d.Get(t).Texts() }

// Ints returns [Element.Ints], or nil if the element is absent.
func (d *DataSet) Ints(t tag.Tag) []int { return d.Get(t).Ints() }

// Floats returns [Element.Floats], or nil if the element is absent.
func (d *DataSet) Floats(t tag.Tag) []float64 { return d.Get(t).Floats() }

// Int returns the first of [DataSet.Ints], if there is one.
func (d *DataSet) Int(t tag.Tag) (int, bool) { return first(d.Ints(t)) }

// Float returns the first of [DataSet.Floats], if there is one.
func (d *DataSet) Float(t tag.Tag) (float64, bool) { return first(d.Floats(t)) }

// Items returns the items of a sequence, or nil if it is absent.
func (d *DataSet) Items(t tag.Tag) []*DataSet {
	if e := d.Get(t); e != nil {
		return e.Items
	}
	return nil
}

// Item returns the first item of a sequence, or nil.
func (d *DataSet) Item(t tag.Tag) *DataSet {
	item, _ := first(d.Items(t))
	return item
}

func first[T any](values []T) (value T, ok bool) {
	if len(values) == 0 {
		return value, false
	}
	return values[0], true
}

// All yields every element at every depth, a sequence before its contents.
func (d *DataSet) All() iter.Seq[*Element] {
	return func(yield func(*Element) bool) { d.walk(yield) }
}

func (d *DataSet) walk(yield func(*Element) bool) bool {
	for i := range d.Elements {
		e := &d.Elements[i]
		if !yield(e) {
			return false
		}
		for _, item := range e.Items {
			if !item.walk(yield) {
				return false
			}
		}
	}
	return true
}

// Put adds e, in place of any element with its tag.
func (d *DataSet) Put(e Element) *DataSet {
	if i, found := d.find(e.Tag); found {
		d.Elements[i] = e
	} else {
		d.Elements = slices.Insert(d.Elements, i, e)
	}
	return d
}

// Remove takes out the element with tag t, if there is one.
func (d *DataSet) Remove(t tag.Tag) *DataSet {
	if i, found := d.find(t); found {
		d.Elements = slices.Delete(d.Elements, i, i+1)
	}
	return d
}

// SetText sets a text attribute. With no values it is present and empty.
func (d *DataSet) SetText(t tag.Tag, values ...string) *DataSet {
	e := Element{Tag: t, VR: impliedVR(t)}
	e.SetTexts(values...)
	return d.Put(e)
}

// SetFloat sets a numeric attribute of any VR.
func (d *DataSet) SetFloat(t tag.Tag, values ...float64) *DataSet {
	e := Element{Tag: t, VR: impliedVR(t)}
	if attribute, _ := Lookup(t); attribute.signedWithPixels && len(values) > 0 && slices.Min(values) < 0 {
		e.VR = SS
	}
	e.SetFloats(values...)
	return d.Put(e)
}

// SetInt sets a numeric attribute of any VR.
func (d *DataSet) SetInt(t tag.Tag, values ...int) *DataSet {
	floats := make([]float64, len(values))
	for i, value := range values {
		floats[i] = float64(value)
	}
	return d.SetFloat(t, floats...)
}

// SetBytes sets a binary attribute, such as the pixel data. Words are little-endian.
func (d *DataSet) SetBytes(t tag.Tag, value []byte) *DataSet {
	return d.Put(Element{Tag: t, VR: impliedVR(t), Value: value})
}

// SetItems sets a sequence.
func (d *DataSet) SetItems(t tag.Tag, items ...*DataSet) *DataSet {
	return d.Put(Element{Tag: t, VR: SQ, Items: items})
}

// sortElements puts elements in tag order, and keeps the first of any duplicates.
func sortElements(elements []Element) []Element {
	slices.SortStableFunc(elements, func(a, b Element) int { return cmp.Compare(a.Tag, b.Tag) })
	return slices.CompactFunc(elements, func(a, b Element) bool { return a.Tag == b.Tag })
}

// Clone returns a data set whose elements can be replaced without changing d's. The two share their values' bytes.
func (d *DataSet) Clone() *DataSet {
	clone := &DataSet{slices.Clone(d.Elements)}
	for i := range clone.Elements {
		e := &clone.Elements[i]
		if e.Encapsulated != nil {
			e.Encapsulated = new(*e.Encapsulated)
		}
		e.Items = slices.Clone(e.Items)
		for n, item := range e.Items {
			e.Items[n] = item.Clone()
		}
	}
	return clone
}
