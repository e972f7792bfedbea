package jpeg2000

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// A picture's samples lie component after component.
type picture struct {
	Header
	samples []int
}

// patchwork is a picture of flat, faintly noisy and wholly random stretches.
func patchwork(h Header, seed uint64) picture {
	random, levels, p := rand.New(rand.NewPCG(seed, 0)), 1<<h.Precision, picture{h, make([]int, h.Width*h.Height*h.Components)}
	for i, base, spread := 0, 0, 1; i < len(p.samples); i++ {
		if random.IntN(4*h.Width) == 0 || i == 0 {
			base, spread = random.IntN(levels), []int{1, 1, 3, 20, levels}[random.IntN(5)]
		}
		if p.samples[i] = (base + random.IntN(spread)) % levels; h.Signed {
			p.samples[i] -= levels / 2
		}
	}
	return p
}

func (h Header) sampleBytes() int { return (h.Precision + 7) / 8 }

func (h Header) sample(raw []byte, i int) int {
	value := int(raw[i*h.sampleBytes()])
	if h.Precision > 8 {
		value = int(binary.LittleEndian.Uint16(raw[2*i:]))
	}
	if h.Signed {
		return value << (64 - h.Precision) >> (64 - h.Precision)
	}
	return value
}

func decode(ctx context.Context, stream []byte) (picture, error) {
	h, err := ReadHeader(stream)
	if err != nil {
		return picture{}, err
	}
	pixels := h.Width * h.Height
	raw, p := make([]byte, pixels*h.Components*h.sampleBytes()), picture{h, make([]int, pixels*h.Components)}
	err = Decode(ctx, stream, raw, h.sampleBytes())
	for i := range p.samples {
		p.samples[i] = h.sample(raw, i%pixels*h.Components+i/pixels)
	}
	return p, err
}

type tester interface {
	Context() context.Context
	Fatalf(format string, args ...any)
	Skipf(format string, args ...any)
}

func expect(t tester, stream []byte, want picture, tolerance int) {
	got, err := decode(t.Context(), stream)
	if err != nil || got.Header != want.Header {
		t.Fatalf("got %+v and %v, want %+v", got.Header, err, want.Header)
	}
	for i, sample := range got.samples {
		if max(sample-want.samples[i], want.samples[i]-sample) > tolerance {
			t.Fatalf("sample %d is %d, want %d", i, sample, want.samples[i])
		}
	}
}

// openJPEG runs that toolkit's programs. Where they refuse a choice of options, the test skips it.
type openJPEG struct{ encoder, decoder, dir string }

func newOpenJPEG(t *testing.T) openJPEG {
	return openJPEG{testenv.Program(t, "opj_compress"), testenv.Program(t, "opj_decompress"), t.TempDir()}
}

func (o openJPEG) run(t tester, program string, input []byte, from, to string, options ...string) []byte {
	from, to = filepath.Join(o.dir, from), filepath.Join(o.dir, to)
	Must(0, os.WriteFile(from, input, 0o600))
	if said, err := exec.CommandContext(t.Context(), program, append(options, "-i", from, "-o", to)...).CombinedOutput(); err != nil {
		t.Skipf("%v: %v: %s", options, err, said)
	}
	return Must(os.ReadFile(to))
}

// encode takes what follows the depth in the toolkit's -F option, and then its other options.
func (o openJPEG) encode(t tester, p picture, name, sampling, options string) []byte {
	var raw []byte
	for _, sample := range p.samples {
		raw = binary.LittleEndian.AppendUint16(raw, uint16(sample))[:len(raw)+p.sampleBytes()]
	}
	format := fmt.Sprintf("-F %d,%d,%d,%d,%s%s ", p.Width, p.Height, p.Components, p.Precision, map[bool]string{false: "u", true: "s"}[p.Signed], cmp.Or(sampling, "@1x1"))
	return o.run(t, o.encoder, raw, "in.rawl", name, strings.Fields(format+options)...)
}

// decode leaves out the boxes, from which the toolkit would convert colours.
func (o openJPEG) decode(t tester, h Header, stream []byte) picture {
	raw, p := o.run(t, o.decoder, Must(unbox(stream)), "in.j2k", "out.rawl"), picture{Header: h}
	for i := range len(raw) / h.sampleBytes() {
		p.samples = append(p.samples, h.sample(raw, i))
	}
	return p
}

