package api

import (
	"bytes"
	"image/png"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

var _ = admit(map[string]string{
	"post /v1/captures/{id}/masks": "admin clinician", "post /v1/captures/{id}/reject": "admin clinician", "post /v1/captures/{id}/device-profile": "admin clinician",
	"get /v1/captures/{id}/face": "admin clinician", "post /v1/captures/{id}/face": "admin clinician",
	"get /v1/devices/profiles": "admin clinician auditor", "delete /v1/devices/profiles/{id}": "admin", "get /v1/status/uid-conflicts": "admin clinician auditor",
})

// withoutTesseract leaves the gate nothing but a profile or a reviewer to clear an ultrasound with.
func withoutTesseract(t *testing.T) fixture {
	t.Setenv("PATH", "")
	return newFixture(t)
}

func (f fixture) tracedMasks(capture string) (masks []wire.Mask) {
	for _, d := range decode[wire.Trace](f.call(wire.RoleClinician, "GET "+capture+"/trace?action=masked", "")).Decisions {
		masks = append(masks, wire.Mask{Rule: d.Rule, Box: wire.Box{int(d.Region[0]), int(d.Region[1]), int(d.Region[2]), int(d.Region[3])}})
	}
	return masks
}

func TestThePreviewIsWhatTheGateThenMasks(t *testing.T) {
	f := withoutTesseract(t)
	capture, drawn := f.capturePath(synthetic.Ultrasound.Image(1, 1)), []string{"0,0,200,12"}
	f.runGate()
	preview := post[wire.MaskPreview](f, wire.RoleClinician, "POST "+capture+"/masks", wire.Drawn{Masks: drawn})
	if !slices.Contains(preview.Masks, wire.Mask{Rule: "drawn", Box: wire.Box{0, 0, 96, 12}}) || preview.StillHeld != nil || f.Status().Held != 1 {
		t.Fatalf("the preview is %+v, and left %+v", preview, f.Status())
	}
	post[any](f, wire.RoleClinician, "POST "+capture+"/review", map[string]any{"release": true, "masks": drawn})
	if f.runGate(); !slices.Equal(f.tracedMasks(capture), preview.Masks) {
		t.Errorf("the gate masked %v, and the preview %v", f.tracedMasks(capture), preview.Masks)
	}
}

func TestASavedProfileClearsItsScannerAloneUntilItIsRemoved(t *testing.T) {
	f := withoutTesseract(t)
	first := f.capturePath(synthetic.Ultrasound.Image(1, 1))
	f.runGate()
	nameless := f.capturePath(synthetic.CT.Image(1, 1).Remove(tag.Manufacturer))
	for _, c := range []struct {
		capture, masks string
		code           rings.Code
	}{{first, "", "bad_profile_boxes"}, {first, `"0,0,97,10"`, "bad_profile_boxes"}, {first, `"1,2"`, "bad_box"}, {nameless, `"0,0,9,9"`, "no_scanner"}} {
		if got := decode[wire.Problem](f.call(wire.RoleClinician, "POST "+c.capture+"/device-profile", `{"masks":[`+c.masks+`]}`)); got.Code != c.code {
			t.Errorf("%s gave %+v", c.masks, got)
		}
	}
	for _, box := range []string{"0,0,96,10", "0,90,96,6"} {
		post[wire.DeviceProfile](f, wire.RoleClinician, "POST "+first+"/device-profile", wire.Drawn{Masks: []string{box}})
	}
	same := f.capturePath(synthetic.Ultrasound.Image(2, 1).SetText(tag.Manufacturer, "ACME."))
	f.capturePath(synthetic.Ultrasound.Image(3, 1).SetText(tag.ManufacturerModelName, "Other"))
	f.runGate()
	if masks := slices.DeleteFunc(f.tracedMasks(same), func(m wire.Mask) bool { return m.Rule != "device_profile" }); len(masks) != 2 || f.Status().Held != 2 {
		t.Errorf("the profiles masked %v, and left %+v", masks, f.Status())
	}
	for _, profile := range decode[[]wire.DeviceProfile](f.call(wire.RoleAuditor, "GET /v1/devices/profiles", "")) {
		f.call(wire.RoleAdmin, "DELETE /v1/devices/profiles/"+profile.ID.String(), "")
	}
	f.capturePath(synthetic.Ultrasound.Image(4, 1))
	f.runGate()
	if audited := strings.Join(f.Audit(), "\n"); f.Status().Held != 3 || strings.Count(audited, "device_profile_saved") != 2 || strings.Count(audited, "device_profile_removed") != 2 {
		t.Errorf("without the profiles: %+v\n%s", f.Status(), audited)
	}
}

func TestWhatIsRejectedStaysForGood(t *testing.T) {
	f := withoutTesseract(t)
	held := []string{f.capturePath(synthetic.Ultrasound.Image(1, 1)), f.capturePath(synthetic.CT.Image(1, 1).SetText(tag.BodyPartExamined, "HEAD"))}
	f.runGate()
	for _, capture := range held {
		if got := f.call(wire.RoleClinician, "POST "+capture+"/reject", ""); got.Code != http.StatusNoContent {
			t.Fatalf("%d %s", got.Code, got.Body)
		}
		for _, again := range []string{"/reject", "/review"} {
			if got := decode[wire.Problem](f.call(wire.RoleClinician, "POST "+capture+again, `{"release":true}`)); got.Code != "not_held" {
				t.Errorf("%s then gave %+v", again, got)
			}
		}
	}
	stops := decode[[]wire.Stop](f.call(wire.RoleAuditor, "GET /v1/stops", ""))
	if len(stops) != 1 || stops[0].State != "refused" || stops[0].Reason.Why != "a reviewer rejected it" || strings.Count(strings.Join(f.Audit(), " "), "review_reject") != 2 {
		t.Errorf("what waits is %+v, audited as %q", stops, f.Audit())
	}
}

func TestAReviewerSeesAFaceBeforeAndAfterAndDecidesOnce(t *testing.T) {
	f, scan := newFixture(t), synthetic.Axial()
	scan.Slices, scan.Step = 28, 5
	var face string
	for _, slice := range scan.Of(synthetic.CT, 1, synthetic.Head) {
		face = f.capturePath(slice) + "/face"
	}
	thin := f.capturePath(synthetic.CT.Image(2, 1).SetText(tag.BodyPartExamined, "HEAD")) + "/face"
	f.runGate()
	before := len(f.Audit())
	answer := f.call(wire.RoleClinician, "GET "+face, "")
	preview := decode[wire.FacePreview](answer)
	if preview.Held != 28 || preview.Unsure != nil || bytes.Equal(preview.Before, preview.After) || Must(png.DecodeConfig(bytes.NewReader(preview.After))).Width != 648 {
		t.Fatalf("%d are held, unsure as %v", preview.Held, preview.Unsure)
	}
	if audited := f.Audit()[before:]; answer.Header().Get("Cache-Control") != "no-store" || !slices.Equal(audited, []string{"case_access allowed"}) {
		t.Errorf("sent with %v, and audited as %q", answer.Header(), audited)
	}
	if got := decode[wire.FacePreview](f.call(wire.RoleClinician, "GET "+thin, "")); got.Held != 1 || got.Before != nil || got.Unsure.Code != "deface_unsure" {
		t.Errorf("one slice gave %+v", got)
	}
	for _, c := range []struct {
		body   string
		status int
	}{{`"blur","held":28`, 422}, {`"deface"`, 422}, {`"deface","held":27`, 409}, {`"deface","held":28`, 202}, {`"release","held":28`, 409}} {
		if got := f.call(wire.RoleClinician, "POST "+face, `{"decision":`+c.body+`}`); got.Code != c.status {
			t.Errorf("%s gave %d %s", c.body, got.Code, got.Body)
		}
	}
	if f.runGate(); len(decode[[]wire.HeldImage](f.call(wire.RoleClinician, "GET /v1/held-images", ""))) != 1 {
		t.Error("the series is still held")
	}
}
