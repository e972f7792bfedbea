package pixels

import (
	"bytes"
	"compress/flate"
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
)

const (
	rleSyntax      dicom.Syntax = "1.2.840.10008.1.2.5"
	plainFrames    dicom.Syntax = "1.2.840.10008.1.2.1.98"
	deflatedFrames dicom.Syntax = "1.2.840.10008.1.2.8.1"

	jpegFamily = "1.2.840.10008.1.2.4."
)

// The last parts of the UIDs under jpegFamily.
var (
	jpegSyntaxes     = []string{"50", "51", "53", "55", "57", "70"}
	jpegLSSyntaxes   = []string{"80", "81"}
	jpeg2000Syntaxes = []string{"90", "91", "92", "93"}
	gdcmSyntaxes     = []string{"201", "202", "203"}
)

// A codec decodes one frame's stream into samples that are interleaved and little-endian.
type codec func(ctx context.Context, stream, into []byte) error

// errNotOurs makes a stream go to GDCM.
var errNotOurs = errors.New("a process or option that is not decoded here")

func (im *Image) openCompressed(ctx context.Context, file *dicom.File, data *dicom.Encapsulated) error {
	process, _ := strings.CutPrefix(string(file.Syntax), jpegFamily)
	if !slices.Contains(slices.Concat(jpegSyntaxes, jpegLSSyntaxes, jpeg2000Syntaxes, gdcmSyntaxes), process) &&
		!slices.Contains([]dicom.Syntax{rleSyntax, plainFrames, deflatedFrames}, file.Syntax) {
		return ErrUnsupported
	}
	frames, err := SplitFrames(data, im.Frames)
	if err != nil {
		return err
	}
	im.Surplus = len(frames) > im.Frames
	first, err := im.readStream(nil, frames[0])
	if err != nil {
		return err
	}
	var decode codec
	switch {
	case file.Syntax == rleSyntax:
		decode, err = im.rleCodec(first)
	case file.Syntax == plainFrames || file.Syntax == deflatedFrames:
		decode = im.rawCodec(file.Syntax == deflatedFrames)
	case slices.Contains(jpegSyntaxes, process):
		decode, err = im.jpegCodec(first)
	case slices.Contains(jpegLSSyntaxes, process):
		decode, err = im.streamCodec(jpegLSDecoder, file.Syntax, first)
	case slices.Contains(jpeg2000Syntaxes, process):
		decode, err = im.streamCodec(jpeg2000Decoder, file.Syntax, first)
	}
	if errors.Is(err, errNotOurs) || decode == nil && err == nil {
		decode, err = im.gdcmCodec(ctx, file.Syntax, first)
	}
	if err != nil {
		return err
	}
	if im.Photometric == "YBR_FULL_422" {
		im.Photometric = YBRFull // every codec gives each pixel its own chroma
	}
	stream := first
	im.decode = func(ctx context.Context, index int, into []byte) (err error) {
		if stream, err = im.readStream(stream, frames[index]); err != nil {
			return err
		}
		return decode(ctx, stream, into)
	}
	return nil
}

// SplitFrames groups fragments into at least the wanted number of frames.
func SplitFrames(data *dicom.Encapsulated, wanted int) ([][]dicom.Bulk, error) {
	starts := data.FrameStarts
	if len(starts) < wanted {
		starts = nil
		for i, fragment := range data.Fragments {
			var head [3]byte
			if err := readAt(fragment.Open(), head[:min(3, fragment.Length)], 0); err != nil {
				return nil, err
			}
			opensStream := head == [3]byte{0xFF, 0xD8, 0xFF} || head == [3]byte{0xFF, 0x4F, 0xFF} || head == [3]byte{} && fragment.Length > 12
			if i == 0 || len(data.Fragments) == wanted || opensStream && (wanted > 1 || head[0] != 0) {
				starts = append(starts, i)
			}
		}
	}
	if len(starts) < wanted {
		return nil, ErrDamaged.With("frames", int64(len(starts)))
	}
	frames := make([][]dicom.Bulk, len(starts))
	for i, end := len(starts)-1, len(data.Fragments); i >= 0; i, end = i-1, starts[i] {
		frames[i] = data.Fragments[starts[i]:end]
	}
	return frames, nil
}

func (im *Image) readStream(buffer []byte, fragments []dicom.Bulk) ([]byte, error) {
	// No codec makes a frame much larger than it was.
	limit, stream := 4*int64(im.frameBytes())+1<<20, buffer[:0]
	for _, fragment := range fragments {
		if int64(len(stream))+fragment.Length > limit {
			return nil, ErrDamaged.With("limit in bytes a frame", limit)
		}
		start := len(stream)
		stream = slices.Grow(stream, int(fragment.Length))[:start+int(fragment.Length)]
		if err := readAt(fragment.Open(), stream[start:], 0); err != nil {
			return nil, err
		}
	}
	return stream, nil
}

func (im *Image) rawCodec(deflated bool) codec {
	return func(_ context.Context, stream, into []byte) error {
		var source io.Reader = bytes.NewReader(stream)
		if deflated {
			source = flate.NewReader(source)
		}
		raw := into
		if im.BitsAllocated == 1 {
			raw = make([]byte, (len(into)+7)/8)
		}
		if _, err := io.ReadFull(source, raw); err != nil {
			return ErrDamaged
		}
		if im.BitsAllocated == 1 {
			return readBits(bytes.NewReader(raw), 0, into)
		}
		return nil
	}
}
