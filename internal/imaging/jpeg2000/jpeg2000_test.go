package jpeg2000

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"runtime"
	"slices"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// vectors are the test pattern as opj_compress encodes it, with these options.
var vectors = map[string]struct{ components, precision, tolerance int }{
	"grey.j2k":   {1, 12, 0}, // -n 3
	"styles.j2k": {1, 16, 0}, // -n 2 -M 63 -b 4,4 -SOP -EPH
	"tiles.jp2":  {3, 8, 0},  // -n 2 -t 8,8 -c [4,4] -p RPCL -r 2,1 -TP R
	"lossy.j2k":  {3, 8, 2},  // -n 3 -I
}

func vector(name string) []byte { return Must(os.ReadFile("testdata/" + name)) }

func TestVectors(t *testing.T) {
	for name, v := range vectors {
		t.Run(name, func(t *testing.T) {
			want := picture{Header{Width: 12, Height: 9, Components: v.components, Precision: v.precision}, make([]int, 12*9*v.components)}
			for i := range want.samples {
				if x, y, c := i%12, i/12%9, i/12/9; x >= 4 {
					want.samples[i] = (x*x*37 + y*101 + c*59) % (1 << v.precision)
				}
			}
			expect(t, vector(name), want, v.tolerance)
		})
	}
}

func TestEveryCutIsDamage(t *testing.T) {
	for name := range vectors {
		stream := vector(name)
		for size := range len(stream) - 2 {
			for _, ending := range [][]byte{nil, {0}, {0xFF, markEOC}} {
				if _, err := decode(t.Context(), slices.Concat(stream[:size], ending)); !errors.Is(err, ErrDamaged) {
					t.Errorf("%s, cut to %d bytes and ended with %x: %v", name, size, ending, err)
				}
			}
		}
	}
	// Here no length gives the cut away.
	d := dissect(vector("grey.j2k"))
	for size := range d.data {
		if _, err := decode(t.Context(), d.assemble(d.header(), nil, d.data[:size])); !errors.Is(err, ErrDamaged) {
			t.Errorf("%d bytes of packets: %v", size, err)
		}
	}
}

func TestWhatIsNotDecodedSaysSo(t *testing.T) {
	changed := func(change func(d *dissected)) []byte {
		d := dissect(vector("lossy.j2k"))
		change(&d)
		return d.assemble(d.header(), nil, d.data)
	}
	d := dissect(vector("grey.j2k"))
	for name, stream := range map[string][]byte{
		"Part 2":                 changed(func(d *dissected) { d.size[0] = 0x80 }),
		"high-throughput blocks": changed(func(d *dissected) { d.coding[8] = 0x40 }),
		"unequal depths":         changed(func(d *dissected) { d.size[39]-- }),
		"an unknown segment":     d.assemble(d.header(), marked(0x74, []byte{0}), d.data),
		"a palette":              []byte(jp2Signature + "\x00\x00\x00\x10jp2h\x00\x00\x00\x08pclr"),
		"swapped channels":       []byte(jp2Signature + "\x00\x00\x00\x10cdef\x00\x01\x00\x00\x00\x00\x00\x03"),
	} {
		if _, err := decode(t.Context(), stream); !errors.Is(err, ErrUnsupported) {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestAHugeClaimCostsLittle(t *testing.T) {
	const side = 8192
	into := make([]byte, 2*side*side)
	for name, change := range map[string]func(d *dissected){
		"more than the room": func(d *dissected) { d.size[2], d.size[18] = 0x7F, 0x7F },
		"many tiles":         func(d *dissected) { d.size[20], d.size[21], d.size[24], d.size[25] = 0, 64, 0, 64 },
		"many precincts":     func(d *dissected) { d.coding[0], d.coding = 1, append(d.coding, 0, 0x11, 0x11) },
		"many blocks":        func(d *dissected) { d.coding[6], d.coding[7] = 0, 0 },
		"many layers":        func(d *dissected) { d.coding[2] = 0xFF },
	} {
		d := dissect(vector("grey.j2k"))
		for _, at := range []int{2, 6, 18, 22} {
			binary.BigEndian.PutUint32(d.size[at:], side)
		}
		change(&d)
		stream := d.assemble(d.header(), nil, []byte{0x80, 0x80, 0x80})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		err := Decode(t.Context(), stream, into, 2)
		runtime.ReadMemStats(&after)
		if allocated := after.TotalAlloc - before.TotalAlloc; err == nil || allocated > 16<<20 {
			t.Errorf("%s: %v, after %d bytes", name, err, allocated)
		}
	}
}

func TestPassesWithoutBytesAreRefused(t *testing.T) {
	const side, blocks = 8192, 8192 * 8192 / 64 / 64
	d := dissect(vector("grey.j2k"))
	for _, at := range []int{2, 6, 18, 22} {
		binary.BigEndian.PutUint32(d.size[at:], side)
	}
	// One resolution, with a precinct for each block and 30 bit-planes.
	d.coding[0], d.coding[5], d.coding, d.quantization = 1, 0, append(d.coding, 0x66), []byte{1 << 5, 30 << 3}
	packet := []byte{0xFF, 0x7B, 0x30, 0, 0} // claims all 88 passes in no bytes
	stream := d.assemble(d.header(), nil, slices.Repeat(packet, blocks))
	if err := Decode(t.Context(), stream, make([]byte, 2*side*side), 2); !errors.Is(err, ErrUnsupported) {
		t.Errorf("got %v", err)
	}
}

func TestDecodingEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := decode(ctx, vector("grey.j2k")); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func FuzzDecode(f *testing.F) {
	for name := range vectors {
		f.Add(vector(name))
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		if h, err := ReadHeader(stream); err == nil && h.Width > 1<<14/h.Height {
			return
		}
		p, err := decode(t.Context(), stream)
		if err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, ErrUnsupported) {
			t.Fatal(err)
		}
		if err == nil && slices.Max(p.samples) >= 1<<p.Precision {
			t.Errorf("a sample has more than %d bits", p.Precision)
		}
	})
}
