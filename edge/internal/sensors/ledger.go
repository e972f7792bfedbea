package sensors

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	ledgerVersion = 1
	// MaxBatch is the most messages in a window. Twice as many marks cover all that a broker can send again.
	MaxBatch = 1000
)

// A mark tells a message that the broker sends again from a new one. It hashes
// no reading. A message without a time has none, since packet ids are reused.
type mark uint64

const unmarked mark = 0

func markOf(a arrival, taken time.Time) mark {
	if taken.IsZero() {
		return unmarked
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%d %d %s", a.MessageID(), taken.UnixNano(), a.Topic()))
	return mark(binary.BigEndian.Uint64(sum[:]))
}

// A ledger remembers the latest messages that were committed, since a crash may lose their acknowledgements.
type ledger struct {
	path      string
	Version   int    `json:"version"`
	Committed []mark `json:"committed"`
	// Pending is committed if, after a crash, the spool has Capture.
	Capture rings.ID `json:"capture,omitzero"`
	Pending []mark   `json:"pending,omitempty"`
}

// openLedger starts afresh from a damaged file. At worst a few readings are then stored twice.
func openLedger(path string, inSpool func(rings.ID) bool) (*ledger, error) {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	l := &ledger{path: path}
	if json.Unmarshal(text, l) != nil || l.Version != ledgerVersion {
		return &ledger{path: path, Version: ledgerVersion}, nil
	}
	if !inSpool(l.Capture) {
		l.Pending = nil
		return l, nil
	}
	return l, l.settle()
}

func (l *ledger) has(m mark) bool { return slices.Contains(l.Committed, m) }

// around returns what to do before and after the commit of these messages.
func (l *ledger) around(marks []mark, log *safelog.Logger) (before func(rings.ID) error, after func()) {
	if len(marks) == 0 {
		return nil, nil
	}
	before = func(capture rings.ID) error {
		l.Capture, l.Pending = capture, marks
		return l.save()
	}
	return before, func() {
		if err := l.settle(); err != nil {
			log.Warn("cannot note committed readings; after a crash they may be stored twice", safelog.Err(err))
		}
	}
}

func (l *ledger) settle() error {
	all := slices.Concat(l.Committed, l.Pending)
	l.Committed, l.Capture, l.Pending = all[max(0, len(all)-2*MaxBatch):], rings.ID{}, nil
	return l.save()
}

func (l *ledger) save() error {
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	return durable.WriteFile(l.path, text)
}
