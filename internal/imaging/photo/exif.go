package photo

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The directories of EXIF that are read, each inside the one before.
const (
	imageDirectory = iota
	cameraDirectory
	interopDirectory
	directories
)

// pointers are the tags that lead to the next directory.
var pointers = [directories - 1]uint16{0x8769, 0xA005}

type fieldID struct {
	directory int
	tag       uint16
}

var (
	orientationField = fieldID{imageDirectory, 0x0112}
	// Without a profile, these two are how a camera says Adobe RGB.
	colourSpaceField = fieldID{cameraDirectory, 0xA001}
	interopField     = fieldID{interopDirectory, 0x0001}
)

// retainable are the fields that a policy may keep. None is a date, a place, a name or a serial number.
var retainable = map[string]fieldID{
	"Make": {imageDirectory, 0x010F}, "Model": {imageDirectory, 0x0110},
	"XResolution": {imageDirectory, 0x011A}, "YResolution": {imageDirectory, 0x011B}, "ResolutionUnit": {imageDirectory, 0x0128},
	"ExposureTime": {cameraDirectory, 0x829A}, "FNumber": {cameraDirectory, 0x829D}, "ExposureProgram": {cameraDirectory, 0x8822},
	"ISO": {cameraDirectory, 0x8827}, "ExposureCompensation": {cameraDirectory, 0x9204}, "SubjectDistance": {cameraDirectory, 0x9206},
	"MeteringMode": {cameraDirectory, 0x9207}, "LightSource": {cameraDirectory, 0x9208}, "Flash": {cameraDirectory, 0x9209},
	"FocalLength": {cameraDirectory, 0x920A}, "WhiteBalance": {cameraDirectory, 0xA403}, "DigitalZoomRatio": {cameraDirectory, 0xA404},
	"FocalLengthIn35mmFormat": {cameraDirectory, 0xA405}, "LensMake": {cameraDirectory, 0xA433}, "LensModel": {cameraDirectory, 0xA434},
}

// Retainable returns the names of the EXIF fields that [Parse] can keep.
func Retainable() []string { return slices.Sorted(maps.Keys(retainable)) }

// The types of value in use, and the bytes that one of each takes.
const (
	typeText  = 2
	typeShort = 3
	typeLong  = 4
)

var typeSizes = map[uint16]int64{typeText: 1, typeShort: 2, typeLong: 4, 5: 8, 10: 8}

const (
	entrySize    = 12
	maxValueSize = 80
)

type field struct {
	fieldID
	kind  uint16
	value []byte
}

type byteOrder interface {
	binary.ByteOrder
	binary.AppendByteOrder
}

type exif struct {
	order  byteOrder
	fields []field
}

// parseEXIF returns what it can read. Damage loses a field, never the photo.
func parseEXIF(tiff []byte) (e exif) {
	switch {
	case len(tiff) < 8:
		return e
	case string(tiff[:2]) == "II":
		e.order = binary.LittleEndian
	default:
		e.order = binary.BigEndian
	}
	offset := int64(e.order.Uint32(tiff[4:]))
	for directory := 0; directory < directories && offset > 0 && offset+2 <= int64(len(tiff)); directory++ {
		entries, count := tiff[offset+2:], int(e.order.Uint16(tiff[offset:]))
		offset = 0
		for entry := range slices.Chunk(entries[:min(count, len(entries)/entrySize)*entrySize], entrySize) {
			if directory < len(pointers) && e.order.Uint16(entry) == pointers[directory] {
				offset = int64(e.order.Uint32(entry[8:]))
			} else if f, ok := e.readField(tiff, entry, directory); ok {
				e.fields = append(e.fields, f)
			}
		}
	}
	return e
}

func (e *exif) readField(tiff, entry []byte, directory int) (field, bool) {
	f := field{fieldID: fieldID{directory, e.order.Uint16(entry)}, kind: e.order.Uint16(entry[2:])}
	size, start := typeSizes[f.kind]*int64(e.order.Uint32(entry[4:])), int64(e.order.Uint32(entry[8:]))
	switch {
	case size == 0 || size > maxValueSize || size > 4 && start+size > int64(len(tiff)):
		return f, false
	case size <= 4:
		f.value = entry[8 : 8+size]
	default:
		f.value = tiff[start : start+size]
	}
	if f.kind == typeText {
		// What follows the first zero was once in the camera's memory.
		text, _, _ := strings.Cut(string(f.value), "\x00")
		f.value = append([]byte(text), 0)
	}
	return f, true
}

