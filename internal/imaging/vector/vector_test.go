package vector

import (
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func inPlainGo(run func()) {
	defer func(was bool) { accelerated = was }(accelerated)
	accelerated = false
	run()
}

var sample = rapid.OneOf(rapid.Int16(), rapid.SampledFrom([]int16{math.MinInt16, math.MaxInt16, -1, 0}))

// rowOf is noise, or a few values at random or in turn, at any alignment.
func rowOf(r *rapid.T, width int, few []int16) []int16 {
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(r, "seed"), 0))
	kind, skew := random.IntN(3), random.IntN(block)
	row := make([]int16, skew+width+block)
	for i := range row {
		row[i] = [...]int16{int16(random.Uint32()), few[random.IntN(len(few))], few[i%len(few)]}[kind]
	}
	return row[skew:][:width]
}

func TestKernelsAgreeWithPlainGo(t *testing.T) {
	if !accelerated {
		t.Skip("needs a processor with AVX2 or NEON")
	}
	var finder RunFinder
	rapid.Check(t, func(r *rapid.T) {
		width := rapid.OneOf(rapid.IntRange(0, 200), rapid.IntRange(longest-20, 2*longest+40)).Draw(r, "width")
		few := rapid.SliceOfN(sample, 1, 5).Draw(r, "values")
		near := rapid.OneOf(sample, rapid.SampledFrom(few))
		above, row, below := rowOf(r, width, few), rowOf(r, width, few), rowOf(r, width, few)
		limits := Limits(rapid.SliceOfN(near, 4, 4).Draw(r, "limits"))
		layout := Layout{Bytes: rapid.IntRange(1, 2).Draw(r, "bytes"), Signed: rapid.Bool().Draw(r, "signed")}
		layout.BitsStored = rapid.IntRange(1, 8*layout.Bytes).Draw(r, "bits")
		layout.HighBit = rapid.IntRange(layout.BitsStored-1, 8*layout.Bytes-1).Draw(r, "high bit")
		wordSize := rapid.IntRange(1, 8).Draw(r, "word")
		var raw []byte
		for _, word := range row {
			raw = append(raw, byte(word), byte(word>>8))
		}
		all := func(finder *RunFinder) map[string]any {
			// Whatever is written past the end shows in the spare block.
			unpacked, swapped := make([]int16, width+block), append(slices.Clone(raw), raw[:min(len(raw), 2*block)]...)
			layout.Unpack(unpacked[:width], raw)
			SwapBytes(swapped[:len(raw)], wordSize)
			gradient, ripple := Texture(above, row, below)
			marks := make([]uint32, width/block+2)
			Steps(marks, row, below, Span{limits[0], limits[1]}, limits[2]&math.MaxInt16)
			return map[string]any{
				"Unpack": unpacked, "SwapBytes": swapped, "Texture": [2]int64{gradient, ripple},
				"Sum": [2]Sums{Sum(row, Nothing), Sum(row, Span{limits[0], limits[1]})}, "Count": Count(row, limits[2], limits[3]),
				"Runs": append([]Run{}, finder.Runs(row, &limits)...), "Steps": marks,
			}
		}
		got := all(&finder)
		inPlainGo(func() {
			for name, want := range all(new(RunFinder)) {
				if !reflect.DeepEqual(got[name], want) {
					r.Errorf("%s differs", name)
				}
			}
		})
	})
}

