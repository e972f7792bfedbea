package studies

import (
	"context"
	"errors"
	"image"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// photoModality is what DICOM calls a camera's picture.
const photoModality = "XC"

// A Picture is a capture's image, be it DICOM or a plain photo, not yet decoded.
type Picture struct {
	content ring1.Content
	// file is empty for a photo.
	file    *dicom.File
	isPhoto bool
}

// PictureOf leaves what cannot be read for the gate to refuse, as a picture without pixels.
func PictureOf(content ring1.Content) (Picture, error) {
	file, err := dicom.Read(content, content.Size())
	if !dicom.IsBadInput(err) {
		return Picture{content: content, file: file}, err
	}
	isPhoto := errors.Is(err, dicom.ErrUnknownType) && photo.Sniff(content) != ""
	return Picture{content, &dicom.File{Data: new(dicom.DataSet)}, isPhoto}, nil
}

// Data returns the header, which is empty for a photo.
func (p Picture) Data() *dicom.DataSet { return p.file.Data }

// Modality returns the DICOM modality.
func (p Picture) Modality() string {
	if p.isPhoto {
		return photoModality
	}
	return p.file.Data.Text(tag.Modality)
}

// HasPixels reports whether there is an image at all.
func (p Picture) HasPixels() bool { return p.isPhoto || p.file.Data.PixelElement() != nil }

func (p Picture) decodePhoto() (*photo.Photo, image.Image, error) {
	if p.content.Size() > pixels.MaxFrameBytes {
		return nil, nil, pixels.ErrTooLarge
	}
	file, err := io.ReadAll(io.NewSectionReader(p.content, 0, p.content.Size()))
	if err != nil {
		return nil, nil, err
	}
	parsed, err := photo.Parse(file, nil)
	if err != nil {
		return nil, nil, pixels.ErrUnsupported
	}
	decoded, err := parsed.Decode()
	return parsed, decoded, err
}

// Open makes the frames ready to be read.
func (p Picture) Open(ctx context.Context) (*pixels.Image, error) {
	if !p.isPhoto {
		return pixels.Open(ctx, p.file)
	}
	_, decoded, err := p.decodePhoto()
	if err != nil {
		return nil, err
	}
	return pixels.OfPicture(decoded), nil
}

// Derive returns a JPEG file of the photo, or of the first frame as a viewer would show it.
func (p Picture) Derive(ctx context.Context, side int) ([]byte, error) {
	if p.isPhoto {
		parsed, decoded, err := p.decodePhoto()
		if err != nil {
			return nil, err
		}
		return parsed.Derive(decoded, side)
	}
	decoded, err := pixels.Open(ctx, p.file)
	if err != nil {
		return nil, err
	}
	frame := decoded.NewFrame()
	if err := decoded.Read(ctx, 0, frame); err != nil {
		return nil, err
	}
	return new(photo.Photo).Derive(frame.Picture(), side)
}
