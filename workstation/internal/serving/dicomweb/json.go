// Package dicomweb is the formats of DICOMweb (PS3.18): the JSON model, the
// matching of QIDO, and multipart bodies. Package dicomwebapi gives them their routes and their checks.
package dicomweb

import (
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

// JSONType is that of every answer but a multipart one.
const JSONType = "application/dicom+json"

// An Object is a data set in the JSON model.
type Object map[string]attribute

type attribute struct {
	VR           string `json:"vr"`
	Value        []any  `json:"Value,omitempty"`
	InlineBinary []byte `json:"InlineBinary,omitempty"`
	BulkDataURI  string `json:"BulkDataURI,omitempty"`
}

const longestInline = 1024

func key(t tag.Tag) string { return fmt.Sprintf("%08X", uint32(t)) }

// Encode returns data in the JSON model. A long binary value becomes an address that starts with bulkURL.
func Encode(data *dicom.DataSet, bulkURL string) (Object, error) {
	object := Object{}
	for i := range data.Elements {
		e := &data.Elements[i]
		if e.Tag.Element() == 0 {
			continue // a group's length
		}
		encoded, err := encodeElement(e, bulkURL+key(e.Tag))
		if err != nil {
			return nil, err
		}
		if e.Tag == tag.SpecificCharacterSet {
			encoded.Value = []any{"ISO_IR 192"}
		}
		object[key(e.Tag)] = encoded
	}
	return object, nil
}

func encodeElement(e *dicom.Element, bulkURL string) (a attribute, err error) {
	switch a.VR = e.VR.String(); {
	case e.VR == dicom.SQ:
		for i, item := range e.Items {
			encoded, err := Encode(item, bulkURL+"-"+strconv.Itoa(i)+"-")
			if a.Value = append(a.Value, encoded); err != nil {
				return a, err
			}
		}
	case e.Encapsulated != nil || e.VR.IsBinary() && (e.Data().Length > longestInline || e.Tag == tag.PixelData):
		a.BulkDataURI = bulkURL
	case e.VR.IsBinary():
		a.InlineBinary, err = io.ReadAll(e.Data().Open())
	case e.IsEmpty():
	case e.VR == dicom.AT:
		for pair := range slices.Chunk(e.Value[:len(e.Value)/4*4], 4) {
			a.Value = append(a.Value, key(tag.New(binary.LittleEndian.Uint16(pair), binary.LittleEndian.Uint16(pair[2:]))))
		}
	case e.VR.IsText():
		for _, text := range e.Texts() {
			a.Value = append(a.Value, textValue(e.VR, text))
		}
	default:
		for _, number := range e.Floats() {
			a.Value = append(a.Value, number)
		}
	}
	return a, err
}

func textValue(vr dicom.VR, text string) any {
	switch {
	case text == "":
		return nil
	case vr == dicom.PN:
		name := map[string]string{}
		for i, form := range strings.SplitN(text, "=", 3) {
			if form != "" {
				name[[]string{"Alphabetic", "Ideographic", "Phonetic"}[i]] = form
			}
		}
		return name
	case vr == dicom.DS || vr == dicom.IS:
		if number, err := strconv.ParseFloat(text, 64); err == nil && !math.IsNaN(number) && !math.IsInf(number, 0) {
			return number
		}
	}
	return text
}

// Find returns the binary element at a path that [Encode] made, or nil.
func Find(data *dicom.DataSet, path string) *dicom.Element {
	name, rest, nested := strings.Cut(path, "-")
	number, err := strconv.ParseUint(name, 16, 32)
	e := data.Get(tag.Tag(number))
	if err != nil || e == nil || !nested && !e.VR.IsBinary() {
		return nil
	}
	if !nested {
		return e
	}
	place, rest, _ := strings.Cut(rest, "-")
	if i, err := strconv.Atoi(place); err == nil && i >= 0 && i < len(e.Items) {
		return Find(e.Items[i], rest)
	}
	return nil
}
