// Package pixels decodes the frames of a DICOM image, one at a time.
//
// Start with [Open] and [Image.Read]. Native pixels, RLE, deflated frames,
// baseline and lossless JPEG, JPEG-LS and JPEG 2000 are decoded here. What is left,
// such as HTJ2K and 12-bit JPEG, goes to GDCM's gdcmconv, if it is installed.
package pixels

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/scratch"
)

// The limits of [Open], which it checks before it allocates.
const (
	MaxFramePixels = 64 << 20
	MaxFrameBytes  = 256 << 20
	// MaxDecodedBytes bounds all frames of a compressed image. It is also what a native value can hold.
	MaxDecodedBytes = 1<<32 - 2
)

// Why an image cannot be decoded. Reading it again cannot help.
var (
	ErrTooLarge = fault.New("image_too_large", "the header claims an image over the limits",
		"export it as tiles, or as several instances with fewer frames each")
	ErrDamaged = fault.New("pixels_damaged", "the pixel data does not match its description",
		"export the instance again from its source")
	ErrNoDecoder = fault.New("needs_libgdcm_tools", "this compression needs GDCM's gdcmconv, which is not installed",
		"install the package libgdcm-tools")
	ErrNoHEICDecoder = fault.New("needs_heif_thumbnailer", "a HEIC photo needs libheif's heif-thumbnailer, which is not installed",
		"install the package heif-thumbnailer on the workstation")
	ErrUnsupported = fault.New("pixels_unsupported", "no decoder reads this compression or colour model",
		"export the instance in an uncompressed transfer syntax")
)

// IsUndecodable reports whether err blames the image or the lack of a decoder, and not the source.
func IsUndecodable(err error) bool {
	return slices.ContainsFunc([]error{ErrTooLarge, ErrDamaged, ErrNoDecoder, ErrNoHEICDecoder, ErrUnsupported, dicom.ErrUnknownSyntax},
		func(kind error) bool { return errors.Is(err, kind) })
}

// The colour models of a decoded frame.
const (
	Monochrome1 = "MONOCHROME1"
	Monochrome2 = "MONOCHROME2"
	Palette     = "PALETTE COLOR"
	RGB         = "RGB"
	YBRFull     = "YBR_FULL"
)

// A Format describes a decoded frame.
type Format struct {
	Rows, Columns, Samples             int
	BitsAllocated, BitsStored, HighBit int
	Signed, Float                      bool
	Photometric                        string
}

// sampleBytes gives a single bit a byte of its own.
func (f Format) sampleBytes() int { return (f.BitsAllocated + 7) / 8 }
func (f Format) pixelBytes() int  { return f.Samples * f.sampleBytes() }
func (f Format) frameBytes() int  { return f.Rows * f.Columns * f.pixelBytes() }

// An Image is not safe for concurrent use.
type Image struct {
	Format
	Frames int
	// Surplus says that the pixel data holds more than these frames.
	Surplus bool

	// inverted says that low values are shown bright.
	inverted bool
	// window is the range of stored values that the header asks to be shown, if any.
	window  span
	palette *palette
	decode  func(ctx context.Context, index int, into []byte) error
}

// IsPHI implements phi.Marker.
func (Image) IsPHI() {}

// Open checks an image's description, and decodes as little as it can.
// Without pixel data, the error is [dicom.ErrNoPixels].
func Open(ctx context.Context, file *dicom.File) (*Image, error) {
	element := file.Data.PixelElement()
	if element == nil {
		return nil, dicom.ErrNoPixels
	}
	if file.HasUnknownSyntax() {
		return nil, dicom.ErrUnknownSyntax
	}
	image := describe(file.Data)
	if err := image.checkSize(element.Encapsulated != nil); err != nil {
		return nil, err
	}
	var err error
	if element.Encapsulated == nil {
		err = image.openNative(file.Data)
	} else {
		err = image.openCompressed(ctx, file, element.Encapsulated)
	}
	if err != nil {
		return nil, err
	}
	return image, image.readDisplay(file.Data)
}

func describe(data *dicom.DataSet) *Image {
	p := data.DescribePixels()
	f := Format{
		Rows: p.Rows, Columns: p.Columns, Samples: p.Samples,
		BitsAllocated: p.BitsAllocated, BitsStored: p.BitsStored, HighBit: p.HighBit,
		Signed: p.Signed && !p.Float, Float: p.Float, Photometric: strings.ToUpper(p.Photometric),
	}
	if f.Photometric == "" && f.Samples == 1 {
		f.Photometric = Monochrome2
	}
	return &Image{Format: f, Frames: p.Frames}
}

func (im *Image) checkSize(compressed bool) error {
	depths := []int{1, 8, 16, 32}
	if im.Float {
		depths = []int{32, 64}
	}
	switch {
	case im.Rows < 1 || im.Columns < 1 || im.BitsStored < 1 || im.HighBit < im.BitsStored-1 || im.HighBit >= im.BitsAllocated:
		return ErrDamaged
	case im.Rows > MaxFramePixels/im.Columns:
		return ErrTooLarge.With("limit in pixels a frame", MaxFramePixels)
	case im.Samples != 1 && im.Samples != 3 || !slices.Contains(depths, im.BitsAllocated):
		return ErrUnsupported
	case im.frameBytes() > MaxFrameBytes:
		return ErrTooLarge.With("limit in bytes a frame", MaxFrameBytes)
	case compressed && im.Frames > MaxDecodedBytes/im.frameBytes():
		return ErrTooLarge.With("limit in bytes decoded", MaxDecodedBytes)
	}
	return nil
}

// NewFrame returns room for one frame.
func (im *Image) NewFrame() *Frame { return &Frame{Image: im, Data: make([]byte, im.frameBytes())} }

// BorrowFrame is [Image.NewFrame] for a frame that is soon given back.
func (im *Image) BorrowFrame() (_ *Frame, giveBack func()) {
	data, giveBack := scratch.Borrow(im.frameBytes())
	return &Frame{Image: im, Data: data}, giveBack
}

// Read decodes the frame with this index, counted from 0.
func (im *Image) Read(ctx context.Context, index int, into *Frame) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return im.decode(ctx, index, into.Data)
}
