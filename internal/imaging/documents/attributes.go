package documents

import (
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	mostRows     = 20_000
	longestValue = 2000
	mostNumbers  = 24
)

var wordStart = regexp.MustCompile(`([a-z])([A-Z0-9])|([A-Z])([A-Z][a-z])`)

// Attributes lists a header. Of a damaged file it lists what comes before the damage, and of any other its kind and size.
func Attributes(source io.ReaderAt, size int64) (list wire.Attributes, _ error) {
	list.Rows = []wire.Attribute{{Name: "Size of the file", Value: strconv.FormatInt(size, 10) + " bytes"}}
	file, err := dicom.Read(source, size)
	switch {
	case errors.Is(err, dicom.ErrUnknownType):
		list.Rows = append(list.Rows, wire.Attribute{Name: "Kind of file", Value: cmp.Or(strings.ToUpper(strings.TrimPrefix(string(photo.Sniff(source)), ".")), "not DICOM")})
		return list, nil
	case dicom.IsBadInput(err):
		list.Rows = append(list.Rows, wire.Attribute{Name: "Damage", Value: "only what comes before it is listed"})
		file = new(dicom.File)
		file.Data, err = dicom.Salvage(source, size)
	}
	if err != nil {
		return list, err
	}
	listSet(&list, file.Meta, 0)
	listSet(&list, file.Data, 0)
	return list, nil
}

func listSet(list *wire.Attributes, data *dicom.DataSet, depth int) {
	isFull := func() bool {
		if len(list.Rows) == mostRows {
			list.LeftOut++
		}
		return len(list.Rows) == mostRows
	}
	for i := 0; data != nil && i < len(data.Elements); i++ {
		element := &data.Elements[i]
		if !isFull() {
			list.Rows = append(list.Rows, wire.Attribute{Depth: depth, Tag: element.Tag.String(), Name: nameOf(data, element.Tag), Value: valueOf(element)})
		}
		for n, item := range element.Items {
			if len(element.Items) > 1 && !isFull() {
				list.Rows = append(list.Rows, wire.Attribute{Depth: depth + 1, Name: "Item " + strconv.Itoa(n+1)})
			}
			listSet(list, item, depth+1)
		}
	}
}

func nameOf(data *dicom.DataSet, t tag.Tag) string {
	switch known, found := dicom.Lookup(t); {
	case t.IsPrivateCreator():
		return "Private creator"
	case t.IsPrivate():
		creator := valueOf(data.Get(t.Creator()))
		return strings.TrimSuffix("Private, of "+creator, ", of ")
	case found:
		return wordStart.ReplaceAllString(known.Keyword, "$1$3 $2$4")
	}
	return "Unknown"
}

// valueOf gives a binary value by its length alone, so that no file can be had this way.
func valueOf(e *dicom.Element) string {
	var words []string
	switch {
	case e == nil || e.VR == dicom.SQ:
		return ""
	case e.Encapsulated != nil:
		return "compressed"
	case e.VR.IsBinary() || e.Bulk != nil:
		return strconv.FormatInt(e.Data().Length, 10) + " bytes"
	case e.VR == dicom.UI && dicom.UIDName(e.Text()) != "":
		return e.Text() + " (" + dicom.UIDName(e.Text()) + ")"
	case e.VR.IsText():
		if text := e.Text(); len(text) > longestValue {
			return strings.ToValidUTF8(text[:longestValue], "") + "…"
		}
		return e.Text()
	case e.VR == dicom.AT:
		for raw := range slices.Chunk(e.Value[:min(len(e.Value)&^3, 4*(mostNumbers+1))], 4) {
			words = append(words, tag.New(binary.LittleEndian.Uint16(raw), binary.LittleEndian.Uint16(raw[2:])).String())
		}
	default:
		bits, values := 64, e.Floats()
		if e.VR == dicom.FL {
			bits = 32
		}
		for _, value := range values[:min(len(values), mostNumbers+1)] {
			words = append(words, strconv.FormatFloat(value, 'f', -1, bits))
		}
	}
	if len(words) > mostNumbers {
		words[mostNumbers] = "…"
	}
	return strings.Join(words, ", ")
}
