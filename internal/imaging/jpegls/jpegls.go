// Package jpegls decodes JPEG-LS (ITU-T T.87), lossless and near-lossless.
//
// Call [ReadHeader], check the size, and give [Decode] room for it. Mapping
// tables, point transforms, subsampling and colour transforms are not decoded.
package jpegls

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

// Why a stream is not decoded.
var (
	ErrDamaged     = errors.New("the JPEG-LS stream is damaged or cut short")
	ErrUnsupported = errors.New("the JPEG-LS stream uses an option that is not decoded here")
)

const (
	presetMarker  = 0xF8
	maxComponents = 4
)

// A Header describes the image in a stream.
type Header struct{ Width, Height, Components, Precision int }

type decoder struct {
	Header
	rest     []byte
	ids      []byte // of the components, in the frame's order
	presets  presets
	interval int // lines between restart markers, or 0
}

// ReadHeader reads as far as the first scan.
func ReadHeader(stream []byte) (Header, error) {
	d, _, err := start(stream)
	return d.Header, err
}

// Decode fills into with interleaved, little-endian samples of sampleBytes (1 or 2) each.
// A stream whose samples would not fill it exactly is [ErrDamaged].
func Decode(ctx context.Context, stream, into []byte, sampleBytes int) error {
	d, scanHeader, err := start(stream)
	if err != nil {
		return err
	}
	if d.Precision > 8*sampleBytes || d.Width*d.Height*d.Components*sampleBytes != len(into) {
		return ErrDamaged
	}
	var decoded [maxComponents]bool
	for left := d.Components; left > 0; {
		s, err := d.newScan(scanHeader, &decoded)
		if err != nil {
			return err
		}
		if err := d.decodeScan(ctx, s, into, sampleBytes); err != nil {
			return err
		}
		if left -= len(s.components); left > 0 {
			if scanHeader, err = d.nextScan(); err != nil {
				return err
			}
		}
	}
	return d.end()
}

func start(stream []byte) (d decoder, scanHeader []byte, err error) {
	var ok bool
	if d.rest, ok = bytes.CutPrefix(stream, []byte{0xFF, jpegseg.StartOfImage}); !ok {
		return d, nil, ErrDamaged
	}
	scanHeader, err = d.nextScan()
	return d, scanHeader, err
}

// end wants the closing marker, which alone shows that the last byte of data is no padding.
func (d *decoder) end() error {
	for !bytes.HasPrefix(jpegseg.SkipFill(d.rest), []byte{0xFF, jpegseg.EndOfImage}) {
		marker, _, rest, ok := jpegseg.Cut(jpegseg.SkipFill(d.rest))
		if !ok || marker != jpegseg.Comment && !jpegseg.IsApplication(marker) {
			return ErrDamaged
		}
		d.rest = rest
	}
	return nil
}

// nextScan takes in the segments before a scan, and returns that scan's header.
func (d *decoder) nextScan() (_ []byte, err error) {
	for err == nil {
		marker, body, rest, ok := jpegseg.Cut(jpegseg.SkipFill(d.rest))
		switch d.rest = rest; {
		case !ok, marker == jpegseg.EndOfImage, marker == jpegseg.Scan && d.ids == nil:
			err = ErrDamaged
		case marker == jpegseg.Scan:
			return body, nil
		case marker == jpegseg.JPEGLS:
			err = d.readFrame(body)
		case marker == presetMarker:
			err = d.readPresets(body)
		case marker == jpegseg.Interval:
			err = d.readInterval(body)
		case marker == jpegseg.SPIFF && bytes.HasPrefix(body, []byte("mrfx")) && string(body) != "mrfx\x00":
			err = ErrUnsupported // one of HP's colour transforms
		case marker != jpegseg.Comment && !jpegseg.IsApplication(marker):
			err = ErrUnsupported
		}
	}
	return nil, err
}

