// Package viewing tests what clinicians look through: the pages in Chromium, the mount and DICOMweb.
package viewing

import (
	"bytes"
	"context"
	"encoding/json"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/pquerna/otp/totp"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	staffPassword = "several plain words, 4 of them"
	viewChest     = "View CT of SYNTHETIC, PATIENT001"
)

// A visit is a browser at a running demo.
type visit struct {
	*browser
	process *Process
	demo    Contact
	admin   *apiclient.Client
	// chest is the study that is viewed.
	chest wire.Study
}

// startVisit gives the workstation only the outside programs that are named. Without Tesseract, every ultrasound is held.
func startVisit(t *testing.T, write func(dir string), programs ...string) *visit {
	v, input, path := &visit{browser: newBrowser(t)}, t.TempDir(), os.Getenv("PATH")
	write(input)
	Built(t, "ringfenced") // while go is still on PATH
	installed := t.TempDir()
	for _, name := range programs {
		Must(0, os.Symlink(testenv.Program(t, name), filepath.Join(installed, name)))
	}
	t.Setenv("PATH", installed)
	v.process, v.demo = ServeDemo(t, t.TempDir(), "--input", input)
	t.Setenv("PATH", path)
	v.mu.Lock()
	defer v.mu.Unlock()
	v.url, v.admin = v.demo.URL, v.demo.As(t, wire.RoleAdmin)
	return v
}

// asAdmin calls the API beside the browser.
func asAdmin[T any](v *visit, route string, body any) (answer T) {
	v.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	text, err := v.admin.Do(v.t.Context(), method, path, body)
	if err == nil && len(text) > 0 {
		err = json.Unmarshal(text, &answer)
	}
	if err != nil {
		v.t.Fatalf("%s: %v", route, err)
	}
	return answer
}

func (v *visit) studyOf(modality, name string) wire.Study {
	items := asAdmin[wire.Worklist](v, "POST /v1/studies/search", wire.WorklistQuery{Modality: modality}).Items
	found := items[slices.IndexFunc(items, func(item wire.WorklistItem) bool { return strings.Contains(item.Patient.Identity.Name, name) })]
	return asAdmin[wire.Study](v, "GET /v1/studies/"+found.ID.String(), nil)
}

// join has a new member of staff take up an invitation, and sign in.
func (v *visit) join(role rings.Code) {
	order := wire.AccountOrder{Kind: "person", Login: "a." + string(role), Name: "A. User", AccountRights: wire.AccountRights{Role: role, AllPatients: role == wire.RoleClinician}}
	v.visit("/")
	v.press("I have an invitation")
	v.enter("Invitation code", asAdmin[wire.Credentials](v, "POST /v1/accounts", order).Invitation)
	v.press("Continue")
	v.see("Set up your account")
	v.inspect("invitation")
	secret := evaluate[string](v.browser, `document.querySelector(".secret").textContent`)
	v.enter("New password", staffPassword, "Authenticator code", Must(totp.GenerateCode(secret, time.Now())))
	v.press("Finish")
	v.see("Your account is ready")
	v.enter("Login", order.Login, "Password", staffPassword, "Authenticator code", Must(totp.GenerateCode(secret, time.Now())))
	v.press("Sign in")
}

func (v *visit) followLink(role rings.Code) {
	v.visit(Must(apiclient.JSON[wire.SignInLink](v.t.Context(), v.demo.As(v.t, role), http.MethodPost, "/v1/sign-in-links")).Path)
	v.see("Device health")
}

func (v *visit) signOut() {
	v.press("Sign out")
	v.see("I have an invitation")
}

