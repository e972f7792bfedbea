package viewing

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

const (
	laptopWidth, laptopHeight = 1366, 800
	tabletWidth, tabletHeight = 820, 1100
	slowestStart              = 3 * time.Minute
)

// picturesVariable names a folder for a picture of everything that is inspected.
const picturesVariable = "RINGFENCE_PICTURES"

// finders find what a person would: by its words, and within the dialog if one is open.
const finders = `
	var scope = () => [...document.querySelectorAll("dialog[open]")].pop() ?? document.body;
	var control = (label) => [...scope().querySelectorAll("button, a")].find((e) => !e.disabled && [e.ariaLabel, e.title, e.textContent].includes(label));
	var field = (label) => [...scope().querySelectorAll("input, select, textarea")].find((e) => (e.ariaLabel ?? e.labels[0]?.textContent)?.startsWith(label));
	var idle = () => !document.querySelector("[aria-busy]");`

// firstUse accepts the privacy notice and registers a personal device whenever a page asks, unless a test answers for itself.
const firstUse = `
	new MutationObserver(() => {
		const form = document.querySelector("form.first-use:not([data-answered])");
		if (!form || window.answersForItself) return;
		form.dataset.answered = true;
		if (form.elements.kind) [form.elements.kind.value, form.elements.name.value] = ["personal", "Test laptop"];
		form.requestSubmit();
	}).observe(document, {childList: true, subtree: true});`

// A browser is one tab of Chromium. It records every request, and fails the test on a script's error or a breach of the CSP.
type browser struct {
	t        *testing.T
	ctx      context.Context
	url, axe string
	// provider is the one other site that requests may go to.
	provider string

	mu       sync.Mutex
	requests []string
	faults   []string
}

func newBrowser(t *testing.T, more ...chromedp.ExecAllocatorOption) *browser {
	testenv.Slow(t)
	program := testenv.Program(t, "chromium")
	axe, err := os.ReadFile("../../tools/web/node_modules/axe-core/axe.min.js")
	if err != nil {
		t.Skip("needs axe-core: run make tools/web/node_modules")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.IgnoreCertErrors,
		chromedp.WSURLReadTimeout(slowestStart), chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"))
	allocator, stopChromium := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), append(options, more...)...)
	// A newer Chromium sends events that chromedp does not know, and complains of.
	ctx, closeTab := chromedp.NewContext(allocator, chromedp.WithErrorf(func(string, ...any) {}))
	b := &browser{t: t, ctx: ctx, axe: string(axe)}
	t.Cleanup(func() {
		if ctx.Err() == nil {
			_ = chromedp.Cancel(ctx)
		}
		closeTab()
		stopChromium()
	})
	chromedp.ListenTarget(ctx, b.record)
	b.run(chromedp.EmulateViewport(laptopWidth, laptopHeight), emulation.SetFocusEmulationEnabled(true), chromedp.ActionFunc(func(ctx context.Context) error {
		_, err := page.AddScriptToEvaluateOnNewDocument(finders + firstUse).Do(ctx)
		return err
	}))
	return b
}

func (b *browser) record(event any) {
	b.mu.Lock()
	defer b.mu.Unlock()
	switch event := event.(type) {
	case *network.EventRequestWillBeSent:
		line := event.Request.Method + " " + strings.TrimPrefix(event.Request.URL, b.url)
		for _, part := range event.Request.PostDataEntries {
			line += " " + string(Must(base64.StdEncoding.DecodeString(part.Bytes)))
		}
		atProvider := b.provider != "" && strings.HasPrefix(event.Request.URL, b.provider+"/")
		if b.requests = append(b.requests, line); !atProvider && !strings.HasPrefix(event.Request.URL, b.url+"/") && !strings.HasPrefix(event.Request.URL, "data:") {
			b.faults = append(b.faults, "a request left the workstation: "+line)
		}
	case *runtime.EventExceptionThrown:
		b.faults = append(b.faults, event.ExceptionDetails.Error())
	case *log.EventEntryAdded:
		if event.Entry.Source == log.SourceSecurity {
			b.faults = append(b.faults, event.Entry.Text)
		}
	}
}

// step runs a part of a test, which later parts may build on.
func (b *browser) step(name string, part func()) {
	outer := b.t
	passed := outer.Run(name, func(t *testing.T) {
		b.t = t
		defer func() {
			if t.Failed() {
				var text string
				_ = chromedp.Run(b.ctx, chromedp.Evaluate("document.body.innerText", &text))
				t.Log("the page says:", strings.Join(strings.Fields(text), " "))
			}
		}()
		part()
		b.checkFaults()
	})
	if b.t = outer; !passed {
		outer.FailNow()
	}
}

func (b *browser) checkFaults() {
	b.t.Helper()
	b.mu.Lock()
	defer b.mu.Unlock()
	if len(b.faults) > 0 {
		b.t.Fatal(strings.Join(b.faults, "\n"))
	}
}

// sent returns the requests since it was last called.
func (b *browser) sent() (requests []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	requests, b.requests = b.requests, nil
	return requests
}

func (b *browser) run(actions ...chromedp.Action) {
	b.t.Helper()
	if err := chromedp.Run(b.ctx, actions...); err != nil {
		b.t.Fatal(err)
	}
}

func evaluate[T any](b *browser, script string) (value T) {
	b.t.Helper()
	b.run(chromedp.Evaluate(script, &value, func(p *runtime.EvaluateParams) *runtime.EvaluateParams { return p.WithAwaitPromise(true) }))
	return value
}

