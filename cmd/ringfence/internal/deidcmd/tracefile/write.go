// Package tracefile writes and reads decision traces as JSON Lines.
//
// A header line starts the file, and each later run. A series line holds the
// decisions that many files have in common. A scrub line is one file's event: it
// names a series line and adds the checksums that are the file's own, so an event
// and its decisions are there together or not at all.
package tracefile

import (
	"encoding/json"
	"io"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

const (
	headerStart = `{"format":"ringfence-trace",`
	header      = headerStart + `"version":1}` + "\n"
	// maxRemembered bounds, in bytes, what writer and reader hold. A new header makes both forget.
	maxRemembered = 1 << 20
	// The sizes of what the own part of a trace holds.
	instanceSize, checksumSize = 16, 8
)

// An Event is what became of one capture.
type Event struct {
	Capture rings.ID   `json:"capture"`
	Time    time.Time  `json:"timestamp"`
	Status  rings.Code `json:"status"`
	Reason  rings.Code `json:"reason,omitempty"`
}

type seriesLine struct {
	Number    int             `json:"number"`
	Profile   string          `json:"profile"`
	StudyUID  string          `json:"study_uid,omitempty"`
	SeriesUID string          `json:"series_uid,omitempty"`
	Decisions []deid.Decision `json:"decisions"`
}

type scrubLine struct {
	Event
	Series      int    `json:"series"`
	InstanceUID string `json:"instance_uid,omitempty"`
	// Checksums are those of the decisions for which [isOwn] is true, end to end.
	Checksums []byte `json:"checksums,omitempty"`
}

type line struct {
	Series *seriesLine `json:"series,omitempty"`
	Scrub  *scrubLine  `json:"scrub,omitempty"`
}

func isOwn(d deid.Decision) bool {
	return d.Scope != "STUDY" && d.Scope != "SERIES" && d.Action != "RETAINED"
}

// A Writer appends to a trace. It is not safe for concurrent use.
type Writer struct {
	w          io.Writer
	numbers    map[string]int // of series lines, by the shared part of their traces
	remembered int
}

// NewWriter writes a header, and returns a writer of events.
func NewWriter(w io.Writer) (*Writer, error) {
	_, err := io.WriteString(w, header)
	return &Writer{w: w, numbers: map[string]int{}}, fault.Wrap(err, "write the trace")
}

// Append adds an event and its decisions, in one write. After an error, stop using w.
func (w *Writer) Append(event Event, trace *deid.Trace) error {
	var text []byte
	shared, own := trace.Parts()
	study, series, instance := trace.UIDs()
	if w.numbers[string(shared)] == 0 {
		if w.remembered += len(shared); w.remembered > maxRemembered {
			clear(w.numbers)
			text, w.remembered = append(text, header...), len(shared)
		}
		w.numbers[string(shared)] = len(w.numbers) + 1
		encoded, err := json.Marshal(line{Series: &seriesLine{len(w.numbers), trace.Profile(), study, series, sharedDecisions(trace)}})
		if err != nil {
			return fault.Wrap(err, "encode the trace")
		}
		text = append(append(text, encoded...), '\n')
	}
	event.Time = event.Time.UTC().Truncate(time.Millisecond)
	encoded, err := json.Marshal(line{Scrub: &scrubLine{event, w.numbers[string(shared)], instance, own[instanceSize:]}})
	if err != nil {
		return fault.Wrap(err, "encode the trace")
	}
	_, err = w.w.Write(append(append(text, encoded...), '\n'))
	return fault.Wrap(err, "write the trace")
}

func sharedDecisions(trace *deid.Trace) []deid.Decision {
	decisions := []deid.Decision{}
	for d := range trace.Decisions(deid.Filter{}) {
		if isOwn(d) {
			d.Before, d.After = "", ""
		}
		decisions = append(decisions, d)
	}
	return decisions
}