func TestThePagesInChromium(t *testing.T) {
	receiver := refusingReceiver(t)
	v := startVisit(t, writeClinic)
	v.chest = v.studyOf("CT", "PATIENT001")
	v.step("a clinician signs in", v.signIn)
	v.step("viewing a series leaves no trace of navigation", v.viewWithoutATrace)
	v.step("they measure, annotate and declare", v.measure)
	v.step("a name full of markup stays text", v.markupStaysText)
	v.step("a hidden page is blank", v.blankWhenHidden)
	v.step("they mask and release a held ultrasound", v.releaseUltrasound)
	v.step("they name the patient of readings, and plot them", v.plotReadings)
	v.step("they break the glass to see a photo", v.breakGlass)
	v.step("signing out purges what was opened", v.purgeAtSignOut)
	v.step("an admin orders a release, and an auditor approves it", v.approveRelease)
	v.step("the privacy officer's pages", func() { v.administer(receiver) })
	v.step("a patient withdraws consent", v.withdrawConsent)
	v.step("a researcher and support see little", v.outsiders)
	v.step("the API's reference", v.readReference)
	v.process.Stop()
}

func (v *visit) signIn() {
	v.visit("/sign-in/stale")
	v.see("The link has been used")
	v.enter("Login", "nobody", "Password", staffPassword, "Authenticator code", "000000")
	v.press("Sign in")
	v.see("the password or the code is wrong")
	v.inspect("sign-in")
	v.until(`document.body.appendChild(document.createElement("input"))`)
	if faults := v.axeFaults(); len(faults) != 1 || !strings.HasPrefix(faults[0], "label") {
		v.t.Errorf("of a field without a label, axe says %q", faults)
	}
	v.join(wire.RoleClinician)
	v.see("2 held", "Device health")
	v.until(`getComputedStyle(document.querySelector('.watermark[data-text^="A. User"]')).backgroundImage.includes("data:image/png")`)
	v.inspect("overview")
	v.inspectDialogs("own", "Your account")
	v.section("Worklist")
	v.inspect("worklist")
}

// viewChest opens the study in a fresh page, does something while no image may arrive, and returns the requests.
func (v *visit) viewChest(meanwhile func()) []string {
	v.run(chromedp.Reload())
	v.see("CT chest")
	v.run(fetch.Enable().WithPatterns([]*fetch.RequestPattern{{URLPattern: "*/frames"}}))
	v.sent()
	v.press(viewChest)
	v.see("Loaded 0 of", "Loading")
	meanwhile()
	v.run(fetch.Disable())
	v.until(`document.querySelector(".corners span") && !document.querySelector(".progress").textContent`)
	return v.requestsOfViewing()
}

// requestsOfViewing leaves out the check of the session, which goes by the clock, and the tab's icon.
func (v *visit) requestsOfViewing() []string {
	return slices.DeleteFunc(v.sent(), func(line string) bool {
		return line == "GET /v1/session" || line == "GET /page/icon.svg" || strings.HasPrefix(line, "GET data:")
	})
}

func (v *visit) viewWithoutATrace() {
	logged := len(v.process.Stderr.String())
	still := v.viewChest(func() {})
	v.see("Image 1 of 12", "W 400  L 40 HU")
	v.seeGrey(0, chestSide, 212, 226, 229, 231) // 200 HU in that window
	busy := v.viewChest(func() { v.keys(kb.End + kb.PageUp + kb.PageUp) })
	var want []string
	for _, instance := range v.chest.Series[0].Instances {
		want = append(want, "GET /v1/captures/"+instance.ID.String()+"/frames")
	}
	if frames := slices.DeleteFunc(slices.Clone(busy), func(line string) bool { return !strings.HasSuffix(line, "/frames") }); !slices.Equal(frames, want) ||
		!slices.Equal(slices.Sorted(slices.Values(still)), slices.Sorted(slices.Values(busy))) {
		v.t.Errorf("without scrolling the page sent\n%q\nand with it\n%q", still, busy)
	}

	v.see("Image 10 of 12")
	v.keys("2")
	v.seeGrey(0, chestSide, 212, 226, 255, 255)
	v.keys("i")
	v.seeGrey(0, chestSide, 212, 226, 0, 0)
	v.keys("+p" + kb.ArrowLeft + "w" + kb.ArrowDown)
	v.see("L -550")
	zoomed := evaluate[string](v.browser, `document.querySelector(".corners .bottom.right").textContent`)
	v.keys("s ")
	v.until(`document.querySelector("input[type=range]").value < 10`)
	v.keys(" " + kb.Home)
	v.drag(chestSide, 200, 100, 200, 300)
	v.see("Image 12 of 12")
	if sent := v.requestsOfViewing(); len(sent) > 0 {
		v.t.Errorf("scrolling, windowing, zooming and the cine sent %q", sent)
	}
	v.press("Back")
	v.see("Opened")
	v.press(viewChest)
	v.see("Image 12 of 12", zoomed)
	v.wantNothingStored()

	events := asAdmin[wire.AuditPage](v, "GET /v1/audit/events?subtype=case_access&actor="+v.account(), nil)
	if len(events.Entries) != 1 || events.Entries[0].Event.Target.ID != v.chest.ID {
		v.t.Errorf("three viewings were audited as %+v", events)
	}
	for _, instance := range v.chest.Series[0].Instances {
		views := asAdmin[wire.AuditPage](v, "GET /v1/audit/events?type=View&target="+instance.ID.String(), nil).Entries
		if strings.Contains(v.process.Stderr.String()[logged:], instance.ID.String()) || len(views) != 1 || views[0].Event.Subtype != "gate_read" {
			v.t.Errorf("an image is in the log, or among the events %+v", views)
		}
	}
}