func drawOptions(t *rapid.T, h Header) (options string, truncated bool) {
	number := func(name string, low, high int) int {
		return low + int(rapid.Uint64().Draw(t, name)%uint64(high-low+1))
	}
	maybe := func(option string, args ...any) bool {
		chosen := rapid.Bool().Draw(t, option)
		if chosen {
			options += " " + fmt.Sprintf(option, args...)
		}
		return chosen
	}
	resolutions, orders := number("resolutions", 1, 5), []string{"LRCP", "RLCP", "RPCL", "PCRL", "CPRL"}
	options = fmt.Sprintf("-n %d -p %s -M %d", resolutions, orders[number("order", 0, 4)], number("style", 0, 63))
	maybe("-b %d,%d", 4<<number("block width", 0, 5), 4<<number("block height", 0, 3))
	maybe("-c [%d,%d]", 1<<(resolutions+number("precinct width", 0, 3)), 1<<(resolutions+number("precinct height", 0, 3)))
	x, y := number("x", 0, 15), number("y", 0, 15)
	if offset := maybe("-d %d,%d", x, y); maybe("-t %d,%d", number("tile width", 16, 70), number("tile height", 16, 70)) && offset {
		maybe("-T %d,%d", x/2, y/3)
	}
	maybe("-TP %c", "RLC"[number("parts", 0, 2)])
	maybe("-SOP")
	maybe("-EPH")
	maybe("-PLT")
	if h.Components == 3 {
		maybe("-mct 0")
	}
	maybe("-I")
	truncated = !maybe("-r 40,9,3,1") && !strings.Contains(options, "-t ") && maybe("-r 12,4")
	return options, truncated
}

func TestWhatOpenJPEGEncodes(t *testing.T) {
	o := newOpenJPEG(t)
	rapid.Check(t, func(t *rapid.T) {
		h := Header{
			Width: rapid.IntRange(16, 150).Draw(t, "width"), Height: rapid.IntRange(16, 100).Draw(t, "height"),
			Components: rapid.SampledFrom([]int{1, 3}).Draw(t, "components"), Precision: 17 - rapid.IntRange(1, 16).Draw(t, "bits"), Signed: rapid.Bool().Draw(t, "signed"),
		}
		source, name := patchwork(h, rapid.Uint64().Draw(t, "seed")), rapid.SampledFrom([]string{"a.j2k", "a.jp2"}).Draw(t, "container")
		options, truncated := drawOptions(t, h)
		t.Log(options)
		stream, tolerance := o.encode(t, source, name, "", options), 0
		if strings.Contains(options, "-I") {
			tolerance = max(1, 1<<h.Precision>>13) // OpenJPEG's high-pass gain is off by 3 parts in 100,000
		}
		want := o.decode(t, h, stream)
		if !truncated && !slices.EqualFunc(want.samples, source.samples, func(a, b int) bool { return max(a-b, b-a) <= 4*tolerance }) {
			t.Skip("OpenJPEG does not read back what it wrote, as happens with some tiles")
		}
		expect(t, stream, want, tolerance)
	})
}

var colour = Header{Width: 70, Height: 50, Components: 3, Precision: 8}

func TestRarerOptions(t *testing.T) {
	o := newOpenJPEG(t)
	for name, c := range map[string]struct {
		Header
		options string
	}{
		"one pixel":        {Header{Width: 1, Height: 1, Components: 1, Precision: 8}, "-n 1"},
		"slivers of tiles": {colour, "-n 4 -t 23,24 -d 22,23"},
		"progressions":     {colour, "-n 4 -r 9,3,1 -c [16,16] -POC T1=0,0,3,2,3,CPRL/T1=2,0,3,4,1,RLCP/T1=2,1,3,4,3,PCRL"},
		"a region's shift": {colour, "-n 3 -ROI c=1,U=7"},
		"several workers":  {Header{Width: 1100, Height: 130, Components: 1, Precision: 12}, ""},
		"a tile each":      {Header{Width: 400, Height: 200, Components: 1, Precision: 12}, "-n 3 -t 32,32"},
	} {
		t.Run(name, func(t *testing.T) {
			want := patchwork(c.Header, 1)
			expect(t, o.encode(t, want, "a.j2k", "", c.options), want, 0)
		})
	}
}

