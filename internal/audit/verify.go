package audit

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	maxLineBytes = 64 << 10
	fetchAgain   = "fetch the export again; if it fails in the same way, treat it as tampering"
	compareBoth  = "check that the checkpoint is the older of the two; if it is, the log was rewritten or restored from a backup: " +
		"see 'ringfence audit status'"
)

// Why an export does not verify.
var (
	ErrKey = fault.New("audit_key", "that is not an audit key",
		"give the whole audit key, which starts with ringfence/")
	ErrLine      = fault.New("audit_line", "a line is neither an event nor a checkpoint", fetchAgain)
	ErrOrder     = fault.New("audit_order", "an event is missing, added or out of order", fetchAgain)
	ErrSignature = fault.New("audit_signature", "a checkpoint is not signed by this key",
		"check that the key is that of the clinic which made the export")
	ErrAltered = fault.New("audit_altered", "the events do not match their signed checkpoint", fetchAgain)
	ErrCut     = fault.New("audit_cut", "the export does not end with its closing checkpoint",
		"only a whole export in JSON Lines, without filters, verifies; "+fetchAgain)
	ErrEarlier = fault.New("audit_earlier", "the earlier file holds no checkpoint signed by this key",
		"give what 'ringfence audit checkpoint' printed, or an earlier export")
	ErrShorter   = fault.New("audit_shorter", "the log is shorter than at the earlier checkpoint", compareBoth)
	ErrRewritten = fault.New("audit_rewritten", "the log does not start with the events of the earlier checkpoint", compareBoth)
)

// Verify checks a whole export against the public key, and returns how many events it holds.
// Each of earlier is a checkpoint or an older export, whose events the log must still start with.
func Verify(export io.Reader, publicKey string, earlier ...io.Reader) (int64, error) {
	key, err := parseKey(publicKey)
	if err != nil {
		return 0, err
	}
	check := verification{key: key}
	for _, file := range earlier {
		kept, err := lastCheckpoint(file, key)
		if err != nil {
			return 0, err
		}
		check.earlier = append(check.earlier, kept)
	}
	lines := scan(export)
	for lines.Scan() {
		check.line++
		if text := bytes.TrimSpace(lines.Bytes()); len(text) > 0 {
			if err := check.next(text); err != nil {
				return 0, err
			}
		}
	}
	switch err := lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return 0, ErrLine.With("line", check.line+1)
	case err != nil:
		return 0, fault.Wrap(err, "read the export")
	}
	if err := check.end(); err != nil {
		return 0, err
	}
	return check.tree.Size, nil
}

// scan allows for a shell on Windows, which saves output with a byte-order mark, often as UTF-16.
func scan(file io.Reader) *bufio.Scanner {
	lines := bufio.NewScanner(transform.NewReader(bufio.NewReaderSize(file, bufferSize), unicode.BOMOverride(transform.Nop)))
	lines.Buffer(make([]byte, maxLineBytes), maxLineBytes)
	return lines
}

// lastCheckpoint reads a bare note, or the last checkpoint in JSON of any layout.
func lastCheckpoint(file io.Reader, key note.Verifier) (claim, error) {
	var last string
	var whole []byte
	lines := scan(file)
	for lines.Scan() {
		var entry line
		if bytes.Contains(lines.Bytes(), []byte(`"checkpoint"`)) && json.Unmarshal(lines.Bytes(), &entry) == nil {
			last = entry.Checkpoint
		}
		if len(whole) < maxLineBytes {
			whole = append(append(whole, bytes.TrimSpace(lines.Bytes())...), '\n')
		}
	}
	if indented := (line{}); last == "" && json.Unmarshal(whole, &indented) == nil {
		last = indented.Checkpoint
	} else if last == "" {
		last = strings.TrimSpace(string(whole)) + "\n"
	}
	signed, _ := cutMarks(last)
	kept, ok := openCheckpoint(signed, key)
	if !ok || lines.Err() != nil {
		return kept, ErrEarlier.Because(lines.Err())
	}
	return kept, nil
}

type verification struct {
	key     note.Verifier
	earlier []claim
	tree    Tree

	line       int64
	signedLine int64   // the last checkpoint that held
	marks      marks   // of the events since
	eventLines []int64 // of the same
	closed     bool
	rewritten  error
	start      []byte
}

func (v *verification) next(text []byte) error {
	// An event needs no parsing: the checkpoint covers its every byte.
	v.start = appendEventStart(v.start[:0], v.tree.Size)
	if rest, ok := bytes.CutPrefix(text, v.start); ok && !v.closed && bytes.HasSuffix(rest, []byte("}}")) {
		v.event(rest[:len(rest)-1])
		return nil
	}
	var entry line
	// Only the exact form that Export writes passes. An extra or repeated key
	// could show another reader something that the checkpoint does not cover.
	if json.Unmarshal(text, &entry) != nil || entry.Version != exportVersion || !entry.spelledAs(text) {
		return ErrLine.With("line", v.line)
	}
	switch {
	case v.closed:
		return ErrOrder.With("line", v.line)
	case entry.Checkpoint != "" && entry.Event == nil && entry.Index == nil:
		return v.checkpoint(entry.Checkpoint)
	case entry.Index != nil && *entry.Index != v.tree.Size:
		return ErrOrder.With("line", v.line).With("expected event", v.tree.Size)
	}
	return ErrLine.With("line", v.line)
}

func (v *verification) event(stored []byte) {
	hash := v.tree.add(stored)
	if len(v.eventLines) <= checkpointEvery {
		v.marks, v.eventLines = v.marks.with(hash), append(v.eventLines, v.line)
	}
	for _, kept := range v.earlier {
		// It waits for the end, since the export's own checkpoints can name the place better.
		if kept.size == v.tree.Size && !kept.holdsFor(v.tree) {
			v.rewritten = ErrRewritten.With("at or before line", v.line)
		}
	}
}

func (v *verification) checkpoint(exported string) error {
	signed, marked := cutMarks(exported)
	claimed, ok := openCheckpoint(signed, v.key)
	if !ok {
		return ErrSignature.With("line", v.line)
	}
	if !claimed.holdsFor(v.tree) {
		altered := ErrAltered
		if nth, found := v.marks.firstDifference(marked); found {
			altered = altered.With("first at line", v.eventLines[nth])
		}
		return altered.With("from line", v.signedLine+1).With("to line", v.line)
	}
	if marked != "" && marked != v.marks.line() {
		return ErrLine.With("line", v.line)
	}
	v.closed, v.signedLine, v.marks, v.eventLines = claimed.closing, v.line, v.marks[:0], v.eventLines[:0]
	return nil
}

func (v *verification) end() error {
	if !v.closed {
		return ErrCut.With("after line", v.line)
	}
	for _, kept := range v.earlier {
		if kept.size > v.tree.Size {
			return ErrShorter.With("events now", v.tree.Size).With("events then", kept.size)
		}
	}
	return v.rewritten
}

func (l line) spelledAs(text []byte) bool {
	spelling, err := json.Marshal(l)
	return err == nil && bytes.Equal(spelling, text)
}
