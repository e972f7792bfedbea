package viewing

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"image/color"
	"image/png"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	inOHIF       = `document.querySelector("iframe").contentWindow`
	backAtSignIn = `location.pathname === "/" && !document.querySelector("iframe") && document.body.innerText.includes("I have an invitation")`
)

// startWithOHIF serves a chest CT to a Chromium that has WebGL, in software, and keeps its profile in a folder.
func startWithOHIF(t *testing.T, profile string) *visit {
	ohif := Must(filepath.Abs("../../bin/ohif"))
	if _, err := os.Stat(filepath.Join(ohif, "index.html")); err != nil {
		t.Skip("needs OHIF: run tools/fetch-ohif bin/ohif")
	}
	testenv.Slow(t)
	input := t.TempDir()
	for slice := 1; slice <= chestSlices; slice++ {
		Must(0, os.WriteFile(filepath.Join(input, fmt.Sprint(slice)), Must(synthetic.Encode(synthetic.Chest(1, slice))), 0o600))
	}
	t.Setenv("RINGFENCE_WORKSTATION_DICOMWEB_OHIF_DIR", ohif)
	process, demo := ServeDemo(t, t.TempDir(), "--input", input)
	// Chromium caches nothing from a server whose certificate is merely overlooked, so it is made to trust this one.
	answer := Must(Must(pki.OutsideClient(demo.CAFile, nil)).Do(Must(http.NewRequestWithContext(t.Context(), http.MethodGet, demo.URL, nil)))) //nolint:bodyclose // It is, past Must.
	defer answer.Body.Close()
	key := sha256.Sum256(answer.TLS.PeerCertificates[0].RawSubjectPublicKeyInfo)
	v := &visit{process: process, demo: demo, browser: newBrowser(t, chromedp.UserDataDir(profile),
		chromedp.Flag("ignore-certificate-errors", false), chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])),
		chromedp.Flag("use-angle", "swiftshader"), chromedp.Flag("enable-unsafe-swiftshader", true))}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.url, v.admin = v.demo.URL, v.demo.As(t, wire.RoleAdmin)
	return v
}

// ohifTab clicks the chest's button in the worklist, and returns the tab that opens.
func (v *visit) ohifTab() *browser {
	button := evaluate[struct{ X, Y float64 }](v.browser, `control("Open CT of SYNTHETIC, PATIENT001 in OHIF").getBoundingClientRect().toJSON()`)
	v.run(chromedp.MouseClickXY(button.X+5, button.Y+5))
	var id target.ID
	testenv.Eventually(v.t, "OHIF's tab opens", func() bool {
		for _, info := range Must(chromedp.Targets(v.ctx)) {
			if info.Type == "page" && info.URL == v.url+"/ohif/" {
				id = info.TargetID
			}
		}
		return id != ""
	})
	ctx, closeTab := chromedp.NewContext(v.ctx, chromedp.WithTargetID(id))
	v.t.Cleanup(closeTab)
	tab := &browser{t: v.t, ctx: ctx, url: v.url}
	chromedp.ListenTarget(ctx, func(event any) {
		if entry, ok := event.(*log.EventEntryAdded); ok && entry.Entry.Source == log.SourceSecurity {
			tab.record(event)
		}
	})
	tab.run(chromedp.EmulateViewport(laptopWidth, laptopHeight), emulation.SetFocusEmulationEnabled(true))
	return tab
}

// seeChest waits until the screen has the aorta, a lung, the heart and a vertebra, each at its grey in the window 400/40.
func (b *browser) seeChest() {
	b.t.Helper()
	const canvas = inOHIF + `.document.querySelector(".viewport-element canvas")`
	b.until(canvas)
	testenv.Eventually(b.t, "OHIF draws the chest", func() bool {
		var screen []byte
		b.run(chromedp.CaptureScreenshot(&screen))
		if folder := os.Getenv(picturesVariable); folder != "" {
			Must(0, os.WriteFile(filepath.Join(folder, "ohif.png"), screen, 0o600))
		}
		picture, box := Must(png.Decode(bytes.NewReader(screen))), evaluate[struct{ X, Y, Width, Height float64 }](b, canvas+`.getBoundingClientRect().toJSON()`)
		scale := min(box.Width, box.Height) / chestSide
		is := func(x, y float64, grey int) bool {
			at := color.GrayModel.Convert(picture.At(int(box.X+box.Width/2+x*scale), int(box.Y+box.Height/2+y*scale))).(color.Gray)
			return int(at.Y) >= grey-20 && int(at.Y) <= grey+20 // for the noise, and the watermark
		}
		return is(20, 34, 230) && is(-72, 20, 0) && is(0, -20, 134) && is(0, 62, 236)
	})
}

