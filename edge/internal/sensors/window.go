package sensors

import (
	"io"
	"net"
	"slices"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/internal/formats/readings"
)

// A series is the messages that may share a capture. Malformed ones are kept
// too, but apart, so that the gate refuses them alone.
type series struct {
	topic     string
	session   *session.Session
	malformed bool
}

// A part is one series within a window.
type part struct {
	series
	entries net.Buffers // slices of the window's buffer
	marks   []mark
}

func (p *part) content() io.Reader {
	content := append(net.Buffers{[]byte(readings.WindowPrefix)}, p.entries...)
	return &content
}

// A window is what has come since the last commit.
type window struct {
	buffer   []byte // in Ring 0
	parts    []*part
	messages []mqtt.Message // to acknowledge, in order
}

func (w *window) add(s series, m mark, a arrival) {
	at := slices.IndexFunc(w.parts, func(p *part) bool { return p.series == s })
	if at < 0 {
		at, w.parts = len(w.parts), append(w.parts, &part{series: s})
	}
	p, start := w.parts[at], len(w.buffer)
	w.buffer = readings.AppendEntry(w.buffer, a.at, a.Topic(), a.Payload())
	p.entries = append(p.entries, w.buffer[start:])
	if m != unmarked {
		p.marks = append(p.marks, m)
	}
}

func (w *window) has(m mark) bool {
	return slices.ContainsFunc(w.parts, func(p *part) bool { return slices.Contains(p.marks, m) })
}
