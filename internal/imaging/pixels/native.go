package pixels

import (
	"context"
	"encoding/binary"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/vector"
)

func (im *Image) openNative(data *dicom.DataSet) error {
	stored, err := data.Pixels()
	if err != nil {
		return ErrDamaged.With("bytes", data.PixelElement().Data().Length)
	}
	im.Surplus = data.PixelElement().Data().Length > stored.Data.Size()+1
	halfChroma := im.Samples == 3 && strings.HasSuffix(im.Photometric, "_422")
	switch {
	case halfChroma && (im.Columns%2 != 0 || stored.Planar || im.BitsAllocated != 8), im.BitsAllocated == 1 && im.Samples != 1:
		return ErrUnsupported
	case im.Photometric == "YBR_FULL_422":
		im.Photometric = YBRFull
	}
	var scratch []byte
	im.decode = func(_ context.Context, index int, into []byte) error {
		if im.BitsAllocated == 1 {
			return readBits(stored.Data, int64(index)*int64(len(into)), into)
		}
		raw := into
		if halfChroma || stored.Planar && im.Samples > 1 {
			scratch = slices.Grow(scratch[:0], len(into))
			if raw = scratch[:len(into)]; halfChroma {
				raw = raw[:len(into)/3*2]
			}
		}
		if err := readAt(stored.Data, raw, int64(index)*int64(len(raw))); err != nil {
			return err
		}
		if stored.Order == binary.BigEndian {
			vector.SwapBytes(raw, im.sampleBytes())
		}
		switch {
		case halfChroma:
			spreadChroma(into, raw)
		case stored.Planar && im.Samples > 1:
			interleave(into, raw, im.sampleBytes())
		}
		return nil
	}
	return nil
}

// readAt reads bytes that are known to exist, so any error is the source's.
func readAt(source io.ReaderAt, into []byte, offset int64) error {
	if n, err := source.ReadAt(into, offset); n < len(into) {
		return err
	}
	return nil
}

// readBits gives each bit a byte. Frames of single bits need not start on a byte.
func readBits(source io.ReaderAt, firstBit int64, into []byte) error {
	skip := int(firstBit % 8)
	packed := make([]byte, (skip+len(into)+7)/8)
	if err := readAt(source, packed, firstBit/8); err != nil {
		return err
	}
	for i := range into {
		into[i] = packed[(skip+i)/8] >> ((skip + i) % 8) & 1
	}
	return nil
}

// spreadChroma turns Y Y Cb Cr into two whole pixels.
func spreadChroma(into, pairs []byte) {
	for ; len(pairs) >= 4; into, pairs = into[6:], pairs[4:] {
		into[0], into[1], into[2] = pairs[0], pairs[2], pairs[3]
		into[3], into[4], into[5] = pairs[1], pairs[2], pairs[3]
	}
}

// interleave turns three planes into pixels of three samples.
func interleave(into, planes []byte, size int) {
	planeBytes := len(planes) / 3
	for plane := range 3 {
		from := planes[plane*planeBytes:][:planeBytes]
		for b := range size {
			for i, to := b, plane*size+b; i < len(from); i, to = i+size, to+3*size {
				into[to] = from[i]
			}
		}
	}
}
