package tracefile

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
)

const maxLine = 1 << 30

// The ways in which a file is no trace.
var (
	ErrNotTrace = fault.New("not_a_trace", "the file is not a decision trace", "name a file that --trace wrote, or a new one")
	errVersion  = fault.New("trace_version", "the trace is from a newer version", "upgrade Ringfence")
	errDamaged  = fault.New("trace_damaged", "the trace is damaged", "restore it from a backup; the lines before that one are sound")
)

// A Record is an event and its decisions.
type Record struct {
	Event
	Profile                          string
	StudyUID, SeriesUID, InstanceUID string
	Decisions                        []deid.Decision
}

// ScopeUID returns the new UID of what d applies to.
func (r *Record) ScopeUID(d deid.Decision) string {
	switch d.Scope {
	case "STUDY":
		return r.StudyUID
	case "SERIES":
		return r.SeriesUID
	}
	return r.InstanceUID
}

// Read calls each for every record, in order, until it returns an error. It
// passes over a line that a crash cut short, whose file was never released.
func Read(r io.Reader, each func(*Record) error) error {
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLine)
	var series map[int]*seriesLine
	var number, torn int64
	for lines.Scan() {
		text := lines.Bytes()
		number++
		switch {
		case string(text) == strings.TrimSpace(header):
			series, torn = map[int]*seriesLine{}, 0
		case bytes.HasPrefix(text, []byte(headerStart)) && json.Valid(text):
			return errVersion
		case series == nil:
			return ErrNotTrace
		case torn != 0:
			return errDamaged.With("line", torn)
		case isTorn(text):
			torn = number
		default:
			if err := readLine(text, number, series, each); err != nil {
				return err
			}
		}
	}
	if lines.Err() == nil && series == nil {
		return ErrNotTrace
	}
	return fault.Wrap(lines.Err(), "read the trace")
}

// isTorn reports whether text is the start of a line and no more.
func isTorn(text []byte) bool {
	return !json.Valid(text) && errors.Is(json.NewDecoder(bytes.NewReader(text)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
}

func readLine(text []byte, number int64, series map[int]*seriesLine, each func(*Record) error) error {
	var l line
	if json.Unmarshal(text, &l) == nil {
		switch {
		case l.Series != nil:
			series[l.Series.Number] = l.Series
			return nil
		case l.Scrub != nil && series[l.Scrub.Series] != nil:
			if record, whole := join(series[l.Scrub.Series], l.Scrub); whole {
				return each(record)
			}
		}
	}
	return errDamaged.With("line", number)
}

func join(series *seriesLine, scrub *scrubLine) (*Record, bool) {
	record := &Record{scrub.Event, series.Profile, series.StudyUID, series.SeriesUID, scrub.InstanceUID, slices.Clone(series.Decisions)}
	sums, whole := scrub.Checksums, true
	next := func() (sum string) {
		if whole = whole && len(sums) >= checksumSize; whole {
			sum, sums = hex.EncodeToString(sums[:checksumSize]), sums[checksumSize:]
		}
		if strings.Trim(sum, "0") == "" {
			return "" // a decision on pixels has none
		}
		return sum
	}
	for i := range record.Decisions {
		if d := &record.Decisions[i]; isOwn(*d) {
			if d.Before = next(); d.Action != "REMOVED" {
				d.After = next()
			}
		}
	}
	return record, whole && len(sums) == 0
}
