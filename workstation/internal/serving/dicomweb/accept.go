package dicomweb

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
)

// An Accept is the forms that a client takes.
type Accept []form

const anySyntax dicom.Syntax = "*"

// A form has an empty field for what the client did not say.
type form struct {
	part   string
	syntax dicom.Syntax
	weight float64
}

// ParseAccept reads the header. An empty one is the same as */*.
func ParseAccept(header string) (accept Accept) {
	for text := range strings.SplitSeq(header, ",") {
		// By hand, because clients leave out the quotes that package mime needs around a type.
		one := form{weight: 1}
		for parameter := range strings.SplitSeq(text, ";") {
			name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(parameter)), "=")
			switch value = strings.Trim(value, `" `); {
			case name == "type" && strings.HasPrefix(value, "*"):
			case name == "type":
				one.part = value
			case name == "transfer-syntax":
				one.syntax = dicom.Syntax(value)
			case name == "q":
				if weight, err := strconv.ParseFloat(value, 64); err == nil && weight >= 0 && weight <= 1 {
					one.weight = weight
				}
			}
		}
		accept = append(accept, one)
	}
	return accept
}

// weight says how much the client wants a part, from 0 for not at all. Where it names no syntax, it means
// Explicit VR Little Endian (PS3.18 8.7.3.4), unless it names a type of compressed image.
func (a Accept) weight(part string, syntax dicom.Syntax) (weight float64) {
	for _, f := range a {
		family, isFamily := strings.CutSuffix(f.part, "*")
		byDefault := f.syntax == "" && (syntax == dicom.ExplicitLittle || strings.HasPrefix(f.part, "image/"))
		if (f.part == "" || f.part == part || isFamily && strings.HasPrefix(part, family)) && (byDefault || f.syntax == anySyntax || f.syntax == syntax) {
			weight = max(weight, f.weight)
		}
	}
	return weight
}

// weightOfCompressed is that of frames as they are stored, which viewers also ask for as plain bytes.
func (a Accept) weightOfCompressed(syntax dicom.Syntax) float64 {
	return max(a.weight(frameType(syntax), syntax), a.weight(BytesType, syntax))
}

func isNative(syntax dicom.Syntax) bool {
	return slices.Contains([]dicom.Syntax{dicom.ImplicitLittle, dicom.ExplicitLittle, dicom.ExplicitBig, dicom.Deflated}, syntax)
}

// SyntaxFor returns the transfer syntax in which to send an instance. It calls tryDecoding before it promises to decompress one.
func (a Accept) SyntaxFor(stored dicom.Syntax, tryDecoding func() error) (dicom.Syntax, error) {
	asStored, plain := a.weight(DICOMType, stored), a.weight(DICOMType, dicom.ExplicitLittle)
	switch {
	case asStored == 0 && plain == 0:
		return "", ErrNotAcceptable
	case asStored >= plain:
		return stored, nil
	case isNative(stored):
		return dicom.ExplicitLittle, nil
	}
	err := tryDecoding()
	if asStored > 0 && errors.Is(err, ErrNotConverted) {
		return stored, nil
	}
	return dicom.ExplicitLittle, err
}
