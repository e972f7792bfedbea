package api

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"image"
	"image/color"
	"image/png"
	"io/fs"
	"math"
	"net/http"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var _ = admit(map[string]string{"get /v1/captures/{id}/frames": "admin clinician patient", "get /v1/captures/{id}/readings": "admin clinician patient"})

func (f fixture) capturePath(data *dicom.DataSet) string {
	return "/v1/captures/" + f.Add(Must(synthetic.Encode(data))).ID.String()
}

// frames reads what the viewer reads.
func (f fixture) frames(capture string) (described []wire.Frame, pixels [][]byte) {
	response := f.call(wire.RoleClinician, "GET "+capture+"/frames", "")
	if response.Code != http.StatusOK {
		f.t.Fatalf("%d %s", response.Code, response.Body)
	}
	for body := response.Body; body.Len() > 0; {
		var frame wire.Frame
		Must(0, json.Unmarshal(body.Next(int(binary.LittleEndian.Uint32(body.Next(4)))), &frame))
		size := map[rings.Code]int{"uint8": 1, "uint16": 2, "int16": 2, "rgb": 3, "float32": 4}[frame.Encoding]
		described, pixels = append(described, frame), append(pixels, body.Next(frame.Rows*frame.Columns*size))
	}
	return described, pixels
}

func twoPixels(instance int, stored ...byte) *dicom.DataSet {
	return synthetic.CT.Image(1, instance).SetInt(tag.Rows, 1).SetInt(tag.Columns, 2).SetBytes(tag.PixelData, stored)
}

func TestFramesComeInOrderAtFullDepthWithOneAuditEvent(t *testing.T) {
	f := newFixture(t)
	// Twelve signed bits, under a stray high bit: -1 and 5, then 2047 and -2048.
	capture := f.capturePath(twoPixels(1, 0xFF, 0x0F, 5, 0x80, 0xFF, 0x07, 0, 0x08).SetInt(tag.PixelRepresentation, 1).SetInt(tag.NumberOfFrames, 2).
		SetFloat(tag.PixelSpacing, 2, 0.5).SetFloat(tag.WindowCenter, 40, 400).SetFloat(tag.WindowWidth, 350, 2000).SetFloat(tag.FrameTime, 40))
	described, pixels := f.frames(capture)
	want := wire.Frame{
		Frames: 2, Rows: 1, Columns: 2, Encoding: "int16", Slope: 1, Intercept: -1024, Unit: "HU", Aspect: 4, Millis: 40, Position: []float64{0, 0, 5}, Facing: []string{"L", "P"},
		Look:        wire.Look{Window: []float64{40, 350}, Windows: []wire.Window{{Name: "Window 2", Window: []float64{400, 2000}}}},
		Calibration: []wire.Calibration{{Source: "patient", Box: wire.Box{0, 0, 2, 1}, X: 0.5, Y: 2}}, Orientation: []float64{1, 0, 0, 0, 1, 0},
	}
	if !reflect.DeepEqual(described, []wire.Frame{want, want}) || !reflect.DeepEqual(pixels, [][]byte{{0xFF, 0xFF, 5, 0}, {0xFF, 0x07, 0, 0xF8}}) {
		t.Errorf("got %+v and %x", described, pixels)
	}
	f.frames(f.capturePath(twoPixels(2, 1, 0, 2, 0)))
	if views := slices.DeleteFunc(f.Audit(), func(line string) bool { return !strings.HasPrefix(line, "case_access") }); len(views) != 1 {
		t.Errorf("two images of a study were audited as %q", views)
	}
	if got := f.call(wire.RoleClinician, "GET "+capture+"/frames?frame=1", "").Code; got != http.StatusUnprocessableEntity {
		t.Errorf("asking for one frame gave %d", got)
	}
}

