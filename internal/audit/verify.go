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

	"github.com/ringfence/ringfence/internal/fault"
)

const (
	maxLineBytes = 64 << 10
	fetchAgain   = "fetch the export again; if it fails in the same way, treat it as tampering"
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
	ErrCut     = fault.New("audit_cut", "the export does not end with its closing checkpoint", fetchAgain)
)

// Verify checks a whole export against the public key, and returns how many events it holds.
func Verify(export io.Reader, publicKey string) (int64, error) {
	verifier, err := note.NewVerifier(strings.TrimSpace(publicKey))
	if err != nil {
		return 0, ErrKey
	}
	// A shell on Windows saves redirected output with a byte-order mark, often as UTF-16.
	lines := bufio.NewScanner(transform.NewReader(export, unicode.BOMOverride(transform.Nop)))
	lines.Buffer(nil, maxLineBytes)
	check := verification{key: verifier}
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
	case !check.closed:
		return 0, ErrCut.With("after line", check.line)
	}
	return check.log.size, nil
}

type verification struct {
	key        note.Verifier
	log        tree
	line       int64
	signedLine int64 // the last checkpoint that held
	closed     bool
}

func (v *verification) next(text []byte) error {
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
	case entry.Checkpoint != "" || entry.Event == nil || entry.Index == nil:
		return ErrLine.With("line", v.line)
	case *entry.Index != v.log.size:
		return ErrOrder.With("line", v.line)
	}
	return v.log.add(entry.Event)
}

func (v *verification) checkpoint(signed string) error {
	opened, err := note.Open([]byte(signed), note.VerifierList(v.key))
	if err != nil {
		return ErrSignature.With("line", v.line)
	}
	want, err := v.log.checkpoint(v.key.Name())
	if err != nil {
		return err
	}
	v.closed = opened.Text == want+endOfExport
	if !v.closed && opened.Text != want {
		return ErrAltered.With("from line", v.signedLine+1).With("to line", v.line)
	}
	v.signedLine = v.line
	return nil
}

func (l line) spelledAs(text []byte) bool {
	spelling, err := json.Marshal(l)
	return err == nil && bytes.Equal(spelling, text)
}
