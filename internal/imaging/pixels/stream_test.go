package pixels

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// streams returns each frame of a compressed file.
func streams(file *dicom.File) (all [][]byte) {
	im := describe(file.Data)
	for _, fragments := range Must(SplitFrames(file.Data.PixelElement().Encapsulated, im.Frames))[:im.Frames] {
		all = append(all, Must(im.readStream(nil, fragments)))
	}
	return all
}

// expectAsGDCM compares the format and samples of each frame, and hides GDCM from our side.
func expectAsGDCM(t *testing.T, file *dicom.File, tolerance float64) {
	var answers []*Frame
	for _, stream := range streams(file) {
		im, err := runGDCM(t.Context(), describe(file.Data).Format, file.Syntax, stream)
		if err != nil {
			expectRefused(t, file, len(answers))
			return
		}
		answers = append(answers, im.NewFrame())
		Must(0, im.Read(t.Context(), 0, answers[len(answers)-1]))
	}
	t.Setenv("PATH", "")
	im, err := Open(t.Context(), file)
	if err != nil {
		t.Fatal(err)
	}
	frame, ours, theirs := im.NewFrame(), make([]float64, im.Columns), make([]float64, im.Columns)
	for index, answer := range answers {
		if err := im.Read(t.Context(), index, frame); err != nil || im.Format != answer.Format {
			t.Fatalf("frame %d: got %+v and %v, want %+v", index, im.Format, err, answer.Format)
		}
		for line := range im.Rows * im.Samples {
			frame.Row(ours, line/im.Samples, line%im.Samples)
			answer.Row(theirs, line/im.Samples, line%im.Samples)
			if !slices.EqualFunc(ours, theirs, func(a, b float64) bool { return math.Abs(a-b) <= tolerance }) {
				t.Fatalf("frame %d differs in row %d", index, line/im.Samples)
			}
		}
	}
}

func expectRefused(t *testing.T, file *dicom.File, index int) {
	t.Setenv("PATH", "")
	im, err := Open(t.Context(), file)
	if err == nil {
		err = im.Read(t.Context(), index, im.NewFrame())
	}
	if err == nil {
		t.Errorf("frame %d was decoded, which GDCM cannot do", index)
	}
}

// patchwork is an image of flat, faintly noisy and wholly random stretches.
func patchwork(f Format, seed uint64) *dicom.File {
	random, levels := rand.New(rand.NewPCG(seed, 0)), 1<<f.BitsStored
	var data []byte
	for base, spread := 0, 1; len(data) < f.frameBytes(); {
		if random.IntN(2*f.Columns+8) == 0 || data == nil {
			base, spread = random.IntN(levels), []int{1, 1, 3, 20, levels}[random.IntN(5)]
		}
		value := (base + random.IntN(spread)) % levels
		if f.Signed {
			value -= levels / 2
		}
		data = binary.LittleEndian.AppendUint16(data, uint16(value))[:len(data)+f.sampleBytes()]
	}
	return native(f, 1, data)
}

// convert runs a toolkit's converter on a file.
func convert(ctx context.Context, dir string, file *dicom.File, program string, options ...string) (*dicom.File, error) {
	var written bytes.Buffer
	Must(0, file.Write(&written))
	in, out := filepath.Join(dir, "in"), filepath.Join(dir, "out")
	Must(0, os.WriteFile(in, written.Bytes(), 0o600))
	if said, err := exec.CommandContext(ctx, program, append(options, in, out)...).CombinedOutput(); err != nil {
		return nil, fmt.Errorf("%s %v: %w: %s", program, options, err, said)
	}
	return readFile(out)
}

func TestJPEGLSFromDCMTKDecodesAsDCMTKDoes(t *testing.T) {
	encoder, decoder, dir := testenv.Program(t, "dcmcjpls"), testenv.Program(t, "dcmdjpls"), t.TempDir()
	t.Setenv("PATH", "")
	rapid.Check(t, func(t *rapid.T) {
		bits := rapid.IntRange(2, 16).Draw(t, "bits")
		f := grey(rapid.IntRange(4, 60).Draw(t, "rows"), rapid.IntRange(1, 200).Draw(t, "columns"), (bits+7)&^7)
		f.BitsStored, f.HighBit = bits, bits-1
		options := []string{"+pc"} // codes the stored bits alone
		if interleave := rapid.SampledFrom([]string{"", "+il", "+is", "+in"}).Draw(t, "interleave"); interleave != "" {
			f.Samples, f.Photometric, options = 3, RGB, append(options, interleave)
		}
		near := rapid.IntRange(0, min(1<<bits/8, 9)).Draw(t, "near")
		if near > 0 {
			options = append(options, "+en", "+md", strconv.Itoa(near))
		}
		// Under 8 bits, DCMTK's default thresholds are not the standard's.
		if bits < 8 || rapid.Bool().Draw(t, "presets") {
			threshold := near
			for _, option := range []string{"+t1", "+t2", "+t3"} {
				threshold = min(threshold+rapid.IntRange(1, 30).Draw(t, option), 1<<bits-1)
				options = append(options, option, strconv.Itoa(threshold))
			}
			if !slices.Contains(options, "+is") { // where DCMTK fails with a reset of our choice
				options = append(options, "+rs", strconv.Itoa(rapid.IntRange(3, 127).Draw(t, "reset")))
			}
		}
		encoded, err := convert(t.Context(), dir, patchwork(f, rapid.Uint64().Draw(t, "seed")), encoder, options...)
		var want *dicom.File
		if err == nil {
			want, err = convert(t.Context(), dir, encoded, decoder)
		}
		if err != nil {
			t.Skip(err) // DCMTK fails on some small or noisy images
		}
		if !slices.Equal(values(t.Context(), encoded), values(t.Context(), want)) {
			t.Fatal("the samples differ")
		}
	})
}

