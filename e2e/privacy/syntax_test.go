package privacy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// inPrivateSyntax encodes an image as GE does, under a UID as long as GE's.
func inPrivateSyntax(data *dicom.DataSet, syntax dicom.Syntax) []byte {
	var file bytes.Buffer
	Must(0, (&dicom.File{Data: data, Syntax: dicom.ImplicitLittle}).Write(&file))
	for word := range slices.Chunk(file.Bytes()[file.Len()-int(data.PixelElement().Data().Length):], 2) {
		slices.Reverse(word)
	}
	return bytes.Replace(file.Bytes(), []byte(dicom.ImplicitLittle+"\x00"), []byte(syntax), 1)
}

func TestGEsSyntaxIsReadRightAndAnUnknownOneIsHeld(t *testing.T) {
	t.Parallel()
	image, input, scratch := synthetic.CT.Image(1, 1), t.TempDir(), t.TempDir()
	pixels := Must(io.ReadAll(image.PixelElement().Data().Open()))
	ge, unknown, usual := filepath.Join(input, "ge.dcm"), filepath.Join(input, "unknown.dcm"), filepath.Join(input, "usual.dcm")
	Must(0, os.WriteFile(ge, inPrivateSyntax(image, dicom.GEPrivate), 0o600))
	Must(0, os.WriteFile(unknown, inPrivateSyntax(synthetic.CT.Image(2, 1), "1.3.6.1.4.1.99.5.2"), 0o600))
	Must(0, os.WriteFile(usual, Must(synthetic.Encode(synthetic.CT.Image(3, 1).SetBytes(tag.PixelData, pixels))), 0o600))
	wantPixels := func(where string, got []byte) {
		if !bytes.Contains(got, pixels) || bytes.Contains(got, []byte(dicom.GEPrivate)) {
			t.Errorf("%s has other pixels, or still names GE's syntax", where)
		}
	}
	converted := filepath.Join(scratch, "converted.dcm")
	Must(0, exec.CommandContext(t.Context(), testenv.Program(t, "gdcmconv"), "--raw", ge, converted).Run())
	wantPixels("GDCM's reading", Must(os.ReadFile(converted)))

	process, demo := ServeDemo(t, filepath.Join(scratch, "demo"), "--input", input)
	o, admin, out := NewOfficer(t, demo), demo.As(t, wire.RoleAdmin), filepath.Join(scratch, "out")
	o.Expect(1, `"held".*"unknown_syntax"`, "", "deid", unknown, out, "--pixels", "keep", "--json")
	var result struct{ Output string }
	Must(0, json.NewDecoder(strings.NewReader(o.Expect(0, "released", "", "deid", ge, out, "--json"))).Decode(&result))
	wantPixels("the de-identified file", Must(os.ReadFile(result.Output)))

	AwaitStatus(process, admin, wire.Status{Ring1: 3, Ring2: 2, Held: 1})
	site := &Clinic{T: t, Site: Site(filepath.Join(scratch, "demo", "site"))}
	var measures []map[rings.Code]float64
	for _, content := range site.OpenRing2(Must(store.OpenFolder(site.Path("cloud", "store")))) {
		for _, record := range Must(ring2doc.Records(rings.ID{}, content)) {
			measures = append(measures, record.Measures)
		}
	}
	if len(measures) != 2 || len(measures[0]) == 0 || !maps.Equal(measures[0], measures[1]) {
		t.Errorf("the same pixels measure %v", measures)
	}
	for _, capture := range Must(apiclient.JSON[[]wire.Capture](t.Context(), admin, http.MethodGet, "/v1/captures")) {
		frames, err := admin.Do(t.Context(), http.MethodGet, "/v1/captures/"+capture.ID.String()+"/frames", nil)
		if capture.Reason == nil || capture.Reason.Code != "unknown_syntax" {
			wantPixels("the viewer", Must(frames, err))
		} else if err == nil || !strings.Contains(err.Error(), "unknown transfer syntax") {
			t.Errorf("the viewer of the unknown one: %v", err)
		}
	}
	instance := fmt.Sprintf("/v1/dicomweb/studies/%s/series/%s/instances/%s",
		image.Text(tag.StudyInstanceUID), image.Text(tag.SeriesInstanceUID), image.Text(tag.SOPInstanceUID))
	for _, path := range []string{instance, instance + "/frames/1"} {
		wantPixels(path, Must(admin.Do(t.Context(), http.MethodGet, path, nil)))
	}
}
