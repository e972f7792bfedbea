package readings

import (
	"bytes"
	"encoding/binary"
	"math"
	"time"
)

const (
	// WindowPrefix ends in its version, and is followed by one entry after another.
	WindowPrefix = "RFREADS\x01"
	// EntryOverhead is what an entry adds to its topic and payload: the time of arrival and two lengths.
	EntryOverhead = 8 + 2 + 2
	// MaxWindowBytes bounds a window.
	MaxWindowBytes = 1 << 20
)

// AppendEntry appends a message as it came. It must be within [MaxMessageBytes].
func AppendEntry(window []byte, arrived time.Time, topic string, payload []byte) []byte {
	window = binary.BigEndian.AppendUint64(window, uint64(arrived.UnixMicro()))
	window = binary.BigEndian.AppendUint16(window, uint16(len(topic)))
	window = binary.BigEndian.AppendUint16(window, uint16(len(payload)))
	return append(append(window, topic...), payload...)
}

// A Summary describes the samples of one measure.
type Summary struct {
	Count          int
	Min, Max, Mean float64
	squares        float64 // of the distances from the mean, by Welford's method
}

func (s Summary) with(value float64) Summary {
	if s.Count++; s.Count == 1 {
		return Summary{Count: 1, Min: value, Max: value, Mean: value}
	}
	distance := value - s.Mean
	s.Mean += distance / float64(s.Count)
	s.squares += distance * (value - s.Mean)
	s.Min, s.Max = min(s.Min, value), max(s.Max, value)
	return s
}

// Deviation returns the standard deviation of the samples themselves.
func (s Summary) Deviation() float64 { return math.Sqrt(s.squares / float64(s.Count)) }

// Summarise returns a summary of each measure in a window, under the sensor's own name for it.
func Summarise(window []byte) (map[string]Summary, error) {
	summaries := map[string]Summary{}
	err := eachMessage(window, func(_ time.Time, _ []byte, message Message) {
		for name, values := range message.Samples {
			for _, value := range values {
				summaries[name] = summaries[name].with(value)
			}
		}
	})
	if err != nil {
		return nil, err
	}
	return summaries, nil
}

// A Run is the samples of one measure in one message.
type Run struct {
	// Start is the sensor's own time if it has a clock, or else when the message arrived.
	Start time.Time
	// Interval is zero where the message does not say.
	Interval time.Duration
	Values   []float64
}

// IsPHI implements phi.Marker.
func (Run) IsPHI() {}

// Runs returns the samples of each measure in a window, in the order of their arrival.
func Runs(window []byte) (map[string][]Run, error) {
	runs := map[string][]Run{}
	err := eachMessage(window, func(arrived time.Time, payload []byte, message Message) {
		run := Run{Start: message.Time}
		if run.Start.IsZero() {
			run.Start = arrived
		}
		if frame, ok := bytes.CutPrefix(payload, []byte(framePrefix)); ok {
			run.Interval = time.Duration(binary.BigEndian.Uint32(frame[8:])) * time.Microsecond
		}
		for name, values := range message.Samples {
			if run.Values = values; len(values) > 0 {
				runs[name] = append(runs[name], run)
			}
		}
	})
	return runs, err
}

func eachMessage(window []byte, visit func(arrived time.Time, payload []byte, message Message)) error {
	entries, ok := bytes.CutPrefix(window, []byte(WindowPrefix))
	if !ok || len(window) > MaxWindowBytes {
		return ErrMalformed
	}
	for len(entries) > 0 {
		if len(entries) < EntryOverhead {
			return ErrMalformed
		}
		start := EntryOverhead + int(binary.BigEndian.Uint16(entries[8:]))
		end := start + int(binary.BigEndian.Uint16(entries[10:]))
		if end > len(entries) {
			return ErrMalformed
		}
		message, err := Parse(entries[start:end])
		if err != nil {
			return err
		}
		visit(time.UnixMicro(int64(binary.BigEndian.Uint64(entries))), entries[start:end], message)
		entries = entries[end:]
	}
	return nil
}
