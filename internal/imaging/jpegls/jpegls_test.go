package jpegls

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
	. "github.com/ringfence/ringfence/internal/testing/must"
)

// vectors are the test pattern as dcmcjpls encodes it, with these options.
// The package pixels tries many more, since that program takes DICOM files alone.
var vectors = map[string]struct{ components, precision, near int }{
	"grey.jls":    {1, 12, 0}, // +pc
	"presets.jls": {1, 16, 0}, // +t1 5 +t2 50 +t3 500 +rs 4
	"lines.jls":   {3, 8, 0},  // +il
	"near.jls":    {3, 8, 2},  // +is +en +md 2
}

var endOfImage = []byte{0xFF, jpegseg.EndOfImage}

func vector(name string) []byte { return Must(os.ReadFile("testdata/" + name)) }

func decode(ctx context.Context, stream []byte) (Header, []uint16, error) {
	h, err := ReadHeader(stream)
	if err != nil {
		return h, nil, err
	}
	samples := make([]uint16, h.Width*h.Height*h.Components)
	raw := make([]byte, 2*len(samples))
	err = Decode(ctx, stream, raw, 2)
	Must(binary.Decode(raw, binary.LittleEndian, samples))
	return h, samples, err
}

func TestVectors(t *testing.T) {
	for name, v := range vectors {
		h, samples, err := decode(t.Context(), vector(name))
		if err != nil || h != (Header{12, 9, v.components, v.precision}) {
			t.Fatalf("%s: %+v, %v", name, h, err)
		}
		for i, sample := range samples {
			want := 0
			if x, y, c := i/v.components%12, i/v.components/12, i%v.components; x >= 4 {
				want = (x*x*37 + y*101 + c*59) % (1 << v.precision)
			}
			if max(int(sample)-want, want-int(sample)) > v.near {
				t.Fatalf("%s: sample %d is %d, want %d", name, i, sample, want)
			}
		}
	}
}

// stacked repeats a vector downwards, since each restart interval is coded like an image of its own.
func stacked(name string, times int) []byte {
	stream := vector(name)
	d, _, _ := start(stream)
	head, data := stream[2:len(stream)-len(d.rest)], bytes.TrimSuffix(d.rest, endOfImage)
	head[bytes.Index(head, []byte{0xFF, jpegseg.JPEGLS})+6] *= byte(times)
	stream = slices.Concat(stream[:2], []byte{0xFF, jpegseg.Interval, 0, 4, 0, byte(d.Height)}, head, data)
	for i := range byte(times - 1) {
		stream = slices.Concat(stream, []byte{0xFF, 0xD0 + i%8}, data)
	}
	return append(stream, endOfImage...)
}

func TestRestartIntervals(t *testing.T) {
	for name := range vectors {
		_, once, _ := decode(t.Context(), vector(name))
		stream := stacked(name, 11)
		if _, got, err := decode(t.Context(), stream); err != nil || !slices.Equal(got, slices.Repeat(once, 11)) {
			t.Errorf("%s: other samples, or %v", name, err)
		}
		if _, _, err := decode(t.Context(), bytes.Replace(stream, []byte{0xFF, 0xD3}, []byte{0xFF, 0xD4}, 1)); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s, with a marker out of turn: %v", name, err)
		}
	}
}

// planar has a scan for each of three components, all of them the grey vector.
func planar() []byte {
	_, scan, _ := bytes.Cut(bytes.TrimSuffix(vector("grey.jls"), endOfImage), []byte{0xFF, jpegseg.Scan})
	stream := []byte{0xFF, jpegseg.StartOfImage, 0xFF, jpegseg.JPEGLS, 0, 17, 12, 0, 9, 0, 12, 3, 1, 0x11, 0, 2, 0x11, 0, 3, 0x11, 0}
	for id := range byte(3) {
		scan[3] = id + 1
		stream = slices.Concat(stream, []byte{0xFF, jpegseg.Scan}, scan)
	}
	return append(stream, endOfImage...)
}

func TestAScanForEachComponent(t *testing.T) {
	_, grey, _ := decode(t.Context(), vector("grey.jls"))
	var want []uint16
	for _, sample := range grey {
		want = append(want, sample, sample, sample)
	}
	if _, got, err := decode(t.Context(), planar()); err != nil || !slices.Equal(got, want) {
		t.Errorf("other samples, or %v", err)
	}
}

func TestEveryCutIsDamage(t *testing.T) {
	for i, stream := range [][]byte{vector("presets.jls"), vector("lines.jls"), vector("near.jls"), stacked("grey.jls", 2), planar()} {
		for size := range len(bytes.TrimRight(stream[:len(stream)-1], "\xFF")) {
			for _, ending := range [][]byte{nil, {0}, endOfImage} {
				_, _, err := decode(t.Context(), slices.Concat(stream[:size], ending))
				if !errors.Is(err, ErrDamaged) {
					t.Errorf("stream %d, cut to %d bytes and ended with %x: %v", i, size, ending, err)
				}
			}
		}
	}
}

func TestWhatIsNotDecodedSaysSo(t *testing.T) {
	stream := vector("lines.jls")
	changed := func(marker byte, offset int, value byte) []byte {
		changed := slices.Clone(stream)
		changed[bytes.Index(stream, []byte{0xFF, marker})+offset] = value
		return changed
	}
	for name, stream := range map[string][]byte{
		"subsampling":        changed(jpegseg.JPEGLS, 11, 0x22),
		"a mapping table":    changed(jpegseg.Scan, 6, 1),
		"a point transform":  changed(jpegseg.Scan, 13, 1),
		"a colour transform": slices.Concat(stream[:2], []byte("\xFF\xE8\x00\x07mrfx\x01"), stream[2:]),
	} {
		if _, _, err := decode(t.Context(), stream); !errors.Is(err, ErrUnsupported) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestDecodingWantsRoomAndALiveContext(t *testing.T) {
	if err := Decode(t.Context(), vector("grey.jls"), make([]byte, 100), 2); !errors.Is(err, ErrDamaged) {
		t.Errorf("with too little room: %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := decode(ctx, vector("grey.jls")); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for name := range vectors {
		f.Add(vector(name))
	}
	f.Add(stacked("grey.jls", 2))
	f.Add(planar())
	f.Fuzz(func(t *testing.T, stream []byte) {
		if h, err := ReadHeader(stream); err == nil && h.Width*h.Height > 1<<14 {
			return
		}
		h, samples, err := decode(t.Context(), stream)
		if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrUnsupported) {
			t.Fatal(err)
		}
		if err == nil && int(slices.Max(samples)) >= 1<<h.Precision {
			t.Errorf("a sample has more than %d bits", h.Precision)
		}
	})
}
