package dicom

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// An Element is an attribute and its value. At most one of Value, Items, Bulk
// and Encapsulated is set. The getters accept a nil Element.
type Element struct {
	Tag          tag.Tag
	VR           VR
	Value        []byte // UTF-8 text, or little-endian numbers
	Items        []*DataSet
	Bulk         *Bulk
	Encapsulated *Encapsulated
}

// IsPHI implements phi.Marker.
func (Element) IsPHI() {}

// IsEmpty reports whether e has no value, or only padding.
func (e *Element) IsEmpty() bool {
	switch {
	case e == nil:
		return true
	case e.Bulk != nil:
		return e.Bulk.Length == 0
	case e.VR.IsText():
		return len(trimPadding(e.Value)) == 0
	}
	return len(e.Value) == 0 && len(e.Items) == 0 && e.Encapsulated == nil
}

func trimPadding(text []byte) []byte {
	return bytes.TrimLeft(bytes.TrimRight(text, " \x00"), " ")
}

// Text returns a text value without its padding. Several values stay joined by backslashes.
func (e *Element) Text() string {
	if e == nil || !e.VR.IsText() {
		return ""
	}
	return string(trimPadding(e.Value))
}

// Texts returns each value of a text element, without its padding.
func (e *Element) Texts() []string {
	text := e.Text()
	if text == "" {
		return nil
	}
	if e.VR.singleValued() {
		return []string{text}
	}
	values := strings.Split(text, `\`)
	for i, value := range values {
		values[i] = strings.Trim(value, " \x00")
	}
	return values
}

// Floats returns the values of any numeric VR, or nil if one is not a finite number.
func (e *Element) Floats() []float64 {
	if e == nil {
		return nil
	}
	var values []float64
	for _, text := range e.Texts() {
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return nil
		}
		values = append(values, value)
	}
	if size := e.VR.wordSize(); size > 1 {
		for rest := e.Value; len(rest) >= size; rest = rest[size:] {
			values = append(values, decodeNumber(e.VR, rest))
		}
	}
	for _, value := range values {
		if math.IsNaN(value) || math.IsInf(value, 0) {
			return nil
		}
	}
	return values
}

// Ints returns the values of any numeric VR, or nil if one is not a whole number.
func (e *Element) Ints() []int {
	const exactInFloat = 1 << 53
	var values []int
	for _, value := range e.Floats() {
		if value != math.Trunc(value) || math.Abs(value) > exactInFloat {
			return nil
		}
		values = append(values, int(value))
	}
	return values
}

// SetTexts replaces the value.
func (e *Element) SetTexts(values ...string) {
	*e = Element{Tag: e.Tag, VR: e.VR, Value: []byte(strings.Join(values, `\`))}
}

// SetFloats replaces the value, in the form that the element's VR has.
func (e *Element) SetFloats(values ...float64) {
	*e = Element{Tag: e.Tag, VR: e.VR}
	for i, value := range values {
		if i > 0 && e.VR.IsText() {
			e.Value = append(e.Value, '\\')
		}
		e.Value = appendNumber(e.Value, e.VR, value)
	}
}

func decodeNumber(vr VR, b []byte) float64 {
	order := binary.LittleEndian
	switch vr {
	case SS:
		return float64(int16(order.Uint16(b)))
	case SL:
		return float64(int32(order.Uint32(b)))
	case SV:
		return float64(int64(order.Uint64(b)))
	case UL, OL:
		return float64(order.Uint32(b))
	case UV, OV:
		return float64(order.Uint64(b))
	case FL, OF:
		return float64(math.Float32frombits(order.Uint32(b)))
	case FD, OD:
		return math.Float64frombits(order.Uint64(b))
	default:
		return float64(order.Uint16(b))
	}
}

func appendNumber(b []byte, vr VR, value float64) []byte {
	order := binary.LittleEndian
	switch {
	case vr == IS:
		return strconv.AppendInt(b, int64(value), 10)
	case vr.IsText():
		return append(b, decimalString(value)...)
	case vr == FL || vr == OF:
		return order.AppendUint32(b, math.Float32bits(float32(value)))
	case vr == FD || vr == OD:
		return order.AppendUint64(b, math.Float64bits(value))
	}
	return order.AppendUint64(b, uint64(int64(value)))[:len(b)+vr.wordSize()]
}

// decimalString returns value in the 16 characters that a DS allows.
func decimalString(value float64) string {
	const longest = 16
	text := strconv.FormatFloat(value, 'f', -1, 64)
	for digits := longest; len(text) > longest; digits-- {
		text = strconv.FormatFloat(value, 'g', digits, 64)
	}
	return text
}
