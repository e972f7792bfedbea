package dicomweb

import (
	"context"
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"slices"
	"strconv"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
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
	ErrNotAcceptable = fault.New("not_acceptable", "it is not stored in the form that Accept asks for, and is not converted to it",
		`accept multipart/related with transfer-syntax=*`)
	ErrFrame = fault.New("no_such_frame", "the instance has no such frame, or the list is not numbers from 1 with commas", "see its NumberOfFrames")
)

// An Accept is the forms that a client takes. An empty one takes any.
type Accept []form

const anySyntax dicom.Syntax = "*"

// A form has an empty field for what the client did not say.
type form struct {
	part   string
	syntax dicom.Syntax
}

// ParseAccept reads the header. Without a transfer syntax, an instance is sent as it is stored.
func ParseAccept(header string) (accept Accept) {
	for text := range strings.SplitSeq(header, ",") {
		// By hand, because clients leave out the quotes that package mime needs around a type.
		var one form
		for parameter := range strings.SplitSeq(text, ";") {
			name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(parameter)), "=")
			switch value = strings.Trim(value, `" `); {
			case name == "type" && strings.HasPrefix(value, "*"):
			case name == "type":
				one.part = value
			case name == "transfer-syntax":
				one.syntax = dicom.Syntax(value)
			}
		}
		accept = append(accept, one)
	}
	return accept
}

func (a Accept) takes(part string, syntax dicom.Syntax) bool {
	return len(a) == 0 || slices.ContainsFunc(a, func(f form) bool {
		family, isFamily := strings.CutSuffix(f.part, "*")
		return (f.part == "" || f.part == part || isFamily && strings.HasPrefix(part, family)) && (f.syntax == "" || f.syntax == anySyntax || f.syntax == syntax)
	})
}

func isNative(syntax dicom.Syntax) bool {
	return slices.Contains([]dicom.Syntax{dicom.ImplicitLittle, dicom.ExplicitLittle, dicom.ExplicitBig, dicom.Deflated}, syntax)
}

// SyntaxFor returns the transfer syntax in which to send an instance that is stored in another, or the same.
func (a Accept) SyntaxFor(stored dicom.Syntax) (dicom.Syntax, error) {
	switch {
	case a.takes(DICOMType, stored):
		return stored, nil
	case isNative(stored) && a.takes(DICOMType, dicom.ExplicitLittle):
		return dicom.ExplicitLittle, nil
	}
	return "", ErrNotAcceptable
}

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

// Instance sends a capture as it arrived. One without a file's preamble, or in another syntax, is written afresh.
func (p *Parts) Instance(content *io.SectionReader, stored, wanted dicom.Syntax) error {
	isFile, err := dicom.HasPreamble(content, content.Size())
	if err != nil {
		return err
	}
	// GE's syntax is listed as the implicit one, which its pixels are only once they are written afresh.
	asItIs := stored == wanted && isFile
	if asItIs && wanted == dicom.ImplicitLittle {
		meta, err := dicom.ReadMeta(content, content.Size())
		if err != nil {
			return err
		}
		asItIs = dicom.Syntax(meta.Text(tag.TransferSyntaxUID)) != dicom.GEPrivate
	}
	part, err := p.Next(DICOMType, wanted)
	if err != nil {
		return err
	}
	if asItIs {
		_, err = io.Copy(part, content)
		return err
	}
	file, err := dicom.Read(content, content.Size())
	if err != nil {
		return err
	}
	file.Syntax = wanted
	return file.Write(part)
}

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
	// Plain bytes with no syntax named means uncompressed.
	asStored := accept.takes(frameType(file.Syntax), file.Syntax) || slices.Contains(accept, form{BytesType, file.Syntax}) || slices.Contains(accept, form{BytesType, anySyntax})
	switch {
	case element.Encapsulated != nil && asStored:
		return p.compressedFrames(file.Syntax, element.Encapsulated, count, frames)
	case !accept.takes(BytesType, dicom.ExplicitLittle):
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
		return ErrNotAcceptable // single bits that do not start each frame on a byte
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

func (p *Parts) decodedFrames(ctx context.Context, file *dicom.File, frames []int) error {
	decoded, err := pixels.Open(ctx, file)
	if err != nil {
		return err
	}
	into := decoded.NewFrame()
	for i := 0; i < len(frames) && err == nil; i++ {
		if err = decoded.Read(ctx, frames[i], into); err == nil {
			err = p.Bulk(dicom.BulkOf(into.Data))
		}
	}
	return err
}