// until tries a script until it is true. Each %s in it becomes a string.
func (b *browser) until(script string, texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		script = strings.Replace(script, "%s", string(Must(json.Marshal(text))), 1)
	}
	testenv.Eventually(b.t, script, func() (done bool) {
		b.checkFaults()
		return chromedp.Run(b.ctx, chromedp.Evaluate("Boolean("+script+")", &done)) == nil && done // it fails while the page loads
	})
}

func (b *browser) visit(path string) { b.run(chromedp.Navigate(b.url + path)) }

func (b *browser) see(texts ...string) {
	b.t.Helper()
	for _, text := range texts {
		b.until("idle() && document.body.innerText.includes(%s)", text)
	}
}

func (b *browser) press(labels ...string) {
	b.t.Helper()
	for _, label := range labels {
		b.until("idle() && (control(%s).click(), true)", label)
	}
}

// enter takes labels, each with its value.
func (b *browser) enter(pairs ...string) {
	b.t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		b.until(`idle() && Object.assign(field(%s), {value: %s}).dispatchEvent(new Event("change", {bubbles: true}))`, pair...)
	}
}

func (b *browser) tick(label string) { b.until("(field(%s).click(), true)", label) }

// section goes there by the menu.
func (b *browser) section(title string) {
	b.t.Helper()
	b.until(`idle() && (window.left = document.querySelector("main h1"))`)
	b.press(title)
	b.until("idle() && !left.isConnected")
}

func (b *browser) closeDialog() {
	b.until(`(scope().close(), true)`)
}

func (b *browser) keys(keys string) { b.run(chromedp.KeyEvent(keys)) }

// drag goes between two pixels of a square image that fills its stage.
func (b *browser) drag(side, x0, y0, x1, y1 float64) {
	box := evaluate[struct{ X, Y, Width, Height float64 }](b, `document.querySelector(".stage canvas").getBoundingClientRect().toJSON()`)
	scale := min(box.Width, box.Height) / side
	at := func(kind input.MouseType, x, y float64) chromedp.Action {
		return input.DispatchMouseEvent(kind, box.X+box.Width/2+(x-side/2)*scale, box.Y+box.Height/2+(y-side/2)*scale).WithButton(input.Left).WithClickCount(1)
	}
	b.run(at(input.MousePressed, x0, y0), at(input.MouseMoved, x1, y1), at(input.MouseReleased, x1, y1))
}

// seeGrey waits for a level of grey, or of red, at one pixel of such an image, on the stage with this index.
func (b *browser) seeGrey(stage, side, x, y, low, high int) {
	b.t.Helper()
	b.until(fmt.Sprintf(`((c, side, x, y) => {
		const scale = Math.min(c.width, c.height) / side, [grey, , , alpha] = c.getContext("2d").getImageData(c.width / 2 + (x - side / 2) * scale, c.height / 2 + (y - side / 2) * scale, 1, 1).data;
		return alpha && grey >= %d && grey <= %d;
	})(document.querySelectorAll(".stage canvas")[%d], %d, %d, %d)`, low, high, stage, side, x, y))
}

// axeFaults has axe judge the page, or the open dialog, by WCAG 2.1 AA.
func (b *browser) axeFaults() []string {
	if !evaluate[bool](b, `"axe" in window`) {
		evaluate[bool](b, b.axe+";true")
	}
	return evaluate[[]string](b, `axe.run(scope() === document.body ? document : scope(), {
		runOnly: ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa"], resultTypes: ["violations"], preload: false,
	}).then(({violations}) => violations.map((v) => v.id + ": " + v.nodes[0].html + " " + v.nodes[0].failureSummary))`)
}

// inspect fails the test on a fault of any severity.
func (b *browser) inspect(name string) {
	b.t.Helper()
	b.until(`idle() && document.querySelector("h1")`)
	for _, fault := range b.axeFaults() {
		b.t.Errorf("%s: %s", name, fault)
	}
	if flag := evaluate[string](b, `document.body.innerText.match(/.*\s--[a-z].*/)?.[0] ?? ""`); flag != "" {
		b.t.Errorf("%s mentions a command-line flag: %s", name, flag)
	}
	if folder := os.Getenv(picturesVariable); folder != "" {
		b.photograph(filepath.Join(folder, name+"-tablet.png"), tabletWidth, tabletHeight)
		b.photograph(filepath.Join(folder, name+".png"), laptopWidth, laptopHeight)
	}
}

func (b *browser) photograph(path string, width, height int64) {
	var picture []byte
	b.run(chromedp.EmulateViewport(width, height))
	evaluate[bool](b, `(async () => {
		document.querySelector(".notices")?.replaceChildren();
		for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame);
		return true;
	})()`)
	if evaluate[bool](b, `scope() === document.body && document.documentElement.scrollHeight > innerHeight`) {
		b.run(chromedp.FullScreenshot(&picture, 100))
	} else {
		b.run(chromedp.CaptureScreenshot(&picture))
	}
	Must(0, os.WriteFile(path, picture, 0o600))
}

// inspectDialogs opens each with its button, inspects it and closes it.
func (b *browser) inspectDialogs(screen string, labels ...string) {
	b.t.Helper()
	for _, label := range labels {
		b.press(label)
		b.until("scope() !== document.body")
		b.inspect(screen + "-" + strings.ToLower(strings.Join(strings.Fields(strings.ReplaceAll(label, ":", "")), "-")))
		b.closeDialog()
	}
}