func TestAHeaderThatContradictsItsStreamIsReadAsGDCMReadsIt(t *testing.T) {
	encoder, dir := testenv.Program(t, gdcmProgram), t.TempDir()
	depth := func(allocated, stored int, signed bool) Format {
		f := grey(40, 36, allocated)
		f.BitsStored, f.HighBit, f.Signed = stored, stored-1, signed
		return f
	}
	colour := func(model string) Format {
		f := grey(40, 36, 8)
		f.Samples, f.Photometric = 3, model
		return f
	}
	wide := []Format{depth(16, 16, false), depth(16, 16, true), depth(16, 9, false), depth(16, 9, true)}
	for option, cases := range map[string]map[Format][]Format{
		"--jpegls": {depth(16, 12, false): wide, colour(RGB): {colour(YBRFull), colour("YBR_FULL_422"), colour("YBR_RCT")}},
		"--j2k": {
			depth(16, 12, false): append(wide, depth(8, 8, true)), depth(16, 12, true): append(wide, depth(8, 8, false)), depth(8, 8, false): wide,
			colour(RGB): {colour(YBRFull), colour("YBR_FULL_422"), colour("YBR_RCT"), colour("YBR_ICT")},
		},
	} {
		for actual, claims := range cases {
			encoded := Must(convert(t.Context(), dir, patchwork(actual, 1), encoder, option))
			for _, claim := range claims {
				t.Run(fmt.Sprint(option, actual, claim), func(t *testing.T) {
					expectAsGDCM(t, compressed(claim, encoded.Syntax, streams(encoded)...), 0)
				})
			}
		}
	}
}

func TestACutOrMisdescribedStreamIsDamaged(t *testing.T) {
	encoder, f := testenv.Program(t, gdcmProgram), grey(40, 36, 8)
	for _, option := range []string{"--jpegls", "--j2k"} {
		encoded := Must(convert(t.Context(), t.TempDir(), patchwork(f, 1), encoder, option))
		stream := streams(encoded)[0]
		im := Must(Open(t.Context(), compressed(f, encoded.Syntax, stream, append(slices.Clone(stream[:len(stream)-9]), 0xFF, 0xD9))))
		if whole, cut := im.Read(t.Context(), 0, im.NewFrame()), im.Read(t.Context(), 1, im.NewFrame()); whole != nil || !errors.Is(cut, ErrDamaged) {
			t.Errorf("%s: the whole frame gave %v, and the cut one %v", option, whole, cut)
		}
		if _, err := Open(t.Context(), compressed(grey(36, 40, 8), encoded.Syntax, stream)); !errors.Is(err, ErrDamaged) {
			t.Errorf("%s: another size gave %v", option, err)
		}
	}
}

func TestAFrameWithAnOptionThatIsNotOursGoesToGDCM(t *testing.T) {
	f := grey(40, 36, 8)
	plain := patchwork(f, 1)
	encoded := Must(convert(t.Context(), t.TempDir(), plain, testenv.Program(t, gdcmProgram), "--j2k"))
	stream := streams(encoded)[0]
	extended := slices.Clone(stream)
	extended[6] |= 0x80 // claims the extensions of Part 2
	want := slices.Repeat(values(t.Context(), plain), 2)
	files := []*dicom.File{compressed(f, encoded.Syntax, stream, extended), compressed(f, encoded.Syntax, extended, stream)}
	for i, file := range files {
		if !slices.Equal(values(t.Context(), file), want) {
			t.Errorf("order %d: the samples differ", i)
		}
	}
	t.Setenv("PATH", "")
	im := Must(Open(t.Context(), files[0]))
	if err := im.Read(t.Context(), 1, im.NewFrame()); !errors.Is(err, ErrNoDecoder) {
		t.Errorf("without GDCM: %v", err)
	}
}
