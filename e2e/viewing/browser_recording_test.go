package viewing

import (
	"bytes"
	"encoding/json"
	"net/http"
	"os"
	"strings"

	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

func (d *tablet) useListener() {
	path := d.clinic.Settings(pki.RoleWorkstation)
	section := "\n[speech]\ncommand = " + string(Must(json.Marshal([]string{"sh", "-c", synthetic.Listener}))) + "\n"
	Must(0, os.WriteFile(path, append(Must(os.ReadFile(path)), section...), 0o600))
}

func (d *tablet) ask(method, path string, body any) []byte {
	return Must(d.admin.Do(d.t.Context(), method, path, body))
}

func (d *tablet) recordings() []wire.Recording {
	return Must(apiclient.JSON[[]wire.Recording](d.t.Context(), d.admin, http.MethodGet, "/v1/meetings"))
}

// hearConsultation opens the workstation's pages, gives the recording to a patient of its own, and erases them.
func (d *tablet) hearConsultation() {
	d.station.Await("the recording is there, with its patient", func() bool { return len(d.recordings()) == 1 && d.recordings()[0].Patient != nil })
	var registered wire.Registration
	Must(0, json.Unmarshal(d.ask(http.MethodPost, "/v1/patients", wire.PatientIdentity{ID: "HEARD-1", Name: "Heard^Ann", BirthDate: "1955-05-05"}), &registered))
	patient := "/v1/patients/" + registered.Patient.String()
	for _, use := range []rings.Code{"transcription", "voice_profile"} {
		d.ask(http.MethodPost, "/v1/consent-types/"+string(use)+"/texts", wire.ConsentWording{Locale: "en", Body: string(use)})
		d.ask(http.MethodPost, patient+"/consents", wire.ConsentAnswer{Type: use, Status: policy.ConsentGranted})
	}
	b := newBrowser(d.t, chromedp.Flag("autoplay-policy", "no-user-gesture-required"))
	b.mu.Lock()
	b.url = d.clinic.URL
	b.mu.Unlock()
	b.visit(Must(apiclient.JSON[wire.SignInLink](d.t.Context(), d.admin, http.MethodPost, "/v1/sign-in-links")).Path)
	b.see("Device health")
	b.section("Recordings")
	b.press("Listen", "Who was present")
	b.enter("Patient", "Heard")
	b.until(`(document.querySelector(".offered button").click(), true)`)
	b.inspect("recording-assign")
	b.press("Save")
	b.see("HEARD-1", "A. Nurse")
	b.press("Play")
	b.until(`field("Place in the recording").valueAsNumber > 0`)
	b.press("Make a voice profile")
	b.enter("From second", "0", "To second", "1")
	b.inspect("recording-voice")
	b.press("Make it")
	d.station.Await("the profile is made", func() bool {
		return len(Must(apiclient.JSON[[]wire.VoiceProfile](d.t.Context(), d.admin, http.MethodGet, "/v1/voice-profiles"))) == 1 &&
			!Must(apiclient.JSON[wire.Hearing](d.t.Context(), d.admin, http.MethodGet, "/v1/recordings/"+d.recordings()[0].ID.String()+"/meeting")).Working
	})
	b.press("Transcribe")
	b.see("SPOKENWORDS", "The patient")
	b.inspect("recording")
	b.section("Recordings")
	b.inspect("recordings")
	b.checkFaults()
	for place, content := range FilesUnder(d.clinic.Path("workstation")) {
		if bytes.Contains(content, []byte("SPOKENWORDS")) && !strings.HasSuffix(place, ".toml") || bytes.Contains(content, []byte("VOICEPRINT")) {
			d.t.Errorf("%s holds speech", place)
		}
	}

	var hold wire.Hold
	Must(0, json.Unmarshal(d.ask(http.MethodPost, "/v1/holds", wire.HoldOrder{Target: registered.Patient, Reference: "a matter"}), &hold))
	if _, err := d.admin.Do(d.t.Context(), http.MethodPost, patient+"/erasure", wire.ErasureOrder{}); err == nil || len(d.recordings()) != 1 {
		d.t.Error("a hold did not keep the recording")
	}
	d.ask(http.MethodDelete, "/v1/holds/"+hold.ID.String(), nil)
	d.ask(http.MethodPost, patient+"/erasure", wire.ErasureOrder{})
	b.section("Recordings")
	b.see("There is no recording", "There is no voice profile")
}