func TestOnlyWhatTheHeaderVouchesForIsCalibrated(t *testing.T) {
	f := newFixture(t)
	region := func(right, unitAcross int) *dicom.DataSet {
		return new(dicom.DataSet).SetInt(tag.RegionLocationMinX0, 10).SetInt(tag.RegionLocationMinY0, 20).SetInt(tag.RegionLocationMaxX1, right).SetInt(tag.RegionLocationMaxY1, 59).
			SetInt(tag.PhysicalUnitsXDirection, unitAcross).SetInt(tag.PhysicalUnitsYDirection, 3).SetFloat(tag.PhysicalDeltaX, 0.025).SetFloat(tag.PhysicalDeltaY, 0.05)
	}
	const centimetres, seconds = 3, 4
	for name, c := range map[string]struct {
		data *dicom.DataSet
		want []wire.Calibration
	}{
		"a scan, beside a trace and a region that does not fit": {
			synthetic.Ultrasound.Image(1, 1).SetItems(tag.SequenceOfUltrasoundRegions, region(89, centimetres), region(89, seconds), region(500, centimetres)),
			[]wire.Calibration{{Source: "ultrasound_region", Box: wire.Box{10, 20, 80, 40}, X: 0.25, Y: 0.5}},
		},
		"a radiograph": {
			synthetic.Mammography.Image(1, 1).SetFloat(tag.ImagerPixelSpacing, 0.1, 0.1), []wire.Calibration{{Source: "detector", Box: wire.Box{0, 0, 96, 96}, X: 0.1, Y: 0.1}},
		},
		"a spacing of zero": {synthetic.MR.Image(1, 1).SetFloat(tag.PixelSpacing, 0, 0), nil},
		"not a number":      {synthetic.Ultrasound.Image(1, 2).SetItems(tag.SequenceOfUltrasoundRegions, region(89, centimetres).SetFloat(tag.PhysicalDeltaX, math.NaN())), nil},
	} {
		if described, _ := f.frames(f.capturePath(c.data)); !slices.Equal(described[0].Calibration, c.want) || described[0].Aspect != 1 {
			t.Errorf("%s: %+v", name, described[0])
		}
	}
}

func TestAPhotoComesInColourAndWhatHasNoPictureSaysWhy(t *testing.T) {
	f, photo, file := newFixture(t), image.NewRGBA(image.Rect(0, 0, 1, 1)), new(bytes.Buffer)
	photo.Set(0, 0, color.RGBA{10, 20, 30, 255})
	Must(0, png.Encode(file, photo))
	if described, pixels := f.frames("/v1/captures/" + f.Add(file.Bytes()).ID.String()); described[0].Encoding != "rgb" || !bytes.Equal(pixels[0], []byte{10, 20, 30}) {
		t.Errorf("got %+v and %v", described, pixels)
	}
	text := "/v1/captures/" + f.Add([]byte("a letter")).ID.String()
	for path, status := range map[string]int{text + "/frames": 404, text + "/readings": 409, f.capturePath(twoPixels(1, 1, 2)) + "/frames": 409} {
		if response := f.call(wire.RoleClinician, "GET "+path, ""); response.Code != status || decode[wire.Problem](response).Next == "" {
			t.Errorf("%s: %d %s", path, response.Code, response.Body)
		}
	}
}

func TestReadingsKeepTheirTimes(t *testing.T) {
	f := newFixture(t)
	frame := slices.Concat([]byte("RFS\x01"), binary.BigEndian.AppendUint64(nil, 5_000_000), binary.BigEndian.AppendUint32(nil, 4000), []byte("\x01\x03ecg\xFF\xFF\x00\x02"))
	window := readings.AppendEntry([]byte(readings.WindowPrefix), time.UnixMilli(7000), "bed", []byte(`{"values": {"spo2": 97}}`))
	window = readings.AppendEntry(window, time.UnixMilli(8000), "bed", frame)
	got := decode[[]wire.Plot](f.call(wire.RoleClinician, "GET /v1/captures/"+f.Add(window).ID.String()+"/readings", ""))
	want := []wire.Plot{
		{Name: "ecg", Runs: []wire.PlotRun{{Start: 5000, Interval: 4, Values: []float64{-1, 2}}}}, {Name: "spo2", Runs: []wire.PlotRun{{Start: 7000, Values: []float64{97}}}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestEveryFileOfThePagesIsServedUnderTheStrictPolicy(t *testing.T) {
	f, paths := newFixture(t), []string{"/", "/v1/docs", "/style.css"}
	Must(0, fs.WalkDir(os.DirFS("../../pages/web"), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, "/page/"+path)
		}
		return err
	}))
	for _, path := range paths {
		response := f.call("", "GET "+path, "")
		policy := response.Header().Get("Content-Security-Policy")
		if response.Code != http.StatusOK || response.Header().Get("Cache-Control") != "no-store" || response.Header().Get("Content-Type") == "" ||
			!strings.Contains(policy, "trusted-types 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s: %d %v", path, response.Code, response.Header())
		}
	}
	if got := f.call("", "GET /page/lib/", "").Code; got != http.StatusNotFound {
		t.Errorf("a folder gave %d", got)
	}
}
