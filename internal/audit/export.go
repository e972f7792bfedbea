package audit

import (
	"bufio"
	"encoding/json"
	"io"
	"iter"
	"strconv"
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
func (s *Signer) Export(w io.Writer, events iter.Seq2[[]byte, error], earlier ...Checkpoint) error {
	export := s.NewExport(w)
	for event, err := range events {
		if err == nil {
			err = export.Add(event)
		}
		for ; err == nil && len(earlier) > 0 && earlier[0].Size <= export.tree.Size; earlier = earlier[1:] {
			err = export.Repeat(earlier[0])
		}
		if err != nil {
			return err
		}
	}
	// One is left only if the log has lost its tail.
	if len(earlier) > 0 {
		if err := export.Repeat(earlier[0]); err != nil {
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

// Add writes the next event.
func (x *Export) Add(event []byte) error {
	text := append(appendEventStart(x.out.AvailableBuffer(), x.tree.Size), event...)
	if _, err := x.out.Write(append(text, "}\n"...)); err != nil {
		return err
	}
	if x.marks = x.marks.with(x.tree.add(event)); x.tree.Size%checkpointEvery == 0 {
		return x.sign("")
	}
	return nil
}

// Repeat writes a checkpoint as it was signed at the time. If the stored events
// have changed since, the export does not verify.
func (x *Export) Repeat(earlier Checkpoint) error { return x.write(earlier.Note) }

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