func (e *exif) find(id fieldID) (field, bool) {
	i := slices.IndexFunc(e.fields, func(f field) bool { return f.fieldID == id })
	if i < 0 {
		return field{}, false
	}
	return e.fields[i], true
}

// orientation returns 1, which is upright, to 8.
func (e *exif) orientation() int {
	if f, ok := e.find(orientationField); ok && f.kind == typeShort && e.order.Uint16(f.value)-1 < 8 {
		return int(e.order.Uint16(f.value))
	}
	return 1
}

// keepOnly leaves the named fields, and those that orientation and colour need.
func (e *exif) keepOnly(names []string) {
	var kept []field
	if orientation := e.orientation(); orientation != 1 {
		kept = append(kept, field{orientationField, typeShort, e.order.AppendUint16(nil, uint16(orientation))})
	}
	if f, _ := e.find(interopField); string(f.value) == "R03\x00" {
		kept = append(kept, f, field{colourSpaceField, typeShort, []byte{0xFF, 0xFF}})
	}
	for name, id := range retainable {
		if f, ok := e.find(id); ok && slices.ContainsFunc(names, func(asked string) bool { return strings.EqualFold(asked, name) }) {
			kept = append(kept, f)
		}
	}
	slices.SortFunc(kept, func(a, b field) int { return cmp.Or(a.directory-b.directory, int(a.tag)-int(b.tag)) })
	e.fields = kept
}

// upright returns e for a picture that has been turned already.
func (e *exif) upright() *exif {
	return &exif{e.order, slices.DeleteFunc(slices.Clone(e.fields), func(f field) bool { return f.fieldID == orientationField })}
}

// encode returns nil if there are no fields.
func (e *exif) encode() []byte {
	if len(e.fields) == 0 {
		return nil
	}
	tiff := []byte("MM")
	if e.order == binary.LittleEndian {
		tiff = []byte("II")
	}
	tiff = e.order.AppendUint32(e.order.AppendUint16(tiff, 42), 8)
	for directory, last := 0, e.fields[len(e.fields)-1].directory; directory <= last; directory++ {
		fields := slices.DeleteFunc(slices.Clone(e.fields), func(f field) bool { return f.directory != directory })
		if directory < last {
			pointer := field{fieldID{directory, pointers[directory]}, typeLong, make([]byte, 4)}
			fields = append(fields, pointer)
			slices.SortFunc(fields, func(a, b field) int { return int(a.tag) - int(b.tag) })
			e.order.PutUint32(pointer.value, uint32(len(e.appendDirectory(tiff, fields))))
		}
		tiff = e.appendDirectory(tiff, fields)
	}
	return tiff
}

func (e *exif) appendDirectory(tiff []byte, fields []field) []byte {
	valuesAt := len(tiff) + 2 + len(fields)*entrySize + 4
	var values []byte
	tiff = e.order.AppendUint16(tiff, uint16(len(fields)))
	for _, f := range fields {
		tiff = e.order.AppendUint32(e.order.AppendUint16(e.order.AppendUint16(tiff, f.tag), f.kind), uint32(int64(len(f.value))/typeSizes[f.kind]))
		if len(f.value) <= 4 {
			tiff = append(append(tiff, f.value...), make([]byte, 4-len(f.value))...)
		} else {
			tiff = e.order.AppendUint32(tiff, uint32(valuesAt+len(values)))
			values = append(append(values, f.value...), make([]byte, len(f.value)%2)...)
		}
	}
	return append(e.order.AppendUint32(tiff, 0), values...)
}

// EXIF returns the fields that [Parse] was asked to keep, as text.
func (p *Photo) EXIF() map[string]string {
	texts := map[string]string{}
	for name, id := range retainable {
		f, kept := p.exif.find(id)
		switch order := p.exif.order; {
		case !kept:
		case f.kind == typeText:
			texts[name] = strings.ToValidUTF8(strings.Trim(string(f.value), "\x00 "), "?")
		case f.kind == typeShort:
			texts[name] = fmt.Sprint(order.Uint16(f.value))
		case f.kind == typeLong:
			texts[name] = fmt.Sprint(order.Uint32(f.value))
		default: // a fraction, whose signed kind is the one with values so large
			texts[name] = fmt.Sprintf("%d/%d", int32(order.Uint32(f.value)), order.Uint32(f.value[4:]))
		}
	}
	return texts
}
