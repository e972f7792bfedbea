package studies

import (
	"context"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// Plots returns the samples in a window of a sensor's readings. Any other capture is [readings.ErrMalformed].
func (l *Library) Plots(ctx context.Context, capture catalog.Capture) ([]wire.Plot, error) {
	content, err := l.Open(ctx, capture)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	window, err := io.ReadAll(io.NewSectionReader(content, 0, min(content.Size(), readings.MaxWindowBytes+1)))
	if err != nil {
		return nil, err
	}
	runs, err := readings.Runs(window)
	plots := []wire.Plot{}
	for _, name := range slices.Sorted(maps.Keys(runs)) {
		plot := wire.Plot{Name: name}
		for _, run := range runs[name] {
			plot.Runs = append(plot.Runs, wire.PlotRun{
				Start: float64(run.Start.UnixMicro()) / 1000, Interval: float64(run.Interval) / float64(time.Millisecond), Values: run.Values,
			})
		}
		plots = append(plots, plot)
	}
	return plots, err
}