func word(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

func (d *decoder) readFrame(body []byte) error {
	if d.ids != nil || len(body) < 9 || len(body) != 6+3*int(body[5]) || body[0] < 2 || body[0] > 16 {
		return ErrDamaged
	}
	d.Header = Header{Precision: int(body[0]), Height: word(body[1:]), Width: word(body[3:]), Components: int(body[5])}
	subsampled := false
	for c := range d.Components {
		sampling := body[7+3*c]
		if sampling>>4 > 4 || sampling&15 > 4 {
			return ErrDamaged
		}
		d.ids, subsampled = append(d.ids, body[6+3*c]), subsampled || sampling != body[7]
	}
	if subsampled || d.Components > maxComponents || d.Width == 0 || d.Height == 0 {
		return ErrUnsupported // a size of 0 is given in a later segment
	}
	return nil
}

func (d *decoder) readPresets(body []byte) error {
	if len(body) > 0 && body[0] != 1 {
		return ErrUnsupported
	}
	if len(body) != 11 {
		return ErrDamaged
	}
	d.presets = presets{maxValue: word(body[1:]), thresholds: [3]int{word(body[3:]), word(body[5:]), word(body[7:])}, reset: word(body[9:])}
	return nil
}

func (d *decoder) readInterval(body []byte) error {
	if len(body) < 2 || len(body) > 4 {
		return ErrDamaged
	}
	d.interval = 0
	for _, b := range body {
		d.interval = d.interval<<8 | int(b)
	}
	return nil
}

// newScan reads a scan's header, and notes its components in decoded.
func (d *decoder) newScan(body []byte, decoded *[maxComponents]bool) (*scan, error) {
	if len(body) < 6 || len(body) != 4+2*int(body[0]) {
		return nil, ErrDamaged
	}
	count, tail := int(body[0]), body[len(body)-3:]
	near, interleave, pointTransform := int(tail[0]), tail[1], tail[2]
	if interleave > 2 || interleave == 0 && count > 1 || pointTransform > 15 {
		return nil, ErrDamaged
	}
	s := &scan{bySample: interleave == 2 && count > 1}
	for i := range count {
		c := bytes.IndexByte(d.ids, body[1+2*i])
		if c < 0 || decoded[c] {
			return nil, ErrDamaged
		}
		if mappingTable := body[2+2*i]; mappingTable != 0 || pointTransform != 0 {
			return nil, ErrUnsupported
		}
		decoded[c] = true
		s.components = append(s.components, component{place: c, above: make([]int32, d.Width+2), line: make([]int32, d.Width+2)})
	}
	return s, s.configure(d.presets, d.Precision, near)
}

func (d *decoder) decodeScan(ctx context.Context, s *scan, into []byte, sampleBytes int) error {
	lines, pixelBytes := d.Height, d.Components*sampleBytes
	if d.interval > 0 {
		lines = d.interval
	}
	for top := 0; top < d.Height; top += lines {
		if top > 0 {
			var ok bool
			if d.rest, ok = bytes.CutPrefix(jpegseg.SkipFill(d.rest), []byte{0xFF, 0xD0 + byte((top/lines-1)%8)}); !ok {
				return ErrDamaged
			}
		}
		end := jpegseg.Index(d.rest, func(next byte) bool { return next >= 0x80 })
		if end < 0 {
			return ErrDamaged
		}
		s.restart(d.rest[:end])
		d.rest = d.rest[end:]
		for y := top; y < min(top+lines, d.Height); y++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			if s.decodeLine(); s.failed() {
				return ErrDamaged
			}
			for _, c := range s.components {
				store(into[y*d.Width*pixelBytes+c.place*sampleBytes:], c.line[1:d.Width+1], pixelBytes, sampleBytes)
			}
		}
		if !s.exhausted() {
			return ErrDamaged
		}
	}
	return nil
}

func store(into []byte, samples []int32, stride, sampleBytes int) {
	if sampleBytes == 1 {
		for x, sample := range samples {
			into[x*stride] = byte(sample)
		}
		return
	}
	for x, sample := range samples {
		binary.LittleEndian.PutUint16(into[x*stride:], uint16(sample))
	}
}
