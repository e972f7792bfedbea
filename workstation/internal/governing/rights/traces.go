package rights

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/formats/tracereport"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// A page of a search looks at no more than tracesSearched, which it reads tracesRead at a time.
const tracesSearched, tracesRead = 50_000, 500

// StudyReport counts the gate's last decisions on each capture of a study. The caller audits the read.
func (d *Desk) StudyReport(ctx context.Context, id rings.ID, filter deid.Filter) (*tracereport.Summary, error) {
	captures, err := d.rows().CapturesIn(ctx, id)
	if err != nil {
		return nil, err
	}
	summary := tracereport.New(filter)
	summary.Study = id
	for _, capture := range captures {
		file := tracereport.File{Status: capture.State, Reason: capture.Reason}
		if capture.State == catalog.StateRing2 {
			file.Status, file.Reason = deid.StatusReleased, ""
		}
		switch trace, err := d.rows().LatestTrace(ctx, capture.ID); {
		case err == nil:
			file.Time, file.Profile, file.Decisions = trace.Time, trace.Profile(), trace.Shown(filter).Decisions
		case !errors.Is(err, catalog.ErrNotFound):
			return nil, err
		}
		summary.Add(file)
	}
	return summary, nil
}

// A TraceQuery picks decisions from the traces of all captures. An unset field picks all.
type TraceQuery struct {
	deid.Filter
	// Target is an attribute's keyword, in any letter case.
	Target string
	Study  rings.ID
	Cursor string
	Limit  int
}

// SearchTraces audits the search, and returns a page of it, by capture. A capture has a trace for each time that it was judged or copied.
func (d *Desk) SearchTraces(ctx context.Context, reader policy.Actor, query TraceQuery) (wire.FoundTraces, error) {
	found := wire.FoundTraces{Items: []wire.FoundTrace{}}
	var after catalog.Trace
	if capture, event, _ := strings.Cut(query.Cursor, "."); query.Cursor != "" &&
		(after.Capture.UnmarshalText([]byte(capture)) != nil || after.Event.UnmarshalText([]byte(event)) != nil) {
		return found, studies.ErrCursor
	}
	if err := d.rows().Record(ctx, d.Book.Patients.Site.Event(audit.TypeView, "trace_search", reader, rings.Ref{})); err != nil {
		return found, err
	}
	// The slices of a series share their decisions, so most are passed over unread.
	fruitless := map[string]bool{}
	for range tracesSearched / tracesRead {
		rows, err := d.rows().TracesAfter(ctx, query.Study, after.Capture, after.Event, tracesRead)
		if err != nil {
			return found, err
		}
		for _, row := range rows {
			if after.Capture, after.Event = row.Capture, row.Event; fruitless[string(row.Part)] {
				continue
			}
			trace, err := d.rows().TraceAt(ctx, row.Capture, row.Event)
			if err != nil {
				return found, err
			}
			item := wire.FoundTrace{Trace: trace.Shown(query.Filter), Study: row.Study, Time: trace.Time}
			item.Decisions = slices.DeleteFunc(item.Decisions, func(d deid.Decision) bool { return query.Target != "" && !strings.EqualFold(d.Target, query.Target) })
			if fruitless[string(row.Part)] = len(item.Decisions) == 0; len(item.Decisions) == 0 {
				continue
			}
			if found.Items = append(found.Items, item); len(found.Items) >= query.Limit {
				found.NextCursor = after.Capture.String() + "." + after.Event.String()
				return found, nil
			}
		}
		if len(rows) < tracesRead {
			return found, nil
		}
	}
	found.NextCursor = after.Capture.String() + "." + after.Event.String()
	return found, nil
}
