package pixels

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

func readFile(path string) (*dicom.File, error) {
	content := Must(os.ReadFile(path))
	return dicom.Read(bytes.NewReader(content), int64(len(content)))
}

func decodes(t testing.TB, file *dicom.File) bool {
	im, err := Open(t.Context(), file)
	if err != nil {
		return false
	}
	frame := im.NewFrame()
	for index := range im.Frames {
		if im.Read(t.Context(), index, frame) != nil {
			return false
		}
	}
	return true
}

// worstDifference compares our samples with a toolkit's, every step-th one.
func worstDifference(ours []float64, theirs []byte, step int) (worst float64) {
	if len(theirs) != 8*len(ours) {
		return math.Inf(1)
	}
	for i := 0; i < len(ours); i += step {
		if difference := math.Abs(ours[i] - math.Float64frombits(binary.LittleEndian.Uint64(theirs[8*i:]))); difference > worst {
			worst = difference
		}
	}
	return worst
}

func TestCorpusPixelsEqualThoseOfPydicomOrGDCM(t *testing.T) {
	corpus, python := testenv.Shared(t, "corpus"), testenv.Python(t, "pydicom", "numpy", "PIL")
	testenv.Program(t, gdcmProgram)
	var paths []string
	Must(0, filepath.WalkDir(corpus, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			if file, err := readFile(path); err == nil && decodes(t, file) {
				paths = append(paths, path)
			}
		}
		return err
	}))
	var compared int
	// In batches, since the answers take eight bytes a sample.
	for batch := range slices.Chunk(paths, 40) {
		dir := t.TempDir()
		if out, err := exec.CommandContext(t.Context(), python, append([]string{"-B", "testdata/decode.py", dir}, batch...)...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, out)
		}
		for i, path := range batch {
			if compare(t, path, Must(filepath.Glob(fmt.Sprintf("%s/%d.[pg]*", dir, i)))) {
				compared++
			}
		}
		Must(0, os.RemoveAll(dir))
	}
	t.Logf("%d images decoded, and %d of them compared", len(paths), compared)
	if 10*compared < 9*len(paths) || compared == 0 {
		t.Error("too few were compared")
	}
}

func compare(t *testing.T, path string, answers []string) (compared bool) {
	if len(answers) == 0 {
		t.Logf("neither toolkit decodes %s", filepath.Base(path))
		return false
	}
	file := Must(readFile(path))
	lossy := slices.Contains([]string{"50", "51", "81", "91"}, strings.TrimPrefix(string(file.Syntax), jpegFamily))
	step := 1
	if samples, _ := file.Data.Int(tag.SamplesPerPixel); lossy && samples == 3 && !hasStreamDecoder(file) {
		im := Must(Open(t.Context(), file))
		header, _ := readJPEGHeader(im.Format, Must(im.readStream(nil, Must(SplitFrames(file.Data.PixelElement().Encapsulated, im.Frames))[0])))
		if header.subsampled() {
			step = 3 // luma alone, since decoders differ in how they upsample chroma
		}
	}
	ours, best := values(t.Context(), file), math.Inf(1)
	for _, answer := range answers {
		best = min(best, worstDifference(ours, Must(os.ReadFile(answer)), step))
	}
	if best > 2 || best > 0 && !lossy {
		t.Errorf("%s differs by %.1f", filepath.Base(path), best)
	}
	return true
}

func hasStreamDecoder(file *dicom.File) bool {
	return slices.Contains(slices.Concat(jpegLSSyntaxes, jpeg2000Syntaxes), strings.TrimPrefix(string(file.Syntax), jpegFamily))
}

func TestCorpusJPEGLSAndJPEG2000EqualGDCMsWithoutIt(t *testing.T) {
	corpus := testenv.Shared(t, "corpus")
	testenv.Program(t, gdcmProgram)
	var compared int
	Must(0, filepath.WalkDir(corpus, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		if file, err := readFile(path); err == nil && hasStreamDecoder(file) {
			t.Run(entry.Name(), func(t *testing.T) {
				tolerance := 0.0
				if file.Syntax == jpegFamily+"91" {
					tolerance = 1
				}
				expectAsGDCM(t, file, tolerance)
				compared++
			})
		}
		return nil
	}))
	if t.Logf("%d files compared", compared); compared == 0 {
		t.Error("none was compared")
	}
}
