package burnin

import (
	"bytes"
	"crypto/sha256"
	"image"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/image/draw"
	"golang.org/x/image/font/opentype"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/pixels"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// eachImage visits the middle frame of each distinct image of these modalities under a shared folder.
func eachImage(t testing.TB, folder string, modalities []string, visit func(name string, frame *pixels.Frame)) {
	seen := map[[sha256.Size]byte]bool{}
	Must(0, filepath.WalkDir(testenv.Shared(t, folder), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content := Must(os.ReadFile(path)) //nolint:gosec // The folder is the test's own input.
		file, err := dicom.Read(bytes.NewReader(content), int64(len(content)))
		if err != nil || !slices.Contains(modalities, file.Data.Text(tag.Modality)) {
			return nil //nolint:nilerr // Not every file is an image.
		}
		if decoded, err := pixels.Open(t.Context(), file); err == nil {
			if frame := decoded.NewFrame(); decoded.Read(t.Context(), decoded.Frames/2, frame) == nil && !seen[sha256.Sum256(frame.Data)] {
				seen[sha256.Sum256(frame.Data)] = true
				visit(entry.Name(), frame)
			}
		}
		return nil
	}))
}

// labelledScan is the corpus's one CT, MR or X-ray image with words in it.
const labelledScan = "CT-MONO2-16-ankle"

// realScans are the corpus's CT, MR and X-ray images that have room for a name, as a viewer shows them.
func realScans(t testing.TB) (scans []*image.Gray) {
	eachImage(t, "corpus", []string{"CT", "MR", "CR", "DX", "MG", "XA"}, func(name string, frame *pixels.Frame) {
		if views := frame.Views(nil); min(frame.Rows, frame.Columns) >= 256 && name != labelledScan {
			scans = append(scans, views[len(views)-1])
		}
	})
	return scans
}

// onScan draws names onto a scan, or onto a part of a large one.
func onScan(seed uint64, scans []*image.Gray, fonts []*opentype.Font, labels int) scene {
	const longest = 640
	random := rand.New(rand.NewPCG(seed, 3))
	scan := scans[random.IntN(len(scans))]
	size := image.Pt(min(scan.Rect.Dx(), longest), min(scan.Rect.Dy(), longest))
	s := scene{picture: image.NewGray(image.Rectangle{Max: size}), fonts: fonts}
	from := image.Pt(random.IntN(scan.Rect.Dx()-size.X+1), random.IntN(scan.Rect.Dy()-size.Y+1))
	draw.Draw(s.picture, s.picture.Rect, scan, from, draw.Src)
	for len(s.labels) < labels {
		s.burn(random)
	}
	return s
}

// installedFonts returns the fonts of a Debian package whose file names start in one of these ways.
func installedFonts(t testing.TB, from string, names ...string) (fonts []*opentype.Font) {
	paths := strings.Split(string(Must(exec.CommandContext(t.Context(), testenv.Program(t, "fc-list"), "--format", "%{file}\n").Output())), "\n")
	for _, path := range slices.Compact(slices.Sorted(slices.Values(paths))) {
		if slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(filepath.Base(path), name) }) {
			fonts = append(fonts, Must(opentype.Parse(Must(os.ReadFile(path)))))
		}
	}
	if fonts == nil {
		t.Skip("needs the package " + from)
	}
	return fonts
}

// untunedFonts are a family on which no rule or weight was tuned.
func untunedFonts(t testing.TB) []*opentype.Font {
	return installedFonts(t, "fonts-liberation", "Liberation")
}

func showsText(t testing.TB, picture *image.Gray) bool {
	return Must(Screen(t.Context(), pixels.OfPicture(picture), false))
}

// scoreOnScans draws one name on each of so many real scans. It returns the shares of names that screening finds, and that are then masked whole.
func scoreOnScans(t testing.TB, scenes int) (found, masked float64) {
	scans, fonts := realScans(t), untunedFonts(t)
	for seed := range uint64(scenes) {
		if s := onScan(untunedSeeds+seed, scans, fonts, 1); showsText(t, s.picture) {
			search := &Findings{Expected: true}
			Must(0, search.Detect(1, still(s.picture)))
			if found++; isMasked(search, s.labels[0].ink) {
				masked++
			}
		}
	}
	return found / float64(scenes), masked / float64(scenes)
}

func TestNamesOnRealScansAreMasked(t *testing.T) {
	testenv.Slow(t)
	if found, masked := scoreOnScans(t, 200); masked < 0.99 {
		t.Errorf("%.1f%% of names found, %.1f%% masked whole", 100*found, 100*masked)
	}
}

func BenchmarkNamesOnRealScans(b *testing.B) {
	for b.Loop() {
		found, masked := scoreOnScans(b, 2000)
		b.ReportMetric(100*found, "%lines-found")
		b.ReportMetric(100*masked, "%lines-masked")
	}
}

func TestScreeningFindsTextOnlyWhereThereIsSome(t *testing.T) {
	var images int
	for _, folder := range []string{"corpus", "clinic/oct"} {
		eachImage(t, folder, []string{"CT", "MR", "CR", "DX", "MG", "XA", "NM", "PT", "RTDOSE", "RTIMAGE", "SEG", "OPT"}, func(name string, frame *pixels.Frame) {
			if images++; Must(Screen(t.Context(), frame.Image, false)) != (name == labelledScan) {
				t.Errorf("%s is misjudged", name)
			}
		})
	}
	if t.Logf("%d images", images); images == 0 {
		t.Error("no image was screened")
	}
}
