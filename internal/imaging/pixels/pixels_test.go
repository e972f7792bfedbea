package pixels

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"image"
	"image/jpeg"
	"math"
	"runtime"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

func grey(rows, columns, bits int) Format {
	return Format{Rows: rows, Columns: columns, Samples: 1, BitsAllocated: bits, BitsStored: bits, HighBit: bits - 1, Photometric: Monochrome2}
}

func instance(f Format, frames int) *dicom.DataSet {
	data := new(dicom.DataSet).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.7").SetText(tag.SOPInstanceUID, "2.25.1").SetInt(tag.NumberOfFrames, frames)
	f.describeIn(data)
	return data
}

func native(f Format, frames int, pixels []byte) *dicom.File {
	t := tag.PixelData
	if f.Float {
		t = tag.FloatPixelData
	}
	return &dicom.File{Data: instance(f, frames).SetBytes(t, pixels), Syntax: dicom.ExplicitLittle}
}

func compressed(f Format, syntax dicom.Syntax, frames ...[]byte) *dicom.File {
	var fragments dicom.Encapsulated
	for _, frame := range frames {
		fragments.Fragments = append(fragments.Fragments, dicom.BulkOf(frame))
	}
	return &dicom.File{Data: instance(f, len(frames)).Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Encapsulated: &fragments}), Syntax: syntax}
}

func rewritten(file *dicom.File) *dicom.File {
	var written bytes.Buffer
	Must(0, file.Write(&written))
	return Must(dicom.Read(bytes.NewReader(written.Bytes()), int64(written.Len())))
}

// values returns every sample of every frame.
func values(ctx context.Context, file *dicom.File) (all []float64) {
	im := Must(Open(ctx, file))
	frame, row := im.NewFrame(), make([]float64, im.Columns)
	for index := range im.Frames {
		Must(0, im.Read(ctx, index, frame))
		for y := range im.Rows {
			start := len(all)
			all = append(all, make([]float64, im.Columns*im.Samples)...)
			for channel := range im.Samples {
				frame.Row(row, y, channel)
				for x, value := range row {
					all[start+x*im.Samples+channel] = value
				}
			}
		}
	}
	return all
}