func TestOHIFDrawsAStudyInChromium(t *testing.T) {
	profile, chest := t.TempDir(), synthetic.Chest(1, 1)
	v := startWithOHIF(t, profile)
	v.visit("/ohif/")
	v.see("I have an invitation")
	v.followLink(wire.RoleClinician)
	v.visit("/ohif/")
	v.see("No study is open")
	v.inspect("ohif-without-a-study")
	v.press("worklist")
	v.see("CT chest")
	v.inspect("worklist-with-ohif")
	tab := v.ohifTab()
	tab.seeChest()
	tab.until(inOHIF + `.document.body.innerText.includes("1/12") && document.querySelector(".watermark")`)
	tab.keys(kb.ArrowDown)
	tab.until(inOHIF + `.document.body.innerText.includes("2/12")`)
	tab.checkFaults()
	if address := evaluate[string](tab, "location.href"); address != v.url+"/ohif/" {
		t.Errorf("the address is %s", address)
	}
	kept := evaluate[[]string](tab, `(async () => [
		...Object.entries(localStorage).map((entry) => "local " + entry.join("=")), ...Object.entries(sessionStorage).map((entry) => "session " + entry.join("=")),
		...(await indexedDB.databases()).map(({name}) => "database " + name), ...(await caches.keys()).map((name) => "cache " + name),
		...(await navigator.serviceWorker.getRegistrations()).map(({scope}) => "worker " + scope), ...document.cookie.split("; ").filter(Boolean).map((cookie) => "cookie " + cookie),
	])()`)
	t.Log("OHIF keeps", kept)
	uid := chest.Text(tag.StudyInstanceUID)
	for _, item := range kept {
		if strings.Contains(item, uid) || strings.Contains(item, "SYNTHETIC") || !strings.HasPrefix(item, "local ") && !strings.HasPrefix(item, "cookie i18next=") {
			t.Errorf("OHIF keeps %s", item)
		}
	}
	if evaluate[bool](tab, inOHIF+`.fetch("/v1/status").then(() => true, () => false)`) {
		t.Error("OHIF can call a route that is not DICOMweb's")
	}
	tab.mu.Lock()
	tab.faults = nil // the policy's refusal of that
	tab.mu.Unlock()

	v.signOut()
	tab.until(backAtSignIn + ` && !localStorage.length`)
	Must(0, chromedp.Cancel(v.ctx))
	v.process.Stop()
	pixels := chest.PixelElement().Value[chestSide*chestSide:][:64]
	for what, places := range map[string][]string{"name": filesWith(profile, "PATIENT001"), "pixels": filesWith(profile, string(pixels)), "UID": filesWith(profile, uid)} {
		t.Logf("the %s: %q", what, places)
		// Chromium notes each frame's address with the tabs that it can restore.
		if places = slices.DeleteFunc(places, func(path string) bool { return what == "UID" && strings.HasPrefix(path, "Default/Sessions/") }); len(places) > 0 {
			t.Errorf("Chromium has the %s in %q", what, places)
		}
	}
	if len(filesWith(profile, "scriptToView")) == 0 {
		t.Error("the profile lacks even OHIF's program, so it shows nothing")
	}
}

func TestTheIdleLockEndsOHIF(t *testing.T) {
	t.Setenv("RINGFENCE_WORKSTATION_ACCESS_IDLE_LOCK", "10s")
	v := startWithOHIF(t, t.TempDir())
	v.followLink(wire.RoleClinician)
	v.section("Worklist")
	tab := v.ohifTab()
	tab.until(`document.querySelector("iframe")`)
	tab.until(backAtSignIn)
	v.process.Stop()
}

// filesWith lists those that have a text, as it is or in UTF-16.
func filesWith(dir, text string) (names []string) {
	wide := strings.Join(strings.Split(text, ""), "\x00")
	Must(0, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, _ error) error {
		if content, _ := os.ReadFile(filepath.Join(dir, name)); entry.Type().IsRegular() && (bytes.Contains(content, []byte(text)) || bytes.Contains(content, []byte(wide))) {
			names = append(names, name)
		}
		return nil
	}))
	return names
}
