package api

import (
	"bytes"
	"image"
	"image/color"
	"image/png"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

func init() {
	for _, path := range []string{studyPath, seriesPath, instancePath, instancePath + "/frames/{frames}"} {
		admit(map[string]string{"get " + dicomwebRoot + path + "/rendered": "admin clinician", "get " + dicomwebRoot + path + "/thumbnail": "admin clinician"})
	}
	admit(map[string]string{"get /v1/captures/{id}/document": "admin clinician patient", "get /v1/captures/{id}/attributes": "admin clinician patient"})
}

func TestRenderedPicturesFollowTheRequest(t *testing.T) {
	f := newFixture(t)
	chest, clip := synthetic.Chest(1, 1), twoPixels(2, 0, 0, 0, 0, 0, 8, 0, 8).SetInt(tag.NumberOfFrames, 2).SetFloat(tag.PixelSpacing, 3, 1).SetItems(tag.MaskSubtractionSequence, synthetic.Code("", "", ""))
	f.capturePath(chest)
	f.capturePath(clip)
	series, _, _ := strings.Cut(pathOf(chest), "/instances")
	for _, c := range []struct {
		path, accept, format string
		size, at             image.Point
		grey                 uint8
		warning              string
	}{
		{pathOf(chest) + "/rendered", "image/png", "png", image.Pt(384, 384), image.Pt(212, 226), 230, ""},
		{pathOf(chest) + "/rendered?window=200,100,sigmoid", "image/png", "png", image.Pt(384, 384), image.Pt(212, 226), 128, ""},
		{pathOf(chest) + "/rendered?viewport=20,50,210,224,4,4", "image/png", "png", image.Pt(20, 20), image.Pt(0, 19), 230, ""},
		{pathOf(chest) + "/rendered?quality=100", "", "jpeg", image.Pt(384, 384), image.Pt(0, 0), 0, ""},
		{series + "/thumbnail", "*/*", "jpeg", image.Pt(128, 128), image.Pt(0, 0), 0, ""},
		{pathOf(clip) + "/frames/2/rendered", "image/png", "png", image.Pt(2, 3), image.Pt(1, 2), 255, "Not applied: Subtraction"},
		{pathOf(clip) + "/rendered", "image/png", "png", image.Pt(2, 3), image.Pt(1, 2), 0, "Only the first"},
	} {
		answer := f.send("GET "+c.path, "", "Authorization", "Bearer clinician", "Accept", c.accept)
		picture, format, err := image.Decode(answer.Body)
		if warning := answer.Header().Get("Warning"); err != nil || format != c.format || picture.Bounds().Max != c.size ||
			color.GrayModel.Convert(picture.At(c.at.X, c.at.Y)) != (color.Gray{c.grey}) || !strings.Contains(warning, c.warning) || c.warning == "" && warning != "" {
			t.Fatalf("%s: %d, %s, %v, %q", c.path, answer.Code, format, err, warning)
		}
	}
	if _, parts := f.wado(wire.RoleClinician, series+"/rendered", `multipart/related; type="image/png"`); len(parts) != 3 || Must(png.Decode(bytes.NewReader(parts[2]))).Bounds().Dx() != 2 {
		t.Errorf("the series came as %d pictures", len(parts))
	}
	for query, status := range map[string]int{
		"?window=1": 400, "?window=1,0": 400, "?window=NaN,5": 400, "?window=1,2,cubic": 400, "?viewport=9000,9": 400, "?viewport=5": 400, "?viewport=5,5,400,0": 400,
		"?viewport=1,1,1,1,1,1,1": 400, "?quality=0": 400, "?accept=image/gif": 406,
	} {
		if answer := f.call(wire.RoleClinician, "GET "+pathOf(chest)+"/rendered"+query, ""); answer.Code != status || decode[wire.Problem](answer).Next == "" {
			t.Errorf("%s: %d", query, answer.Code)
		}
	}
}

func TestAHEICPhotoIsShownIfItsDecoderIsInstalled(t *testing.T) {
	testenv.Program(t, "heif-thumbnailer")
	f, encoder, dir := newFixture(t), testenv.Program(t, "heif-enc"), t.TempDir()
	var file bytes.Buffer
	Must(0, png.Encode(&file, &image.RGBA{Pix: bytes.Repeat([]byte{200, 120, 90, 255}, 800*64), Stride: 4 * 800, Rect: image.Rect(0, 0, 800, 64)}))
	Must(0, os.WriteFile(filepath.Join(dir, "in.png"), file.Bytes(), 0o600))
	Must(exec.CommandContext(t.Context(), encoder, "-q", "95", "-o", filepath.Join(dir, "out.heic"), filepath.Join(dir, "in.png")).Output())
	capture := "/v1/captures/" + f.Add(Must(os.ReadFile(filepath.Join(dir, "out.heic")))).ID.String()
	if described, pixels := f.frames(capture); described[0].Columns != 800 || described[0].Rows != 64 || pixels[0][0] < 196 || pixels[0][0] > 204 || pixels[0][2] > 94 {
		t.Errorf("got %+v and %v", described, pixels[0][:3])
	}
	t.Setenv("PATH", "")
	if answer := f.call(wire.RoleClinician, "GET "+capture+"/frames", ""); answer.Code != http.StatusConflict || !strings.Contains(decode[wire.Problem](answer).Next, "heif-thumbnailer") {
		t.Errorf("without it: %d %s", answer.Code, answer.Body)
	}
}