func TestSubsampledComponentsAreRepeated(t *testing.T) {
	o, source := newOpenJPEG(t), patchwork(colour, 1)
	want, pixels := picture{colour, slices.Clone(source.samples)}, colour.Width*colour.Height
	for i := range pixels {
		x, y := i%colour.Width, i/colour.Width
		want.samples[pixels+i] = source.samples[pixels+y*colour.Width/2+x/2]
		want.samples[2*pixels+i] = source.samples[pixels+pixels/2+y/2*colour.Width/2+x/2]
	}
	for _, order := range []string{"LRCP", "RPCL", "PCRL", "CPRL"} {
		expect(t, o.encode(t, source, "a.j2k", "@1x1:2x1:2x2", "-mct 0 -n 3 -c [16,16] -t 32,32 -p "+order), want, 0)
	}
}

func marked(marker byte, body ...[]byte) []byte {
	joined := slices.Concat(body...)
	return append(binary.BigEndian.AppendUint16([]byte{0xFF, marker}, uint16(2+len(joined))), joined...)
}

// A dissected stream has one tile. It is for the layouts that the toolkit reads and does not write.
type dissected struct{ size, coding, quantization, data []byte }

func dissect(stream []byte) dissected {
	c := Must(readMainHeader(stream))
	body := func(marker byte) []byte {
		at := bytes.Index(stream, []byte{0xFF, marker}) + 2
		return slices.Clone(stream[at+2 : at+word(stream[at:])])
	}
	return dissected{body(markSIZ), body(markCOD), body(markQCD), Must(c.readTiles())[0].data}
}

func (d dissected) header() []byte {
	return slices.Concat(marked(markCOD, d.coding), marked(markQCD, d.quantization))
}

// assemble gives the tile no length, so that it runs to the end.
func (d dissected) assemble(main, tile, data []byte) []byte {
	return slices.Concat([]byte{0xFF, markSOC}, marked(markSIZ, d.size), main, marked(markSOT, make([]byte, 8)), tile, []byte{0xFF, markSOD}, data, []byte{0xFF, markEOC})
}

func TestPacketHeadersMayBePackedElsewhere(t *testing.T) {
	want := patchwork(colour, 1)
	d := dissect(newOpenJPEG(t).encode(t, want, "a.j2k", "", "-n 3 -r 9,1 -SOP -EPH"))
	var headers, bodies []byte
	for _, packet := range bytes.Split(d.data, []byte{0xFF, markSOP, 0, 4})[1:] {
		end := 4 + bytes.Index(packet[2:], []byte{0xFF, markEPH})
		headers, bodies = append(headers, packet[2:end]...), slices.Concat(bodies, marked(markSOP, packet[:2]), packet[end:])
	}
	split := func(marker byte, all []byte) []byte {
		return slices.Concat(marked(marker, []byte{1}, all[9:]), marked(marker, []byte{0}, all[:9]))
	}
	expect(t, d.assemble(d.header(), split(markPPT, headers), bodies), want, 0)
	counted := append(binary.BigEndian.AppendUint32(nil, uint32(len(headers))), headers...)
	expect(t, d.assemble(append(d.header(), split(markPPM, counted)...), nil, bodies), want, 0)
}

func TestTheNarrowerParametersWin(t *testing.T) {
	o, want := newOpenJPEG(t), patchwork(Header{Width: 40, Height: 40, Components: 1, Precision: 8}, 1)
	right, wrong := dissect(o.encode(t, want, "a.j2k", "", "-n 3")), dissect(o.encode(t, want, "a.j2k", "", "-n 2 -I -b 8,8"))
	own := func(d dissected) []byte {
		return slices.Concat(marked(markCOC, []byte{0, 0}, d.coding[5:]), marked(markQCC, []byte{0}, d.quantization))
	}
	expect(t, right.assemble(append(own(right), wrong.header()...), nil, right.data), want, 0)
	expect(t, right.assemble(append(own(wrong), wrong.header()...), right.header(), right.data), want, 0)
	expect(t, right.assemble(wrong.header(), append(own(right), wrong.header()...), right.data), want, 0)
}

func TestDerivedStepSizes(t *testing.T) {
	o := newOpenJPEG(t)
	d := dissect(o.encode(t, patchwork(colour, 1), "a.j2k", "", "-n 4 -I -r 5"))
	d.quantization = []byte{d.quantization[0]&^31 | 1, d.quantization[1] + 8, d.quantization[2]}
	stream := d.assemble(d.header(), nil, d.data)
	expect(t, stream, o.decode(t, colour, stream), 1)
}
