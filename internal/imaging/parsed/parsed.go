// Package parsed is a capture that has been parsed, and whose pixels are decoded when they are first
// wanted. De-identification, masking and the measures share one, so that none repeats the others' work.
package parsed

import (
	"context"
	"errors"
	"image"
	"io"

	"github.com/ringfence/ringfence/internal/imaging/burnin"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/photo"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
)

// photoModality is what DICOM calls a camera's picture.
const photoModality = "XC"

// retainedBytes of decoded frames are kept. A longer clip is decoded again for each pass over it.
const retainedBytes = 32 << 20

// A Capture is DICOM, a plain photo, or neither. It reads as its source does, and is not safe for concurrent use.
type Capture struct {
	io.ReaderAt
	size int64
	// file is empty unless it is DICOM, and then notDICOM says why.
	file     *dicom.File
	notDICOM error
	isPhoto  bool

	picture    image.Image
	ownColours bool
	image      *pixels.Image
	// defaced says that no face is left once edit, if there is one, has had each frame.
	defaced bool
	edit    func(index int, frame *pixels.Frame) error
	// screened says that showsText is known.
	screened, showsText bool
}

// IsPHI implements phi.Marker.
func (Capture) IsPHI() {}

// Read parses source, unless that is a Capture already. Bad input is a capture without pixels, and no error.
func Read(source io.ReaderAt, size int64) (*Capture, error) {
	if done, ok := source.(*Capture); ok && done.size == size {
		return done, nil
	}
	file, err := dicom.Read(source, size)
	if err == nil {
		return &Capture{ReaderAt: source, size: size, file: file}, nil
	}
	if !dicom.IsBadInput(err) {
		return nil, err
	}
	isPhoto := errors.Is(err, dicom.ErrUnknownType) && photo.Sniff(source) != ""
	return &Capture{ReaderAt: source, size: size, file: &dicom.File{Data: new(dicom.DataSet)}, notDICOM: err, isPhoto: isPhoto}, nil
}

// Size returns the length of the source.
func (c *Capture) Size() int64 { return c.size }

// Data returns the header, which is empty for a photo. It must not be changed.
func (c *Capture) Data() *dicom.DataSet { return c.file.Data }

// Copy returns the file for the caller to change, or why it is not DICOM.
func (c *Capture) Copy() (*dicom.File, error) {
	if c.notDICOM != nil {
		return nil, c.notDICOM
	}
	return &dicom.File{Meta: c.file.Meta, Data: c.file.Data.Clone(), Syntax: c.file.Syntax}, nil
}

// IsPhoto reports whether it is a plain photo.
func (c *Capture) IsPhoto() bool { return c.isPhoto }

// Modality returns the DICOM modality.
func (c *Capture) Modality() string {
	if c.isPhoto {
		return photoModality
	}
	return c.file.Data.Text(tag.Modality)
}

// IsTiled reports whether its frames are parts of one picture, as a slide's are.
func (c *Capture) IsTiled() bool { return c.file.Data.Has(tag.TotalPixelMatrixColumns) }

// HasPixels reports whether there is an image at all.
func (c *Capture) HasPixels() bool { return c.isPhoto || c.file.Data.PixelElement() != nil }

// Picture returns the photo decoded. from is the caller's reading of the same file.
func (c *Capture) Picture(from *photo.Photo) (_ image.Image, err error) {
	if c.picture == nil {
		c.picture, err = from.Decode()
	}
	return c.picture, err
}

func (c *Capture) decodePhoto(ctx context.Context) (*photo.Photo, error) {
	if c.size > pixels.MaxFrameBytes {
		return nil, pixels.ErrTooLarge
	}
	file, err := io.ReadAll(io.NewSectionReader(c, 0, c.size))
	if err != nil {
		return nil, err
	}
	if photo.Sniff(c) == photo.HEIC {
		if file, err = photo.FromHEIC(ctx, file); err != nil {
			return nil, err
		}
	}
	read, err := photo.Parse(file, nil)
	if err != nil {
		return nil, pixels.ErrUnsupported
	}
	c.ownColours = read.HasOwnColours()
	_, err = c.Picture(read)
	return read, err
}

// HasOwnColours reports, once [Capture.Stream] has been called, whether the pixels come with a colour profile that matters.
func (c *Capture) HasOwnColours() bool {
	return c.ownColours || c.file.Data.Has(tag.ICCProfile) || c.file.Data.Item(tag.OpticalPathSequence).Has(tag.ICCProfile)
}

// Deface has edit take the face off each frame of [Capture.Image]. A nil edit says that the cut passes this image by.
func (c *Capture) Deface(edit func(index int, frame *pixels.Frame) error) {
	c.defaced, c.edit = true, edit
}

// Defaced reports whether [Capture.Deface] was called, and whether the frames now differ from those that are stored.
func (c *Capture) Defaced() (defaced, edited bool) { return c.defaced, c.edit != nil }

// Stream makes the stored frames ready for one pass.
func (c *Capture) Stream(ctx context.Context) (*pixels.Image, error) {
	if !c.isPhoto {
		return pixels.Open(ctx, c.file)
	}
	if c.picture == nil {
		if _, err := c.decodePhoto(ctx); err != nil {
			return nil, err
		}
	}
	return pixels.OfPicture(c.picture), nil
}

// Image is [Capture.Stored], less any face that is to be removed.
func (c *Capture) Image(ctx context.Context) (*pixels.Image, error) {
	stored, err := c.Stored(ctx)
	if err != nil || c.edit == nil {
		return stored, err
	}
	return stored.Edited(c.edit), nil
}

// Stored makes the stored frames ready for any number of passes. Every call gives the same image.
func (c *Capture) Stored(ctx context.Context) (*pixels.Image, error) {
	if c.image != nil {
		return c.image, nil
	}
	opened, err := c.Stream(ctx)
	if err != nil {
		return nil, err
	}
	// Native pixels need no decoding, and keeping them would cost more than reading them again.
	if c.image = opened; c.isPhoto || c.file.Data.PixelElement().Encapsulated != nil {
		opened.Retain(retainedBytes)
	}
	return opened, nil
}

// ShowsText screens every frame, the first time that it is asked.
func (c *Capture) ShowsText(ctx context.Context) (bool, error) {
	if c.screened {
		return c.showsText, nil
	}
	decoded, err := c.Stored(ctx)
	if err != nil {
		return false, err
	}
	c.showsText, err = burnin.Screen(ctx, decoded, c.IsTiled())
	c.screened = err == nil
	return c.showsText, err
}

// Derive returns a JPEG file of the photo, or of the first frame as a viewer would show it.
func (c *Capture) Derive(ctx context.Context, side int) ([]byte, error) {
	if c.isPhoto {
		read, err := c.decodePhoto(ctx)
		if err != nil {
			return nil, err
		}
		return read.Derive(c.picture, side)
	}
	decoded, err := c.Stream(ctx)
	if err != nil {
		return nil, err
	}
	frame := decoded.NewFrame()
	if err := decoded.Read(ctx, 0, frame); err != nil {
		return nil, err
	}
	return new(photo.Photo).Derive(frame.Picture(), side)
}
