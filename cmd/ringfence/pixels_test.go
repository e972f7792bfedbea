package main

import (
	"bytes"
	"encoding/json"
	"image"
	"image/png"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"syscall"
	"testing"

	"golang.org/x/image/draw"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// maskAlone runs --pixels mask with only these programs to call on, and returns the output's path.
func maskAlone(t *testing.T, in string, programs ...string) (string, *os.ProcessState) {
	bin := t.TempDir()
	for _, program := range programs {
		Must(0, os.Symlink(program, filepath.Join(bin, filepath.Base(program))))
	}
	command := exec.CommandContext(t.Context(), "ringfence", "deid", in, t.TempDir(), "--pixels", "mask", "--json")
	command.Env = []string{"PATH=" + bin}
	listing, _ := command.Output()
	var line struct{ Output, Reason string }
	if Must(0, json.Unmarshal(listing, &line)); line.Output == "" {
		t.Fatalf("%s was stopped: %s", filepath.Base(in), line.Reason)
	}
	return line.Output, command.ProcessState
}

func readInstance(path string) (*dicom.File, error) {
	content := Must(os.ReadFile(path))
	return dicom.Read(bytes.NewReader(content), int64(len(content)))
}

func firstFrame(t *testing.T, path string) *image.Gray {
	decoded := Must(pixels.Open(t.Context(), Must(readInstance(path))))
	frame := decoded.NewFrame()
	Must(0, decoded.Read(t.Context(), 0, frame))
	picture := image.NewGray(frame.Bounds())
	draw.Draw(picture, picture.Rect, frame.Picture(), image.Point{}, draw.Src)
	return picture
}

// scanKept returns the share of the scan that is unchanged. The scan is the squares of 8 pixels in
// which, and above and below which, most neighbours differ a little, as speckle does and text does not.
func scanKept(before, after *image.Gray) float64 {
	count := func(left, top int, matches func(at int) bool) (n int) {
		for i := range 64 {
			if matches((top+i/8)*before.Stride + left + i%8) {
				n++
			}
		}
		return n
	}
	near := func(a, b uint8, within int) bool { return int(max(a, b)-min(a, b)) <= within }
	speckled := func(left, top int) bool {
		return count(left, top, func(at int) bool {
			return before.Pix[at] > 12 && before.Pix[at] != before.Pix[at+1] && near(before.Pix[at], before.Pix[at+1], 40)
		}) >= 44
	}
	var scan, kept int
	for top := 8; top+16 <= before.Rect.Dy(); top += 8 {
		for left := 0; left+8 < before.Rect.Dx(); left += 8 {
			if speckled(left, top-8) && speckled(left, top) && speckled(left, top+8) {
				scan, kept = scan+64, kept+count(left, top, func(at int) bool { return near(before.Pix[at], after.Pix[at], 2) })
			}
		}
	}
	return float64(kept+1) / float64(scan+1)
}

// confidentWord matches a row of Tesseract's table with four letters or digits, read with a confidence of 70 or more.
var confidentWord = regexp.MustCompile(`(?m)^(\d+\t){10}[7-9]\d(\.\d+)?\t.*(\w.*){4}$`)

func wordsIn(t *testing.T, tesseract string, picture *image.Gray) int {
	page := image.NewGray(image.Rectangle{Max: picture.Rect.Size().Mul(2)})
	draw.CatmullRom.Scale(page, page.Rect, picture, picture.Rect, draw.Src, nil)
	var file bytes.Buffer
	Must(0, png.Encode(&file, page))
	command := exec.CommandContext(t.Context(), tesseract, "stdin", "stdout", "--psm", "11", "tsv")
	command.Stdin, command.Env = &file, []string{"OMP_THREAD_LIMIT=1"}
	return len(confidentWord.FindAll(Must(command.Output()), -1))
}

func TestTheCorpusUltrasoundsLoseTheirTextAndKeepTheirScan(t *testing.T) {
	t.Parallel()
	tesseract, gdcm := testenv.Program(t, "tesseract"), testenv.Program(t, "gdcmconv")
	var images, wordsBefore int
	least := 1.0
	Must(0, filepath.WalkDir(testenv.Shared(t, "corpus"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		if file, err := readInstance(path); err != nil || file.Data.Text(tag.Modality) != "US" || file.Data.PixelElement() == nil {
			return nil //nolint:nilerr // Not every file is an image.
		}
		output, _ := maskAlone(t, path, gdcm)
		before, after := firstFrame(t, path), firstFrame(t, output)
		kept := scanKept(before, after)
		if words := wordsIn(t, tesseract, after); words > 0 || kept < 0.95 {
			t.Errorf("%s: %d words are left, and %.1f%% of the scan", entry.Name(), words, 100*kept)
		}
		if images, least = images+1, min(least, kept); wordsBefore == 0 {
			wordsBefore = wordsIn(t, tesseract, before)
		}
		return nil
	}))
	if t.Logf("%d images keep at least %.1f%% of their scan", images, 100*least); wordsBefore == 0 {
		t.Error("Tesseract read nothing before masking either")
	}
}

// releasedFrom runs deid with its defaults, but for faces, and returns the output of each input by its name.
func releasedFrom(t *testing.T, in string) map[string]string {
	listing, _ := exec.CommandContext(t.Context(), "ringfence", "deid", in, t.TempDir(), "--reviewed", "--json").Output()
	outputs := map[string]string{}
	for row := range bytes.Lines(listing) {
		var line struct{ Input, Output string }
		Must(0, json.Unmarshal(row, &line))
		outputs[filepath.Base(line.Input)] = line.Output
	}
	return outputs
}

func TestATraceAnEndoscopyPictureAndSkinAreNotMasked(t *testing.T) {
	t.Parallel()
	tesseract, in := testenv.Program(t, "tesseract"), testenv.Shared(t, "clinic/masking")
	outputs := releasedFrom(t, in)
	for name, scan := range map[string]image.Rectangle{"endoscopy-1.dcm": image.Rect(270, 58, 702, 440), "us-vivid7.dcm": image.Rect(32, 170, 572, 400)} {
		before, after := firstFrame(t, filepath.Join(in, name)), firstFrame(t, outputs[name])
		if words := wordsIn(t, tesseract, after); words > 0 {
			t.Errorf("%s: %d words are left", name, words)
		}
		if draw.Draw(before, scan, after, scan.Min, draw.Src); !bytes.Equal(before.Pix, firstFrame(t, filepath.Join(in, name)).Pix) {
			t.Errorf("%s: the scan was changed", name)
		}
	}
	var photos int
	for name, output := range releasedFrom(t, testenv.Shared(t, "clinic/dermoscopy")) {
		if filepath.Ext(name) != ".jpg" {
			continue
		}
		// A masked photo becomes a PNG file.
		if photos++; filepath.Ext(output) != ".jpg" {
			t.Errorf("%s was masked or held", name)
		}
	}
	if photos == 0 {
		t.Error("no photo was tried")
	}
}

// cine is one frame, over and over.
type cine []byte

func (c cine) ReadAt(p []byte, offset int64) (n int, _ error) {
	for n < len(p) {
		n += copy(p[n:], c[(offset+int64(n))%int64(len(c)):])
	}
	return n, nil
}

func TestALongCineIsMaskedInLittleMemory(t *testing.T) {
	testenv.Slow(t)
	if runtime.GOOS != "linux" {
		t.Skip("needs Linux, for its count of memory")
	}
	const frames, rows, columns = 500, 480, 640
	frame := make(cine, rows*columns*3)
	for i := range frame {
		frame[i] = byte(i / 3 % columns / 4)
	}
	region := new(dicom.DataSet).SetInt(tag.RegionLocationMinY0, 40).SetInt(tag.RegionLocationMaxX1, columns-1).SetInt(tag.RegionLocationMaxY1, rows-1)
	data := synthetic.Ultrasound.Image(1, 1).SetInt(tag.Rows, rows).SetInt(tag.Columns, columns).SetInt(tag.NumberOfFrames, frames).
		SetInt(tag.SamplesPerPixel, 3).SetText(tag.PhotometricInterpretation, "RGB").SetItems(tag.SequenceOfUltrasoundRegions, region).
		SetInt(tag.BitsAllocated, 8).SetInt(tag.BitsStored, 8).SetInt(tag.HighBit, 7).
		Put(dicom.Element{Tag: tag.PixelData, VR: dicom.OB, Bulk: &dicom.Bulk{Source: frame, Length: frames * int64(len(frame))}})
	in := Must(os.Create(filepath.Join(t.TempDir(), "cine")))
	defer in.Close()
	Must(0, (&dicom.File{Data: data}).Write(in))

	output, process := maskAlone(t, in.Name())
	peak := process.SysUsage().(*syscall.Rusage).Maxrss >> 10
	if t.Logf("peak memory %d MiB", peak); peak > 140 {
		t.Error("that is over 150 MB")
	}
	out := Must(os.Open(output))
	defer out.Close()
	Must(out.Seek(-int64(len(frame)), io.SeekEnd))
	banner := 40 * columns * 3
	if last := Must(io.ReadAll(out)); !bytes.Equal(last, append(make([]byte, banner), frame[banner:]...)) {
		t.Error("the last frame is not masked as the first is")
	}
}
