package viewing

import (
	"bytes"
	"context"
	"encoding/json"
	"image/color"
	"image/jpeg"
	"io"
	"io/fs"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// tabletMarker is in each patient's name and id, and in each photo's file name.
const tabletMarker = "Markedname"

// A tablet is a browser at an edge's desk.
type tablet struct {
	*browser
	clinic        *Clinic
	station, edge *Process
	admin         *apiclient.Client
	photos        int
}

// look inspects the page at a tablet's width, which it must fit.
func (d *tablet) look(name string) {
	d.t.Helper()
	d.inspect("desk-" + name)
	d.run(chromedp.EmulateViewport(tabletWidth, tabletHeight))
	if evaluate[bool](d.browser, "document.documentElement.scrollWidth > innerWidth") {
		d.t.Errorf("%s is wider than the tablet", name)
	}
}

// shoot stands in for the tablet's camera, once "Take a photo" has been pressed.
func (d *tablet) shoot() {
	var photo bytes.Buffer
	d.photos++
	Must(0, jpeg.Encode(&photo, synthetic.Mole{Width: 640, Height: 480, Radius: 110, Lobes: 0.1, Skin: color.RGBA{R: 224, G: 172, B: 150, A: 255}}.Picture(), &jpeg.Options{Quality: 80 + d.photos}))
	d.run(chromedp.SetUploadFiles("#camera", []string{writeUpload(d.t.TempDir(), tabletMarker+".jpg", photo.Bytes())}, chromedp.ByQuery))
}

func (d *tablet) typePatient(id, family string) {
	d.press("Type a patient")
	d.enter("Patient ID", id, "Family name", family, "Given name", "Ann", "Birth date", "1980-02-03")
	d.press("Continue")
	d.see("Check with the patient")
}

// photosOf counts the captures of the patient with this id, on the workstation.
func (d *tablet) photosOf(id string) int {
	var found []wire.PatientRecord
	Must(0, json.Unmarshal(Must(d.admin.Do(d.t.Context(), http.MethodPost, "/v1/patients/search", wire.PatientIdentity{ID: id})), &found))
	if len(found) != 1 {
		return 0
	}
	return len(Must(apiclient.JSON[wire.Person](d.t.Context(), d.admin, http.MethodGet, "/v1/patients/"+found[0].ID.String())).Captures)
}

func (d *tablet) wantNoName(places map[string][]byte) {
	d.t.Helper()
	utf16 := strings.Join(strings.Split(tabletMarker, ""), "\x00")
	for place, content := range places {
		if bytes.Contains(content, []byte(tabletMarker)) || bytes.Contains(content, []byte(utf16)) {
			d.t.Errorf("%s holds a name", place)
		}
	}
}

func TestTheDeskOnATablet(t *testing.T) {
	const first, second, third = tabletMarker + "-1", tabletMarker + "-2", tabletMarker + "-3"
	profile, address := t.TempDir(), testenv.FreeAddress(t)
	d := &tablet{browser: newBrowser(t, chromedp.UserDataDir(profile)), clinic: NewClinic(t)}
	d.clinic.Set("EDGE_WATCH_FOLDER=", "EDGE_HTTP_LISTEN="+address, "EDGE_ZONES_WINDOW=1s", "EDGE_LOG_LEVEL=debug")
	d.useListener()
	d.station, d.edge, d.admin = d.clinic.Start(pki.RoleWorkstation), d.clinic.Start(pki.RoleEdge), d.clinic.As(t, wire.RoleAdmin)
	AwaitStatus(d.station, d.admin, wire.Status{})
	d.edge.AwaitLog("edge started")
	nurse := d.clinic.Hire(t, "a.nurse", "A. Nurse")
	d.clinic.Hire(t, "a.doctor", "A. Doctor")
	Must(d.admin.Do(t.Context(), http.MethodPost, "/v1/patients", wire.PatientIdentity{ID: first, Name: tabletMarker + "^Zoë", BirthDate: "1970-01-31"}))
	d.mu.Lock()
	d.url = "http://" + address
	d.mu.Unlock()
	d.run(chromedp.EmulateViewport(tabletWidth, tabletHeight))

	d.step("a photo of today's patient reaches the workstation", func() {
		d.visit("/")
		d.enter("Login", nurse.Login, "Password", nurse.Password, "Authenticator code", nurse.Code())
		d.look("sign-in")
		d.press("Sign in")
		d.see("Today's patients", "Born 31 January 1970", "Connected to the workstation")
		d.look("patients")
		d.typePatient(first, "Mistyped")
		d.see("has this ID with other details")
		d.look("check")
		d.until(`(scope().querySelector(".choice").click(), true)`)
		d.press("Open the session")
		d.tick("Dermoscopic")
		d.press("Take a photo")
		d.shoot()
		d.see("Dermoscopic photo", "On the workstation")
		d.look("session")
		d.press("Upload photos")
		d.run(chromedp.SetUploadFiles("#files", []string{writeUpload(d.t.TempDir(), "notes.jpg", []byte("not a picture"))}, chromedp.ByQuery))
		d.see("which cannot use it", "The photo is not a JPEG")
	})
	d.step("a consultation is recorded until its session closes", d.recordConsultation)
	d.step("with the workstation down, a photo waits, and a late one joins no other patient", func() {
		d.station.Stop()
		d.see("The workstation cannot be reached", "Type the patient instead")
		d.typePatient(second, tabletMarker+"<b>")
		d.press("Open the session", "Take a photo")
		d.shoot()
		d.see("Safe on the edge, not yet on the workstation", "has yet to get 1 capture")
		d.press("Take a photo", "Close the session", "Close it")
		d.typePatient(third, tabletMarker)
		d.press("Open the session")
		d.see("ID " + third)
		d.shoot()
		d.see("Not safe yet", "it will join no other patient")
		d.look("offline")
		d.press("Send without a patient")
		d.see("has yet to get 2 captures")
		d.wantNoName(FilesUnder(d.clinic.Path("edge")))
	})
	d.step("each photo ends under its own patient", func() {
		d.station = d.clinic.Start(pki.RoleWorkstation)
		d.see("Connected to the workstation")
		d.edge.Await("the spool is empty", func() bool { return d.clinic.Spooled() == 0 })
		var unassigned []wire.Capture
		d.station.Await("the late photo waits for a patient", func() bool {
			unassigned = Must(apiclient.JSON[[]wire.Capture](d.t.Context(), d.admin, http.MethodGet, "/v1/captures?state=held"))
			unassigned = slices.DeleteFunc(unassigned, func(c wire.Capture) bool { return c.Reason.Code != wire.ReasonAwaitingPatient })
			return len(unassigned) > 0
		})
		if got := [...]int{d.photosOf(first), d.photosOf(second), d.photosOf(third), len(unassigned)}; got != [...]int{3, 1, 0, 1} {
			d.t.Errorf("the three patients and no one have %v captures", got)
		}
	})
	d.step("a disabled operator is signed out, and nothing is left", func() {
		Must(d.admin.Do(d.t.Context(), http.MethodPut, "/v1/accounts/"+nurse.ID.String()+"/rights", wire.AccountRights{Role: wire.RoleClinician, Disabled: true}))
		d.see("The workstation has ended your sign-in")
		var cookies []*network.Cookie
		d.run(chromedp.ActionFunc(func(ctx context.Context) (err error) { cookies, err = network.GetCookies().Do(ctx); return err }))
		if stored := evaluate[int](d.browser, `(async () => localStorage.length + sessionStorage.length + (await indexedDB.databases()).length + (await caches.keys()).length)()`); stored+len(cookies) > 0 {
			d.t.Errorf("%d things are stored, and %d cookies", stored, len(cookies))
		}
		d.wantNoName(map[string][]byte{"the page": []byte(evaluate[string](d.browser, "document.documentElement.outerHTML + location.href"))})
	})
	d.step("the workstation plays and transcribes the consultation, until its patient is erased", d.hearConsultation)
	Must(0, chromedp.Cancel(d.ctx))
	d.edge.Stop()
	places := FilesUnder(d.clinic.Path("edge"))
	places["the edge's log"] = []byte(d.edge.Stderr.String())
	// Chromium keeps some of a profile in links and sockets.
	Must(0, fs.WalkDir(os.DirFS(profile), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			places[path], _ = fs.ReadFile(os.DirFS(profile), path)
		}
		return nil
	}))
	d.wantNoName(places)
}

