package catalog

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

func sampleTrace(t *testing.T, key rings.Key, instance int) *deid.Trace {
	t.Helper()
	file, encodeErr := synthetic.Encode(synthetic.CT.Image(1, instance))
	profile, profileErr := deid.Builtin("")
	result, err := deid.Scrub(t.Context(), io.Discard, bytes.NewReader(file), int64(len(file)), deid.Options{Profile: profile, Key: key})
	if err := errors.Join(encodeErr, profileErr, err); err != nil {
		t.Fatal(err)
	}
	return result.Trace
}

func TestASeriesStoresWhatItsTracesShareOnce(t *testing.T) {
	ctx, c, key := t.Context(), open(t, t.TempDir()), rings.NewKey()
	for instance := range 5 {
		capture, event, trace := rings.NewID(), c.sampleEvent(), sampleTrace(t, key, instance)
		if err := c.RecordDecision(ctx, event, []rings.ID{capture}, []*deid.Trace{trace}); err != nil {
			t.Fatal(err)
		}
		stored, err := c.LatestTrace(ctx, capture)
		want := slices.Collect(trace.Decisions(deid.Filter{}))
		if err != nil || stored.Event != event.ID || len(want) == 0 || !slices.Equal(slices.Collect(stored.Decisions(deid.Filter{})), want) {
			t.Errorf("trace %d came back changed: %v", instance, err)
		}
	}
	if parts, _ := database.QueryOne(ctx, c.db, database.Column[int], `SELECT count(*) FROM trace_parts`); parts != 1 {
		t.Errorf("%d shared parts", parts)
	}
	for _, statement := range []string{`UPDATE traces SET own = x''`, `DELETE FROM traces`, `UPDATE trace_parts SET shared = x''`, `DELETE FROM trace_parts`} {
		if c.db.Write(ctx, func(tx database.Tx) error { _, err := tx.Exec(statement); return err }) == nil {
			t.Errorf("the catalog allows %s", statement)
		}
	}
}

func TestATraceAndItsEventAreCommittedTogether(t *testing.T) {
	ctx, c := t.Context(), open(t, t.TempDir())
	capture, trace := rings.NewID(), sampleTrace(t, rings.NewKey(), 1)
	badEvent := c.RecordDecision(ctx, audit.Event{}, []rings.ID{capture}, []*deid.Trace{trace})
	badTrace := c.RecordDecision(ctx, c.sampleEvent(), []rings.ID{{}}, []*deid.Trace{trace})
	if _, err := c.LatestTrace(ctx, capture); badEvent == nil || badTrace == nil || !errors.Is(err, ErrNotFound) || c.countEvents(t) != 0 {
		t.Errorf("half a decision was stored: %v, %v, %v", badEvent, badTrace, err)
	}
}