func (v *visit) wantNothingStored() {
	stored := evaluate[[]string](v.browser, `(async () => [
		Object.keys(localStorage), Object.keys(sessionStorage), (await indexedDB.databases()).map((d) => d.name), await caches.keys(), document.cookie, window.name,
		!/^[0-9a-f]{32}$/.test(history.state) && history.state, (await navigator.serviceWorker.getRegistrations()).map((r) => r.scope), await Array.fromAsync((await navigator.storage.getDirectory()).keys()),
	].flat().filter(Boolean).map(String))()`)
	v.run(chromedp.ActionFunc(func(ctx context.Context) error {
		for _, cookie := range Must(network.GetCookies().Do(ctx)) {
			if cookie.Name != "__Host-ringfence" && cookie.Name != "__Host-ringfence-device" {
				stored = append(stored, cookie.Name)
			}
		}
		_, entries, err := page.GetNavigationHistory().Do(ctx)
		for _, entry := range entries {
			if !regexp.MustCompile(`^(about:blank |/(#/[a-z]+)? ([A-Za-z ]+ · )?Ringfence)$`).MatchString(strings.TrimPrefix(entry.URL, v.url)+" "+entry.Title) || strings.Contains(entry.Title, "SYNTHETIC") {
				stored = append(stored, entry.URL+" "+entry.Title)
			}
		}
		return err
	}))
	if len(stored) > 0 {
		v.t.Errorf("the browser keeps %q", stored)
	}
}

func (v *visit) measure() {
	declared := func() []wire.Declared {
		return asAdmin[[]wire.Declared](v, "GET /v1/studies/"+v.chest.ID.String()+"/declarations", nil)
	}
	v.press("Reset", "Length")
	v.drag(chestSide, 156, 138, 256, 186) // 110.9 pixels
	v.see("99.8 mm", "not recorded")
	if len(declared()) > 0 {
		v.t.Fatalf("before any button was pressed, %+v is on record", declared())
	}
	v.press("Record")
	v.until(`control("Remove")`)
	// By keys alone, from the centre: a circle 12 pixels wide in the aorta.
	v.keys("e" + strings.Repeat(kb.ArrowRight, 14) + strings.Repeat(kb.ArrowDown, 28) + kb.Enter + strings.Repeat(kb.ArrowRight+kb.ArrowDown, 12) + kb.Enter)
	v.see("91.6 mm²", "mean 200 HU")
	v.press("Arrow")
	v.drag(chestSide, 104, 235, 122, 262)
	v.enter("Text", "Nodule")
	v.inspect("viewer-annotation")
	v.press("Save", "Reviewed")
	v.until(`control("Reviewed").ariaPressed === "true"`)
	v.press("Scroll")
	v.inspect("viewer")
	v.inspectDialogs("viewer", "Share", "History", "Not for diagnosis", "Keys")
	all := declared()
	if len(all) != 3 || all[0].Mark.Unit != "mm" || math.Abs(all[0].Mark.Value-chestSpacing*math.Hypot(100, 48)) > 0.05 || all[0].Mark.Capture != v.chest.Series[0].Instances[chestSlices-1].ID ||
		all[1].Mark.Text != "Nodule" || all[2].Review != "reviewed" {
		v.t.Errorf("the record is %s", Must(json.Marshal(all)))
	}
	v.press("Share", "Make a link")
	v.see("/#/share/")
	link := evaluate[string](v.browser, `document.querySelector(".secret").textContent`)
	v.closeDialog()
	v.section("Overview")
	v.until("location.href = %s", link)
	v.see("99.8 mm", "Nodule")
	v.wantNothingStored()
}

