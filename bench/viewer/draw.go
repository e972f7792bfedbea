package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	drawings      = 40
	drawingTarget = 500 * time.Millisecond
	viewButton    = `button[aria-label^="View CT"]`
)

// clickToSlice gives the milliseconds from the click to the frame after the one in which the stage has the chest's soft tissue and its air.
const clickToSlice = `(async () => {
	const probe = new OffscreenCanvas(16, 16).getContext("2d", { willReadFrequently: true }), start = performance.now();
	const isDrawn = (stage) => {
		if (!stage?.width || !stage.height) return false;
		probe.drawImage(stage, 0, 0, 16, 16);
		const greys = probe.getImageData(0, 0, 16, 16).data.filter((_, i) => i % 4 === 0);
		return greys.filter((grey) => grey > 100).length > 4 && greys.includes(0);
	};
	document.querySelector('` + viewButton + `').click();
	while (!isDrawn(document.querySelector(".stage canvas"))) await new Promise(requestAnimationFrame);
	await new Promise(requestAnimationFrame);
	return performance.now() - start;
})()`

// pastFirstUse accepts the privacy notice and registers the device, until the menu is there.
const pastFirstUse = `(() => {
	const form = document.querySelector("form.first-use");
	if (form?.elements.kind) form.elements.name.value = "Benchmark";
	form?.requestSubmit();
	return Boolean(document.querySelector("nav"));
})()`

// draw opens the study again and again, each time in a page that has just been loaded and so holds no image.
func draw(ctx context.Context, client *apiclient.Client, out io.Writer) error {
	link, err := apiclient.JSON[wire.SignInLink](ctx, client, http.MethodPost, "/v1/sign-in-links")
	if err != nil {
		return err
	}
	ctx, giveUp := context.WithTimeout(ctx, 10*time.Minute)
	defer giveUp()
	ctx, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.DisableGPU, chromedp.IgnoreCertErrors,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	defer stop()
	ctx, closeTab := chromedp.NewContext(ctx, chromedp.WithErrorf(func(string, ...any) {}))
	defer closeTab()
	err = chromedp.Run(ctx, chromedp.EmulateViewport(1366, 800), emulation.SetFocusEmulationEnabled(true),
		chromedp.Navigate(os.Getenv("RINGFENCE_URL")+link.Path), chromedp.Poll(pastFirstUse, nil, chromedp.WithPollingInterval(100*time.Millisecond)), chromedp.Click(`a[href="#/worklist"]`, chromedp.ByQuery))
	times := make([]time.Duration, drawings)
	for i := 0; i < drawings && err == nil; i++ {
		var millis float64
		// The pause is a person's, who reads the list first.
		err = chromedp.Run(ctx, chromedp.Reload(), chromedp.WaitVisible(viewButton, chromedp.ByQuery), chromedp.Sleep(300*time.Millisecond),
			chromedp.Evaluate(clickToSlice, &millis, func(p *runtime.EvaluateParams) *runtime.EvaluateParams { return p.WithAwaitPromise(true) }))
		times[i] = time.Duration(millis) * time.Millisecond
	}
	if err != nil {
		return err
	}
	first := times[0]
	slices.Sort(times)
	p95 := times[drawings*95/100-1]
	fmt.Fprintf(out, "from the click to the first slice: first %v  median %v  p95 %v  slowest %v\n", first, times[drawings/2], p95, times[drawings-1])
	if p95 > drawingTarget {
		return cli.ErrReported
	}
	return nil
}
