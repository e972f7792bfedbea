// Viewer times the requests that the pages make for the worklist and for a study's first image, and that image's drawing. bench/site.sh runs it.
package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/client/apicommand"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	rounds = 200
	target = 100 * time.Millisecond
)

func main() {
	command := &cobra.Command{Use: "viewer", Args: cobra.NoArgs}
	station := apicommand.For(command)
	captures := command.Flags().Int("fill", 0, "store so many captures, and measure nothing")
	depth := command.Flags().Int("slices", 0, "store one CT study of so many slices, and measure nothing")
	draws := command.Flags().Bool("draw", false, "time the newest study's first slice in Chromium")
	command.RunE = func(command *cobra.Command, _ []string) error {
		if *captures > 0 {
			return fill(command.Context(), *captures)
		}
		if *depth > 0 {
			return storeCT(command.Context(), *depth)
		}
		client, err := station.Client()
		if err != nil {
			return err
		}
		defer client.Close()
		if *draws {
			return draw(command.Context(), client, command.OutOrStdout())
		}
		// The first fault is kept, and ends the run.
		call := func(method, path string, request, answer any) {
			var body []byte
			if err == nil {
				body, err = client.Do(command.Context(), method, path, request)
			}
			if err == nil && answer != nil {
				err = json.Unmarshal(body, answer)
			}
		}
		search := func(query wire.WorklistQuery) (page wire.Worklist) {
			call(http.MethodPost, "/v1/studies/search", query, &page)
			return page
		}
		missed := false
		measure := func(name string, work func(round int)) {
			times := make([]time.Duration, rounds)
			for round := 0; round < rounds && err == nil; round++ {
				started := time.Now()
				work(round)
				times[round] = time.Since(started).Round(100 * time.Microsecond)
			}
			slices.Sort(times)
			missed = missed || times[rounds*95/100] > target
			fmt.Fprintf(command.OutOrStdout(), "%-32s median %7v  p95 %7v  slowest %7v\n", name, times[rounds/2], times[rounds*95/100], times[rounds-1])
		}
		var page wire.Worklist
		measure("the worklist, page by page", func(int) { page = search(wire.WorklistQuery{Cursor: page.NextCursor}) })
		measure("the worklist, of CT alone", func(int) { page = search(wire.WorklistQuery{Modality: "CT"}) })
		measure("the worklist, of what is held", func(int) { search(wire.WorklistQuery{Held: true}) })
		measure("a CT study and its first image", func(round int) {
			var study wire.Study
			if call(http.MethodGet, "/v1/studies/"+page.Items[round%len(page.Items)].ID.String(), nil, &study); err == nil {
				// Another slice each time, so that none has been read before.
				images := study.Series[0].Instances
				call(http.MethodGet, "/v1/captures/"+images[round/len(page.Items)%len(images)].ID.String()+"/frames", nil, nil)
			}
		})
		if err == nil && missed {
			return cli.ErrReported
		}
		return apicommand.Report(command, err)
	}
	cli.Main(command)
}