func (v *visit) markupStaysText() {
	wantText := func() {
		v.see(markup)
		if evaluate[bool](v.browser, `Boolean(document.querySelector("main img, main b"))`) {
			v.t.Error("the name became elements")
		}
	}
	v.section("Worklist")
	wantText()
	v.press(markup)
	v.see("Care team")
	wantText()
	v.press("View MR of " + markup)
	v.see("Image 1 of 1")
	wantText()
}

func (v *visit) blankWhenHidden() {
	// A headless tab is never hidden, so the page is told that it is.
	for _, visibility := range []string{"hidden", "visible"} {
		v.until(`Object.defineProperty(document, "hidden", {value: %s === "hidden", configurable: true}).dispatchEvent(new Event("visibilitychange"))`, visibility)
		v.until(`getComputedStyle(document.querySelector(".stage canvas")).visibility === %s`, visibility)
	}
}

// review opens the held study of this name.
func (v *visit) review(name string) {
	v.section("Held queue")
	v.until(`([...document.querySelectorAll("tr")].find((row) => row.innerText.includes(%s)).querySelector(".primary").click(), true)`, name)
	v.see("Before")
}

func (v *visit) releaseUltrasound() {
	capture := "/v1/captures/" + v.studyOf("US", "PATIENT002").Series[0].Instances[0].ID.String()
	v.section("Held queue")
	v.inspect("held")
	v.review("Echocardiogram")
	v.see("Text detector")
	v.seeGrey(1, echoSide, 30, 290, 255, 255)
	v.drag(echoSide, 8.5, 270.5, 55.5, 309.5)
	v.see("8, 270, 48, 40")
	v.seeGrey(1, echoSide, 30, 290, 0, 0)
	v.seeGrey(0, echoSide, 30, 290, 255, 255)
	v.press("Contact sheet")
	v.until(`control("Approve")`)
	v.press("Contact sheet")
	v.inspect("review")
	v.inspectDialogs("review", "Type a mask", "Timeline", "Reject", "Try again", "Approve", "Save as device profile")
	v.press("Save as device profile")
	v.tick("They cover")
	v.press("Save the profile")
	v.see("Device profile")
	v.press("Type a mask")
	v.enter("Left", "300", "Width", "20")
	v.press("Add", "Approve")
	v.tick("I have looked")
	v.press("Approve")
	v.see("Waiting for review")
	v.process.Await("the ultrasound is in Ring 2", func() bool { return v.studyOf("US", "PATIENT002").States["ring2"] == 1 })
	masks := asAdmin[wire.Trace](v, "GET "+capture+"/trace?action=masked", nil).Decisions
	for rule, region := range map[string][4]uint32{"device_profile": {8, 270, 48, 40}, "drawn": {300, 0, 20, 40}} {
		if !slices.ContainsFunc(masks, func(d deid.Decision) bool { return d.Rule == rule && d.Region == region }) {
			v.t.Errorf("the gate masked %+v, and not %v", masks, region)
		}
	}
	v.section("Worklist")
	v.press("View US of SYNTHETIC, PATIENT002", "Length")
	v.see("Image 1 of 3")
	v.drag(echoSide, 100, 200, 200, 200)
	v.see("50.0 mm") // by its region
	v.press("Back", "SYNTHETIC, PATIENT002", "Timeline")
	v.see("Approved by a reviewer")
	v.press("Read the trace")
	v.see("BURNED_IN_TEXT_DETECTED")
	v.inspect("trace")
	v.closeDialog()
	v.closeDialog()

	v.review("PATIENT004")
	v.press("Reject", "Reject")
	v.see("Nothing waits for review")
}

