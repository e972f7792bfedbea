package dicomweb

import (
	"context"
	"errors"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// The types of a part.
const (
	DICOMType = "application/dicom"
	BytesType = "application/octet-stream"
)

// Why something is not sent.
var (
	ErrNotAcceptable = fault.New("not_acceptable", "it is not stored in the form that Accept asks for, and is converted to Explicit VR Little Endian alone",
		`accept multipart/related with that syntax, or with transfer-syntax=*`)
	ErrNotConverted = fault.New("not_converted", "its pixels cannot be decoded here, so it cannot be sent as Explicit VR Little Endian",
		`accept multipart/related with transfer-syntax=* to have it as it is stored; HTJ2K and 12-bit JPEG need the package libgdcm-tools`)
	ErrFrame = fault.New("no_such_frame", "the instance has no such frame, or the list is not numbers from 1 with commas", "see its NumberOfFrames")
)

// Parts writes a multipart/related answer.
type Parts struct {
	w    http.ResponseWriter
	body *multipart.Writer
}

// NewParts starts nothing: until the first part, the answer can still be an error.
func NewParts(w http.ResponseWriter) *Parts { return &Parts{w: w} }

// Started reports whether something has been sent.
func (p *Parts) Started() bool { return p.body != nil }

// Next starts a part.
func (p *Parts) Next(part string, syntax dicom.Syntax) (io.Writer, error) {
	if p.body == nil {
		p.body = multipart.NewWriter(p.w)
		p.w.Header().Set("Content-Type", `multipart/related; type="`+part+`"; boundary=`+p.body.Boundary())
	}
	if dicom.ValidUID(string(syntax)) {
		part += "; transfer-syntax=" + string(syntax)
	}
	return p.body.CreatePart(textproto.MIMEHeader{"Content-Type": {part}})
}

// Close ends the answer.
func (p *Parts) Close() error { return p.body.Close() }

// Bulk sends a binary value, in little-endian order unless the file was stored otherwise.
func (p *Parts) Bulk(value dicom.Bulk) error {
	syntax := dicom.ExplicitLittle
	if value.BigEndian {
		syntax = dicom.ExplicitBig
	}
	part, err := p.Next(BytesType, syntax)
	if err == nil {
		_, err = io.Copy(part, value.Open())
	}
	return err
}

// frameType is the media type of a compressed frame.
func frameType(syntax dicom.Syntax) string {
	number, _ := strconv.Atoi(strings.TrimPrefix(string(syntax), "1.2.840.10008.1.2.4."))
	switch {
	case syntax == "1.2.840.10008.1.2.5":
		return "image/dicom-rle"
	case number >= 50 && number <= 70:
		return "image/jpeg"
	case number == 80 || number == 81:
		return "image/jls"
	case number >= 90 && number <= 93:
		return "image/jp2"
	case number >= 201 && number <= 203:
		return "image/jphc"
	}
	return BytesType
}

// ParseFrames reads a list such as 1,3, and returns it counted from 0. An empty one is every frame.
func ParseFrames(list string, count int) (frames []int, _ error) {
	for i := 0; list == "" && i < min(count, 1<<20); i++ {
		frames = append(frames, i)
	}
	for _, text := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' }) {
		number, err := strconv.Atoi(text)
		if err != nil || number < 1 || number > count {
			return nil, ErrFrame
		}
		frames = append(frames, number-1)
	}
	if len(frames) == 0 {
		return nil, ErrFrame
	}
	return frames, nil
}

// Frames sends frames as they are stored, or decoded if the client takes only plain bytes.
func (p *Parts) Frames(ctx context.Context, file *dicom.File, list string, accept Accept) error {
	element := file.Data.PixelElement()
	if element == nil {
		return ErrFrame
	}
	count := file.Data.DescribePixels().Frames
	frames, err := ParseFrames(list, count)
	if err != nil {
		return err
	}
	asStored, plain := accept.weightOfCompressed(file.Syntax), accept.weight(BytesType, dicom.ExplicitLittle)
	if element.Encapsulated != nil && asStored > 0 {
		if plain > asStored {
			if err := p.decodedFrames(ctx, file, frames); p.Started() || !errors.Is(err, ErrNotConverted) {
				return err
			}
		}
		return p.compressedFrames(file.Syntax, element.Encapsulated, count, frames)
	}
	switch {
	case plain == 0:
		return ErrNotAcceptable
	case element.Encapsulated == nil && !element.Data().BigEndian:
		native, err := file.Data.Pixels()
		if err != nil {
			return err
		}
		if size := native.Data.Size() / int64(count); native.BitsAllocated >= 8 || native.Rows*native.Columns%8 == 0 {
			for i := 0; i < len(frames) && err == nil; i++ {
				err = p.Bulk(dicom.Bulk{Source: native.Data, Offset: int64(frames[i]) * size, Length: size})
			}
			return err
		}
		// Single bits that do not start each frame on a byte are packed afresh.
	}
	return p.decodedFrames(ctx, file, frames)
}

func (p *Parts) compressedFrames(syntax dicom.Syntax, data *dicom.Encapsulated, count int, frames []int) error {
	all, err := pixels.SplitFrames(data, count)
	if err != nil {
		return err
	}
	for _, frame := range frames {
		part, err := p.Next(frameType(syntax), syntax)
		for _, fragment := range all[frame] {
			if err == nil {
				_, err = io.Copy(part, fragment.Open())
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
