package viewing

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"image"
	"image/png"
	"io"
	"io/fs"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// mostLevelsApart is how far a picture may be from DCMTK's, on average.
const mostLevelsApart = 2

// unlikeDCMTK has the files that are further, and how far they may be.
var unlikeDCMTK = map[string]float64{
	// DCMTK smooths a JPEG's coarser colours between their samples, and these are bars of pure colour.
	"SC_rgb_jpeg_lossy_gdcm.dcm": 3, "SC_rgb_dcmtk_+eb+cy+np.dcm": 3, "SC_rgb_dcmtk_+eb+cy+n1.dcm": 3,
	// The rendered resource stretches its oblong pixels, and DCMTK does not.
	"6924": 3,
	// DCMTK draws them all black: two have all their values between 0 and 1, and the first frame of one is a single grey.
	"RI6XDosiGap.dcm": 25, "GH610.dcm": 10, "sm_image_grayscale_reversed.dcm": 25,
	// The header says RGB of a JPEG that is not, and DCMTK draws false colours.
	"GH195.dcm": 40,
	// 32 bits, big-endian. DCMTK draws them unlike their little-endian twins, which agree.
	"rtdose_expb.dcm": 104, "rtdose_expb_1frame.dcm": 104,
}

// drawnByAStage loads a capture as the viewer does, and returns its canvas at a pixel for a pixel.
const drawnByAStage = `(async (id) => {
	const { Loader } = await import("/page/viewer/loader.js"), { Stage } = await import("/page/viewer/stage.js"), stop = new AbortController();
	const frame = await new Promise((arrived) => {
		const loader = new Loader([[{ id, frames: 1 }]], stop.signal, () => (arrived(loader.contents.get(id).frames[0]), stop.abort()));
		loader.loadNextPart();
	});
	if (!frame) return "";
	const stage = Object.assign(new Stage(""), { trimmed: true });
	Object.assign(stage.element.style, { width: frame.columns + "px", height: frame.rows + "px" });
	document.body.replaceChildren(stage.element);
	await new Promise((drawn) => {
		stage.overlay = () => stage.canvas.width && drawn();
		stage.show({ ...frame, aspect: 1 });
	});
	const canvas = stage.canvas.toDataURL().split(",")[1];
	return stage.element.remove(), canvas;
})(%q)`

// byDCMTK renders a file's first frame with its own table or window, or else as the viewer chooses one.
func byDCMTK(t *testing.T, program, path string, data *dicom.DataSet) image.Image {
	voi := []string{"+Wm"}
	shared := data.Item(tag.SharedFunctionalGroupsSequence).Item(tag.FrameVOILUTSequence)
	if own := data.Item(tag.PerFrameFunctionalGroupsSequence).Item(tag.FrameVOILUTSequence); own != nil {
		shared = own
	}
	switch width, _ := data.Float(tag.WindowWidth); {
	case data.Item(tag.VOILUTSequence) != nil:
		voi = []string{"+Wl", "1"}
	case shared != nil:
		voi = []string{"+Ww", shared.Texts(tag.WindowCenter)[0], shared.Texts(tag.WindowWidth)[0]}
	case width > 0:
		voi = []string{"+Wi", "1"}
	case data.Text(tag.Modality) == "CT" && data.Has(tag.RescaleSlope):
		voi = []string{"+Ww", "40", "400"}
	}
	file, err := exec.CommandContext(t.Context(), program, append(voi, "--write-png", "--nointerlace", path, "/dev/stdout")...).Output()
	if err != nil {
		return nil
	}
	return Must(png.Decode(bytes.NewReader(file)))
}