func TestStoredValuesAreRead(t *testing.T) {
	signed, high := grey(1, 2, 16), grey(1, 2, 16)
	signed.BitsStored, signed.HighBit, signed.Signed = 12, 11, true
	high.BitsStored = 12
	float := grey(1, 1, 32)
	float.Float = true
	rgb := Format{Rows: 1, Columns: 2, Samples: 3, BitsAllocated: 8, BitsStored: 8, HighBit: 7, Photometric: RGB}
	planar, halved := native(rgb, 1, []byte{1, 4, 2, 5, 3, 6}), native(rgb, 1, []byte{10, 20, 30, 40})
	planar.Data.SetInt(tag.PlanarConfiguration, 1)
	halved.Data.SetText(tag.PhotometricInterpretation, "YBR_FULL_422")
	bigEndian := native(grey(1, 1, 16), 1, []byte{1, 2})
	bigEndian.Syntax = dicom.ExplicitBig
	rle := append(binary.LittleEndian.AppendUint32([]byte{2, 0, 0, 0, 64, 0, 0, 0}, 66), make([]byte, 52)...)
	for name, c := range map[string]struct {
		file *dicom.File
		want []float64
	}{
		"signed, with spare bits": {native(signed, 1, []byte{0xFF, 0x0F, 0x05, 0xF0}), []float64{-1, 5}},
		"in the high bits":        {native(high, 1, []byte{0x10, 0, 0xFF, 0xFF}), []float64{1, 4095}},
		"single bits, 3 a frame":  {native(grey(1, 3, 1), 3, []byte{0b01_110_001, 1}), []float64{1, 0, 0, 0, 1, 1, 1, 0, 1}},
		"float":                   {native(float, 1, binary.LittleEndian.AppendUint32(nil, math.Float32bits(-1.5))), []float64{-1.5}},
		"planar":                  {planar, []float64{1, 2, 3, 4, 5, 6}},
		"halved chroma":           {halved, []float64{10, 30, 40, 20, 30, 40}},
		"big-endian":              {bigEndian, []float64{513}},
		"RLE":                     {compressed(grey(1, 3, 16), rleSyntax, append(rle, 0xFE, 1, 2, 7, 8, 9)), []float64{263, 264, 265}},
	} {
		if got := values(t.Context(), rewritten(c.file)); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestMaskingBlackensTheBoxInEveryFrameAndNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		f := grey(rapid.IntRange(1, 7).Draw(t, "rows"), rapid.IntRange(1, 7).Draw(t, "columns"), rapid.SampledFrom([]int{1, 8, 16, 32}).Draw(t, "bits"))
		black := []float64{0}
		if f.BitsAllocated > 1 {
			f.BitsStored = rapid.IntRange(2, f.BitsAllocated).Draw(t, "stored")
			f.HighBit = rapid.IntRange(f.BitsStored-1, f.BitsAllocated-1).Draw(t, "high")
			middle := math.Exp2(float64(f.BitsStored - 1))
			switch rapid.IntRange(0, 4).Draw(t, "model") {
			case 1:
				f.Signed, black = true, []float64{-middle}
			case 2:
				f.Photometric, black = Monochrome1, []float64{2*middle - 1}
			case 3:
				f.Photometric, f.Samples, black = RGB, 3, []float64{0, 0, 0}
			case 4:
				f.Photometric, f.Samples, black = YBRFull, 3, []float64{0, middle, middle}
			}
		}
		frames := rapid.IntRange(1, 3).Draw(t, "frames")
		size := (frames*f.Rows*f.Columns*f.Samples*f.BitsAllocated + 7) / 8
		file := native(f, frames, rapid.SliceOfN(rapid.Byte(), size, size).Draw(t, "pixels"))
		corners := rapid.SliceOfN(rapid.IntRange(-1, 8), 4, 4).Draw(t, "box")
		box, want := image.Rect(corners[0], corners[1], corners[2], corners[3]), values(t.Context(), file)
		if f.Photometric == YBRFull && f.BitsAllocated == 8 && f.BitsStored == 8 {
			black = []float64{0, 0, 0}
			for pixel := range slices.Chunk(want, 3) {
				rgb := []uint8{uint8(pixel[0]), uint8(pixel[1]), uint8(pixel[2])}
				ybrToRGB(rgb)
				copy(pixel, []float64{float64(rgb[0]), float64(rgb[1]), float64(rgb[2])})
			}
		}
		for i := range want {
			if pixel := i / f.Samples; image.Pt(pixel%f.Columns, pixel/f.Columns%f.Rows).In(box) {
				want[i] = black[i%f.Samples]
			}
		}
		Must(0, Must(Open(t.Context(), file)).Mask(t.Context(), file, []image.Rectangle{box}))
		if got := values(t.Context(), rewritten(file)); !slices.Equal(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestAPalettesBlackIsItsDarkestEntry(t *testing.T) {
	f := grey(1, 2, 8)
	f.Photometric = Palette
	file := native(f, 1, []byte{0, 3})
	for channel := range tag.Tag(3) {
		// Segmented: one discrete entry at white, then a line down to black, and one back up.
		file.Data.SetInt(tag.RedPaletteColorLookupTableDescriptor+channel, 4, 0, 16).SetBytes(tag.SegmentedRedPaletteColorLookupTableData+channel,
			Must(binary.Append(nil, binary.LittleEndian, []uint16{0, 1, 0xFFFF, 1, 2, 0, 1, 1, 0x8000})))
	}
	Must(0, Must(Open(t.Context(), file)).Mask(t.Context(), file, []image.Rectangle{image.Rect(0, 0, 1, 1)}))
	if got := values(t.Context(), rewritten(file)); !slices.Equal(got, []float64{2, 3}) {
		t.Errorf("got %v", got)
	}
}

func flatJPEG(side int) []byte {
	var stream bytes.Buffer
	Must(0, jpeg.Encode(&stream, image.NewRGBA(image.Rect(0, 0, side, side)), nil))
	return stream.Bytes()
}

func TestAMaskedJPEGSaysWhatItNowIs(t *testing.T) {
	f := Format{Rows: 16, Columns: 16, Samples: 3, BitsAllocated: 8, BitsStored: 8, HighBit: 7, Photometric: "YBR_FULL_422"}
	file := compressed(f, jpegFamily+"50", flatJPEG(16), flatJPEG(16))
	Must(0, Must(Open(t.Context(), file)).Mask(t.Context(), file, nil))
	got := rewritten(file)
	if slices.Max(values(t.Context(), got)) != 0 {
		t.Error("black is no longer black")
	}
	if got.Syntax != dicom.ExplicitLittle || got.Data.Text(tag.PhotometricInterpretation) != RGB || got.Data.PixelElement().Data().Length != 2*16*16*3 {
		t.Errorf("got %s in %s", got.Data.Text(tag.PhotometricInterpretation), got.Syntax)
	}
}

func TestAMaskedYBRImageBecomesRGB(t *testing.T) {
	file := native(Format{Rows: 1, Columns: 2, Samples: 3, BitsAllocated: 8, BitsStored: 8, HighBit: 7, Photometric: YBRFull}, 1, []byte{76, 85, 255, 76, 85, 255})
	Must(0, Must(Open(t.Context(), file)).Mask(t.Context(), file, []image.Rectangle{image.Rect(0, 0, 1, 1)}))
	got := rewritten(file)
	if model, samples := got.Data.Text(tag.PhotometricInterpretation), values(t.Context(), got); model != RGB || !slices.Equal(samples, []float64{0, 0, 0, 254, 0, 0}) {
		t.Errorf("got %v in %s", samples, model)
	}
}

func TestSingleBitsInRLEMayBePackedOrNot(t *testing.T) {
	stream := func(runs ...byte) *dicom.File {
		header := make([]byte, rleHeaderSize)
		header[0], header[4] = 1, rleHeaderSize
		return compressed(grey(2, 8, 1), rleSyntax, append(header, runs...))
	}
	want := []float64{1, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1}
	for name, file := range map[string]*dicom.File{"packed": stream(1, 0b111, 0x80, 0x80), "bytes": stream(0xFE, 1, 0xF5, 0, 0, 1)} {
		if got := values(t.Context(), file); !slices.Equal(got, want) {
			t.Errorf("%s: got %v", name, got)
		}
	}
	short := Must(Open(t.Context(), stream(0xFE, 1, 0xF9, 0)))
	if err := short.Read(t.Context(), 0, short.NewFrame()); !errors.Is(err, ErrDamaged) {
		t.Errorf("cut short: got %v", err)
	}
}

func TestAHugeClaimIsRefusedBeforeAllocation(t *testing.T) {
	hugeStream := flatJPEG(16)
	copy(hugeStream[bytes.Index(hugeStream, []byte{0xFF, jpegseg.Baseline})+5:], []byte{0xF0, 0, 0xF0, 0})
	small := Format{Rows: 16, Columns: 16, Samples: 3, BitsAllocated: 8, BitsStored: 8, HighBit: 7, Photometric: RGB}
	manyFrames := compressed(grey(4000, 4000, 16), rleSyntax, make([]byte, 64))
	manyFrames.Data.SetInt(tag.NumberOfFrames, 1<<30)
	for name, c := range map[string]struct {
		file *dicom.File
		want error
	}{
		"in the header":       {compressed(grey(65535, 65535, 16), rleSyntax, make([]byte, 64)), ErrTooLarge},
		"in frames":           {manyFrames, ErrTooLarge},
		"in the JPEG":         {compressed(small, jpegFamily+"50", hugeStream), ErrDamaged},
		"more than is stored": {native(grey(8000, 8000, 16), 1, make([]byte, 64)), ErrDamaged},
		"more than RLE gains": {compressed(grey(8000, 8000, 16), rleSyntax, make([]byte, 64)), ErrDamaged},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := Open(t.Context(), c.file)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, c.want) || allocated > 1<<20 {
			t.Errorf("%s: %v, after %d bytes", name, err, allocated)
		}
	}
}

func TestWithoutGDCMTheErrorNamesItsPackage(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	if _, err := Open(t.Context(), compressed(grey(8, 8, 8), jpegFamily+"201", []byte{0xFF, 0x4F, 0xFF, 0x51})); !errors.Is(err, ErrNoDecoder) {
		t.Errorf("got %v", err)
	}
}

// losslessSeed is a 2 by 2 frame in which each difference is 0, with a restart after each row.
var losslessSeed = slices.Concat(
	[]byte{0xFF, 0xD8, 0xFF, jpegseg.Lossless, 0, 11, 16, 0, 2, 0, 2, 1, 1, 0x11, 0, 0xFF, jpegseg.Huffman, 0, 20, 0, 1}, make([]byte, 16),
	[]byte{0xFF, jpegseg.Interval, 0, 4, 0, 2, 0xFF, jpegseg.Scan, 0, 8, 1, 1, 0, 1, 0, 0, 0x3F, 0xFF, 0xD0, 0x3F, 0xFF, 0xD9})

func TestLosslessJPEGRestarts(t *testing.T) {
	if got := values(t.Context(), compressed(grey(2, 2, 16), jpegFamily+"70", losslessSeed)); !slices.Equal(got, []float64{32768, 32768, 32768, 32768}) {
		t.Errorf("got %v", got)
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(losslessSeed, uint8(2), false, true, false)
	f.Add(flatJPEG(8), uint8(8), true, false, false)
	f.Add(append(append([]byte{1, 0, 0, 0, 64}, make([]byte, 59)...), 0xFD, 7), uint8(2), false, false, true)
	f.Fuzz(func(t *testing.T, stream []byte, side uint8, colour, wide, rle bool) {
		t.Setenv("PATH", "")
		format, syntax := grey(int(side), int(side), 8), dicom.Syntax(jpegFamily+"70")
		if wide {
			format = grey(int(side), int(side), 16)
		}
		if colour {
			format.Samples, format.Photometric = 3, RGB
		}
		if rle {
			syntax = rleSyntax
		}
		im, err := Open(t.Context(), compressed(format, syntax, stream))
		if err == nil {
			frame := im.NewFrame()
			err = im.Read(t.Context(), 0, frame)
			frame.Views(nil)
		}
		if err != nil && !IsUndecodable(err) {
			t.Errorf("bad pixels gave %v", err)
		}
	})
}

func FuzzPalette(f *testing.F) {
	f.Add([]byte{0, 0, 1, 0, 9, 9, 1, 0, 3, 0, 0, 0}, uint16(4), true, false)
	f.Fuzz(func(t *testing.T, table []byte, entries uint16, segmented, narrow bool) {
		data, first, bits := new(dicom.DataSet), tag.RedPaletteColorLookupTableData, 16
		if segmented {
			first = tag.SegmentedRedPaletteColorLookupTableData
		}
		if narrow {
			bits = 8
		}
		data.SetInt(tag.RedPaletteColorLookupTableDescriptor, int(entries), 0, bits).SetBytes(first, table).SetBytes(first+1, table).SetBytes(first+2, table)
		if p, err := readPalette(data, false); err == nil && uint16(len(p.entries)) != entries {
			t.Errorf("%d entries, want %d", len(p.entries), entries)
		}
	})
}