func (v *visit) upload(order wire.UploadOrder, content []byte) {
	path := asAdmin[wire.UploadStatus](v, "POST /v1/uploads", order).ContentPath
	asAdmin[any](v, "PUT "+path, apiclient.Body{ContentType: "application/octet-stream", Content: bytes.NewReader(content)})
}

func (v *visit) plotReadings() {
	v.upload(wire.UploadOrder{Kind: wire.KindReadings}, vitals())
	v.process.Await("the readings are held", func() bool { return asAdmin[wire.Status](v, "GET /v1/status", nil).Held == 1 })
	v.review("READINGS")
	v.press("Name the patient")
	v.enter("Patient ID", v.chest.Patient.Identity.ID, "Name", v.chest.Patient.Identity.Name)
	v.inspect("review-assign")
	v.press("Assign")
	v.see("Nothing waits for review")
	v.section("Patients")
	v.enter("Name, ID", v.chest.Patient.Identity.ID)
	v.press("Search")
	v.see("PATIENT001")
	v.inspect("patients")
	v.press("SYNTHETIC, PATIENT001", "View readings of SYNTHETIC, PATIENT001")
	v.see("lowest 96 · mean 97 · highest 98")
	v.until(`document.querySelectorAll("polyline")[1].points.length === 60`)
	v.inspect("plots")
}

func (v *visit) breakGlass() {
	v.upload(wire.UploadOrder{Kind: wire.KindPhoto, Patient: v.chest.Patient.ID}, swatch())
	asAdmin[any](v, "PUT /v1/accounts/"+v.account()+"/rights", wire.AccountRights{Role: wire.RoleClinician})
	v.section("Worklist")
	v.see("No study matches")
	v.section("Patients")
	v.inspectDialogs("patients", "Register a patient")
	v.enter("Name, ID", v.chest.Patient.Identity.ID)
	v.press("Search", "SYNTHETIC, PATIENT001")
	v.enter("Reason", "Unconscious on arrival")
	v.inspect("break-glass")
	v.press("Use emergency access")
	v.see("emergency access, until")
	v.inspect("clinician-patient")
	v.press("View photo of SYNTHETIC, PATIENT001")
	v.seeGrey(0, 8, 4, 4, 200, 200)
	v.see("Not calibrated")
}

func (v *visit) account() string {
	return evaluate[string](v.browser, `import("/page/lib/api.js").then(({session}) => session.account)`)
}

func (v *visit) purgeAtSignOut() {
	remembered := func() int {
		return evaluate[int](v.browser, `import("/page/lib/navigation.js").then(({opened, places}) => opened.size + places.size)`)
	}
	before := remembered()
	v.press("Sign out")
	v.see("You would lose 2 measurements")
	v.signOut()
	if before == 0 || remembered() > 0 {
		v.t.Errorf("the page remembered %d things before, and %d after", before, remembered())
	}
	v.wantNothingStored()
}

func TestAnIdlePageLocks(t *testing.T) {
	t.Setenv("RINGFENCE_WORKSTATION_ACCESS_IDLE_LOCK", "2s")
	v := startVisit(t, func(string) {})
	v.step("although the overview polls", func() {
		v.join(wire.RoleAdmin)
		v.see("was idle")
		v.until(`!document.querySelector(".shell")`)
		v.inspect("locked")
		v.enter("Password", staffPassword)
		v.press("Unlock")
		v.process.Await("it is unlocked", func() bool {
			return len(asAdmin[wire.AuditPage](v, "GET /v1/audit/events?subtype=unlock&outcome=allowed", nil).Entries) == 1
		})
	})
	v.process.Stop()
}