// levelsApart also returns the share of DCMTK's white pixels that ours lacks, since an overlay is too thin to move a mean.
// Ours may be stretched to square pixels.
func levelsApart(ours, theirs image.Image) (mean, lost float64) {
	size, own := theirs.Bounds().Size(), ours.Bounds().Size()
	var white float64
	for y := range size.Y {
		for x := range size.X {
			r, g, b, _ := theirs.At(x, y).RGBA()
			red, green, blue, _ := ours.At((2*x+1)*own.X/(2*size.X), (2*y+1)*own.Y/(2*size.Y)).RGBA()
			mean += (math.Abs(float64(r)-float64(red)) + math.Abs(float64(g)-float64(green)) + math.Abs(float64(b)-float64(blue))) / 257 / 3
			if min(r, g, b) == 0xFFFF {
				if white++; min(red, green, blue) < 0xC000 && own == size {
					lost++
				}
			}
		}
	}
	return mean / float64(size.X*size.Y), lost / max(white, 1)
}

func TestEveryCorpusImageLooksAsItDoesInDCMTK(t *testing.T) {
	corpus, program := testenv.Shared(t, "corpus"), testenv.Program(t, "dcmj2pnm")
	testenv.Slow(t)
	names, references, own := map[string]string{}, map[string]image.Image{}, synthetic.CT.Image(1, 1)
	v := startVisit(t, func(dir string) {
		Must(0, filepath.WalkDir(corpus, func(path string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			content := Must(os.ReadFile(path)) //nolint:gosec // The test files are trusted.
			file, err := dicom.Read(bytes.NewReader(content), int64(len(content)))
			if err != nil || file.Data.PixelElement() == nil {
				return nil //nolint:nilerr // It is no image.
			}
			uid := fmt.Sprint(own.Text(tag.SOPInstanceUID), len(names))
			if references[uid] = byDCMTK(t, program, path, file.Data); references[uid] == nil {
				return nil
			}
			// Corpus files share UIDs, so each becomes an instance of one series.
			for _, shared := range []tag.Tag{tag.PatientID, tag.PatientName, tag.PatientBirthDate, tag.StudyInstanceUID, tag.SeriesInstanceUID, tag.SOPClassUID} {
				file.Data.SetText(shared, own.Text(shared))
			}
			file.Data.SetText(tag.SOPInstanceUID, uid).Remove(tag.IssuerOfPatientID)
			var renamed bytes.Buffer
			Must(0, file.Write(&renamed))
			names[uid] = filepath.Base(path)
			return os.WriteFile(filepath.Join(dir, uid), renamed.Bytes(), 0o600)
		}))
	}, "gdcmconv")
	v.followLink(wire.RoleAdmin)
	study, compared := v.studyOf("", "PATIENT001"), 0
	for _, instance := range study.Series[0].Instances {
		name, worst := names[instance.UID], 0.0
		rendered, _ := v.admin.Do(t.Context(), http.MethodGet, "/v1/dicomweb/studies/"+study.UID+"/series/"+study.Series[0].UID+"/instances/"+instance.UID+"/frames/1/rendered?accept=image/png", nil)
		canvas := base64.NewDecoder(base64.StdEncoding, strings.NewReader(evaluate[string](v.browser, fmt.Sprintf(drawnByAStage, instance.ID.String()))))
		for by, file := range map[string]io.Reader{"the rendered resource": bytes.NewReader(rendered), "the canvas": canvas} {
			mean, lost := math.Inf(1), 0.0
			if ours, err := png.Decode(file); err == nil {
				mean, lost = levelsApart(ours, references[instance.UID])
			}
			if worst = max(worst, mean); mean > max(mostLevelsApart, unlikeDCMTK[name]) || lost > 0.01 && unlikeDCMTK[name] == 0 {
				t.Errorf("%s: %s is %.1f levels from DCMTK's picture, and lacks %.0f%% of its white", name, by, mean, 100*lost)
			}
		}
		if compared++; worst <= mostLevelsApart && unlikeDCMTK[name] > 0 {
			t.Errorf("%s is no exception any more", name)
		}
	}
	if t.Logf("%d images, with %d exceptions", compared, len(unlikeDCMTK)); compared != len(names) || compared < 100 {
		t.Errorf("%d of %d images were compared", compared, len(names))
	}
	if strings.Contains(v.process.Stderr.String(), "a request failed") {
		t.Error("the log says where the page stopped reading a clip")
	}
	v.process.Stop()
}
