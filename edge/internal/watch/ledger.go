package watch

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/durable"
)

// ledgerPrefix, with its version, is followed by one stamp after another.
const ledgerPrefix = "RFSEEN\x00\x01"

// slack is how many stamps of files that are gone may pile up before a rewrite.
const slack = 1024

// A ledger remembers which files are in the spool or beyond. It is never
// synced: a stamp that is lost only has a file sent twice, and stored once.
type ledger struct {
	path   string
	mu     sync.Mutex
	stamps map[stamp]bool
}

func openLedger(path string) (*ledger, error) {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	l := &ledger{path: path, stamps: parseLedger(data)}
	return l, l.rewrite()
}

func parseLedger(data []byte) map[stamp]bool {
	stamps := map[stamp]bool{}
	if data, ok := bytes.CutPrefix(data, []byte(ledgerPrefix)); ok {
		for chunk := range slices.Chunk(data, len(stamp{})) {
			if len(chunk) == len(stamp{}) {
				stamps[stamp(chunk)] = true
			}
		}
	}
	return stamps
}

func (l *ledger) has(s stamp) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stamps[s]
}

func (l *ledger) add(s stamp) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stamps[s] = true
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	_, err = file.Write(s[:])
	return errors.Join(err, file.Close())
}

// keepOnly forgets the files that are gone, once there are enough to be worth it.
// An empty folder forgets nothing, since it may be a share that is not mounted.
func (l *ledger) keepOnly(present map[stamp]bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(present) == 0 || len(l.stamps) <= len(present)+slack {
		return nil
	}
	maps.DeleteFunc(l.stamps, func(s stamp, _ bool) bool { return !present[s] })
	return l.rewrite()
}

func (l *ledger) rewrite() error {
	data := []byte(ledgerPrefix)
	for s := range l.stamps {
		data = append(data, s[:]...)
	}
	return durable.WriteFile(l.path, data)
}