func (d *tablet) recordConsultation() {
	d.press("Zones", "Add a zone")
	d.enter("Room", "Room 2")
	d.press("Add it", "Notice to patients")
	d.enter("What does", "Sound levels are measured here.")
	d.look("notice")
	d.press("Put it on record", "Disclosure to staff")
	d.enter("What were", "Told at the staff meeting.")
	d.press("Put it on record", "Switch on")
	d.until("scope() !== document.body")
	d.press("Switch on")
	d.see("nothing is being sent to it")

	// The microphone's token is added while the edge runs.
	token := strings.TrimSpace(Start(d.t, Built(d.t, "ringfence-edge"), nil, "account", "microphone", "--role", "camera", "--config", d.clinic.Settings(pki.RoleEdge)).WantExit(0).Stdout.String())
	sender, path := apiclient.Trusting(nil, d.url, token), evaluate[string](d.browser, `document.body.innerText.match(/\/v1\/zones\S+/)[0]`)
	defer sender.Close()
	d.edge.Await("the token works", func() bool {
		_, err := sender.Do(d.t.Context(), http.MethodGet, "/v1/sessions/current", nil)
		return err == nil
	})
	sound, microphone := io.Pipe()
	ended := make(chan error)
	go func() {
		_, err := sender.Do(d.t.Context(), http.MethodPost, path, apiclient.Stream{Reader: sound})
		ended <- err
	}()
	// It hums until it is told to stop, since the edge drops a stream that stalls.
	humming, stop := context.WithCancel(d.t.Context())
	defer stop()
	go func() {
		_, _ = io.WriteString(microphone, synthetic.WAVHeader)
		for task.Sleep(humming, 100*time.Millisecond) {
			_, _ = io.WriteString(microphone, strings.Repeat("humm", 1000))
		}
		_ = microphone.Close()
	}()

	d.press("Record a consultation")
	d.tick("A. Doctor")
	d.tick("I have told the patient")
	d.look("record")
	d.press("Start recording")
	d.see("Making a recording")
	d.look("zones")
	started := time.Now()
	d.edge.Await("a second of sound has come since", func() bool {
		captures := Must(apiclient.JSON[[]wire.Capture](d.t.Context(), d.admin, http.MethodGet, "/v1/captures?limit=1000"))
		return len(slices.DeleteFunc(captures, func(c wire.Capture) bool { return !c.Taken.After(started) })) >= 2
	})
	d.press("Patient")
	d.see("Room 2 is being recorded")
	d.press("Close the session", "Close it")
	d.until(`/Captures of the last session\s+Recording\s+.*\s+On the workstation/.test(document.body.innerText)`)
	stop()
	Must(0, <-ended)
	d.edge.Await("the levels are delivered", func() bool { return d.clinic.Spooled() == 0 })
}