func TestKernelsAtTheirExtremes(t *testing.T) {
	const width, step = 1 << 18, 1<<16 - 1
	check := func() {
		lowest := slices.Repeat([]int16{math.MinInt16}, width)
		if got := Sum(lowest, Nothing); got != (Sums{width, -width << 15, width << 30, math.MinInt16, math.MinInt16}) {
			t.Errorf("the lowest samples sum to %+v", got)
		}
		if got := Count(lowest, 0, math.MinInt16); got != width {
			t.Errorf("counted %d", got)
		}
		board := slices.Repeat([]int16{math.MinInt16, math.MaxInt16}, width)
		if gradient, ripple := Texture(board[1:], board[:width], board[1:]); gradient != 0 || ripple != (width-2)*8*step {
			t.Errorf("a chessboard has the texture %d, %d", gradient, ripple)
		}
		stripes := slices.Repeat([]int16{math.MinInt16, math.MinInt16, math.MaxInt16, math.MaxInt16}, width)
		if gradient, _ := Texture(stripes[2:], stripes[:width], stripes); gradient != (width-2)*2*step*step {
			t.Errorf("stripes have the gradient %d", gradient)
		}
		got := new(RunFinder).Runs(append(lowest, 5, 6, 7, 8), &Limits{0, 5, 7, math.MaxInt16})
		if !slices.Equal(got, []Run{{width, 0}, {1, 1}, {2, 2}, {1, 3}}) {
			t.Errorf("the runs are %v", got)
		}
		marks, stroke := make([]uint32, 2), make([]int16, 2*block)
		stroke[5], stroke[20], stroke[26] = 900, 900, 40
		if Steps(marks, stroke[:30], stroke[2:], Span{0, 100}, 50); !slices.Equal(marks, []uint32{1<<3 | 1<<21, 1<<2 | 1<<20}) {
			t.Errorf("the steps are %x", marks)
		}
		for layout, want := range map[Layout]int{
			{2, 16, 15, false}: 0x9ABC, {2, 16, 15, true}: 0x9ABC - 0x10000, {2, 12, 11, true}: 0xABC - 0x1000,
			{2, 12, 15, false}: 0x9AB, {1, 8, 7, true}: 0xBC - 0x100, {1, 4, 5, false}: 0xF,
		} {
			samples := make([]int16, block)
			if layout.Unpack(samples, slices.Repeat([]byte{0xBC, 0x9A}, block)); int(samples[0])+layout.Offset() != want {
				t.Errorf("%+v gives %d, want %d", layout, samples[0], want)
			}
		}
	}
	check()
	inPlainGo(check)
}

func TestTheArm64CodeUnderEmulation(t *testing.T) {
	if runtime.GOARCH == "arm64" {
		TestKernelsAgreeWithPlainGo(t)
		return
	}
	qemu, binary := testenv.Program(t, "qemu-aarch64"), filepath.Join(t.TempDir(), "vector.test")
	build := exec.CommandContext(t.Context(), testenv.Program(t, "go"), "test", "-c", "-vet=asmdecl", "-o", binary)
	build.Env = append(os.Environ(), "GOOS=linux", "GOARCH=arm64", "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	output, err := exec.CommandContext(t.Context(), qemu, binary, "-test.v", "-test.run=^TestKernels", "-rapid.nofailfile").CombinedOutput()
	if err != nil || !strings.Contains(string(output), "--- PASS: TestKernelsAgreeWithPlainGo") {
		t.Fatalf("%v\n%s", err, output)
	}
}

// BenchmarkKernels takes a slice of 512 by 512 a row at a time. It has about 16,000 runs.
func BenchmarkKernels(b *testing.B) {
	const side = 512
	random, samples := rand.New(rand.NewPCG(1, 2)), make([]int16, side*side)
	for i := 1; i < len(samples); i++ {
		if samples[i] = samples[i-1]; random.IntN(13) == 0 {
			samples[i] = int16(random.IntN(500))
		}
	}
	row := func(y int) []int16 { return samples[y%side*side:][:side] }
	raw, into, finder := make([]byte, 2*side*side), make([]int16, side), new(RunFinder)
	for _, kernel := range []struct {
		name string
		run  func(y int)
	}{
		{"Copy", func(y int) { copy(into, row(y)) }},
		{"Unpack", func(y int) { Layout{2, 12, 11, true}.Unpack(into, raw[2*side*y:]) }},
		{"SwapBytes", func(y int) { SwapBytes(raw[2*side*y:][:2*side], 2) }},
		{"Sum", func(y int) { Sum(row(y), Span{0, 9}) }},
		{"Count", func(y int) { Count(row(y), 0, 9) }},
		{"Texture", func(y int) { Texture(row(y), row(y+1), row(y+2)) }},
		{"Runs", func(y int) { finder.Runs(row(y), &Limits{100, 200, 300, 400}) }},
	} {
		slice := func(b *testing.B) {
			b.SetBytes(2 * side * side)
			for b.Loop() {
				for y := range side {
					kernel.run(y)
				}
			}
		}
		if b.Run(kernel.name, slice); kernel.name != "Copy" {
			inPlainGo(func() { b.Run(kernel.name+"InPlainGo", slice) })
		}
	}
}
