package audit

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"iter"
	"strconv"
	"strings"
)

const (
	exportVersion = 1
	// checkpointEvery bounds how far verification has to look for a changed event.
	checkpointEvery = 256
	bufferSize      = 64 << 10
)

// line is one line of an export: an event with its place, or a checkpoint.
type line struct {
	Version    int             `json:"version"`
	Index      *int64          `json:"index,omitempty"`
	Event      json.RawMessage `json:"event,omitempty"`
	Checkpoint string          `json:"checkpoint,omitempty"`
}

// appendEventStart spells a [line] up to its event, as package json would.
func appendEventStart(text []byte, index int64) []byte {
	text = strconv.AppendInt(append(text, `{"version":1,"index":`...), index, 10)
	return append(text, `,"event":`...)
}

// Export writes events, each as the JSON that was stored, with signed checkpoints.
func (s *Signer) Export(w io.Writer, events iter.Seq2[[]byte, error]) error {
	export := s.NewExport(w)
	for event, err := range events {
		if err == nil {
			err = export.add(event)
		}
		if err != nil {
			return err
		}
	}
	return export.Close()
}

// An Export is one being written. It verifies only after Close.
type Export struct {
	signer *Signer
	out    *bufio.Writer
	tree   Tree
	marks  marks
}

// NewExport starts an export at the log's first event.
func (s *Signer) NewExport(w io.Writer) *Export {
	return &Export{signer: s, out: bufio.NewWriterSize(w, bufferSize)}
}

// Add writes the next segment. If its events have changed since its checkpoint,
// nothing is signed anew: the export ends with that checkpoint, where it fails
// to verify, and the error is [ErrAltered].
func (x *Export) Add(segment Segment) error {
	if !strings.HasPrefix(segment.Note, checkpointText(x.signer.note.Name(), x.tree.With(segment.Events...))) {
		for i, event := range segment.Events {
			_ = x.writeEvent(x.tree.Size+int64(i), event) // Flush reports it
		}
		x.marks = nil
		return errors.Join(ErrAltered.With("from event", x.tree.Size), x.write(segment.Note), x.out.Flush())
	}
	for _, event := range segment.Events {
		if err := x.add(event); err != nil {
			return err
		}
	}
	return nil
}

func (x *Export) add(event []byte) error {
	if err := x.writeEvent(x.tree.Size, event); err != nil {
		return err
	}
	if x.marks = x.marks.with(x.tree.add(event)); x.tree.Size%checkpointEvery == 0 {
		return x.sign("")
	}
	return nil
}

func (x *Export) writeEvent(index int64, event []byte) error {
	text := append(appendEventStart(x.out.AvailableBuffer(), index), event...)
	_, err := x.out.Write(append(text, "}\n"...))
	return err
}

// Close writes the closing checkpoint.
func (x *Export) Close() error {
	if err := x.sign(endOfExport); err != nil {
		return err
	}
	return x.out.Flush()
}

func (x *Export) sign(extension string) error {
	signed, err := x.signer.sign(checkpointText(x.signer.note.Name(), x.tree) + extension)
	if err != nil {
		return err
	}
	return x.write(signed)
}

func (x *Export) write(signed string) error {
	entry := line{Version: exportVersion, Checkpoint: signed + x.marks.line()}
	x.marks = x.marks[:0]
	return json.NewEncoder(x.out).Encode(entry)
}
