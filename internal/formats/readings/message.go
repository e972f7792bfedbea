// Package readings reads what sensors publish, and the windows that an edge
// gathers their messages into. docs/internals/formats.md gives the layouts.
package readings

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"math"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// MaxMessageBytes bounds one message, topic included.
const MaxMessageBytes = 60 << 10

// ErrMalformed reports a message or a window that cannot be read.
var ErrMalformed = fault.New("malformed_readings", "a sensor's message is neither the JSON nor the binary frame that Ringfence reads",
	"compare what the sensor publishes with docs/internals/formats.md")

// A Message is one or more samples of one or more measures.
type Message struct {
	// Time is when the first sample was taken, or zero if the sensor has no clock.
	Time    time.Time
	Samples map[string][]float64
}

// IsPHI implements phi.Marker.
func (Message) IsPHI() {}

const (
	framePrefix = "RFS\x01"
	// frameFixed counts the prefix, the time, the interval, the sample type and the name's length.
	frameFixed = len(framePrefix) + 8 + 4 + 1 + 1

	typeInt16   = 1
	typeFloat32 = 2
)

// Parse reads a message of either form.
func Parse(payload []byte) (Message, error) {
	if len(payload) > MaxMessageBytes {
		return Message{}, ErrMalformed
	}
	if bytes.HasPrefix(payload, []byte(framePrefix)) {
		return parseFrame(payload)
	}
	// Firmware in C often sends a string's closing zero too.
	return parseJSON(bytes.TrimRight(bytes.TrimPrefix(payload, []byte("\uFEFF")), "\x00"))
}

func parseJSON(payload []byte) (Message, error) {
	var sent struct {
		Time   string             `json:"time"`
		Values map[string]samples `json:"values"`
	}
	if json.Unmarshal(payload, &sent) != nil || len(sent.Values) == 0 {
		return Message{}, ErrMalformed
	}
	taken, err := parseTime(sent.Time)
	if err != nil {
		return Message{}, ErrMalformed
	}
	message := Message{Time: taken, Samples: map[string][]float64{}}
	for name, values := range sent.Values {
		message.Samples[name] = values
	}
	return message, nil
}

// parseTime needs a zone, since a reading an hour out could join another patient's session.
func parseTime(text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	text = strings.Replace(text, " ", "T", 1)
	if taken, err := time.Parse(time.RFC3339, text); err == nil {
		return taken, nil
	}
	return time.Parse("2006-01-02T15:04:05Z0700", text)
}

// samples are a number or a list of numbers. A null is a sample that the sensor missed, and not a zero.
type samples []float64

func (s *samples) UnmarshalJSON(text []byte) error {
	list := make([]*float64, 1)
	var into any = &list[0]
	if bytes.HasPrefix(text, []byte("[")) {
		into = &list
	}
	if err := json.Unmarshal(text, into); err != nil {
		return err
	}
	for _, value := range list {
		if value != nil {
			*s = append(*s, *value)
		}
	}
	return nil
}

func parseFrame(frame []byte) (Message, error) {
	if len(frame) < frameFixed {
		return Message{}, ErrMalformed
	}
	sampleType, nameEnd := frame[frameFixed-2], frameFixed+int(frame[frameFixed-1])
	width := map[byte]int{typeInt16: 2, typeFloat32: 4}[sampleType]
	if width == 0 || nameEnd == frameFixed || nameEnd >= len(frame) || (len(frame)-nameEnd)%width != 0 {
		return Message{}, ErrMalformed
	}
	var values []float64
	for data := frame[nameEnd:]; len(data) > 0; data = data[width:] {
		value := float64(int16(binary.BigEndian.Uint16(data)))
		if sampleType == typeFloat32 {
			value = float64(math.Float32frombits(binary.BigEndian.Uint32(data)))
		}
		if !math.IsNaN(value) && !math.IsInf(value, 0) {
			values = append(values, value)
		}
	}
	message := Message{Samples: map[string][]float64{string(frame[frameFixed:nameEnd]): values}}
	if micros := int64(binary.BigEndian.Uint64(frame[len(framePrefix):])); micros != 0 {
		message.Time = time.UnixMicro(micros)
	}
	return message, nil
}
