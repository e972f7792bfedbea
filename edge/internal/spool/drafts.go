package spool

import (
	"errors"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/rings"
)

const (
	// blanksAtOnce drafts share one sync of their folder.
	blanksAtOnce = 32
	// writeAheadBytes are handed to the disk while the rest still arrives.
	writeAheadBytes = 192 << 10
	// roomCheckBytes may be written between two looks at the free space.
	roomCheckBytes = 1 << 20
)

// A blank is an empty draft whose name is on stable storage, with a fresh key.
type blank struct {
	id         rings.ID
	dataKey    rings.Key
	wrappedKey []byte
}

func (s *Spool) drafts() string { return filepath.Join(s.Dir, draftsFolder) }

func (s *Spool) draftPath(id rings.ID) string { return filepath.Join(s.drafts(), id.String()) }

func (s *Spool) nextBlank() (blank, error) {
	for {
		select {
		case next := <-s.blanks:
			if len(s.blanks) <= blanksAtOnce {
				s.runningLow.Ring()
			}
			return next, nil
		default:
			if err := s.prepare(); err != nil {
				return blank{}, err
			}
		}
	}
}

// prepare makes a batch of blanks, if there is room for one.
func (s *Spool) prepare() (err error) {
	s.preparing.Lock()
	defer s.preparing.Unlock()
	if len(s.blanks) > blanksAtOnce {
		return nil
	}
	batch := make([]blank, blanksAtOnce)
	for i := 0; i < len(batch) && err == nil; i++ {
		next := &batch[i]
		next.id, next.dataKey = rings.NewID(), rings.NewKey()
		if next.wrappedKey, err = s.IntakeKey.Wrap(next.dataKey, s.ref(next.id)); err == nil {
			err = os.WriteFile(s.draftPath(next.id), nil, 0o600)
		}
	}
	if err == nil {
		err = durable.SyncDir(s.drafts())
	}
	for _, next := range batch {
		if err == nil {
			s.blanks <- next
		} else {
			_ = os.Remove(s.draftPath(next.id)) // not all were made
		}
	}
	return err
}

func (s *Spool) spend(ids ...rings.ID) {
	s.spentMu.Lock()
	defer s.spentMu.Unlock()
	s.spent = append(s.spent, ids...)
}

// dropSpent removes the drafts of committed captures, once their other names are synced.
func (s *Spool) dropSpent() error {
	s.spentMu.Lock()
	spent := s.spent
	s.spent = nil
	s.spentMu.Unlock()
	if len(spent) == 0 {
		return nil
	}
	if err := durable.SyncDir(s.Dir); err != nil {
		s.spend(spent...)
		return err
	}
	var err error
	for _, id := range spent {
		err = errors.Join(err, removeIfThere(s.draftPath(id)))
	}
	return err
}

// adoptDrafts keeps the drafts that are whole, since they may have been acknowledged, and removes the rest.
func (s *Spool) adoptDrafts() error {
	found, err := os.ReadDir(s.drafts())
	if err != nil {
		return err
	}
	for _, file := range found {
		id, err := rings.ParseID(file.Name())
		if err != nil {
			continue
		}
		if err := s.adopt(id); err != nil && !errors.Is(err, ErrDamaged) {
			return err
		}
		s.spend(id)
	}
	return s.dropSpent()
}

func (s *Spool) adopt(id rings.ID) error {
	entry, err := openEntry(s.draftPath(id), id)
	if err != nil {
		return err
	}
	defer entry.Close()
	if err := entry.Verify(); err != nil {
		return err
	}
	if err := os.Link(s.draftPath(id), s.path(itemOf(entry.manifest))); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// A draft is an entry that is being written.
type draft struct {
	file      *os.File
	checkRoom func() error
	sum       uint32

	written, handedOver, checked int64
}

func (d *draft) Write(p []byte) (int, error) {
	if d.written-d.checked >= roomCheckBytes {
		if err := d.checkRoom(); err != nil {
			return 0, err
		}
		d.checked = d.written
	}
	n, err := d.file.Write(p)
	d.sum, d.written = crc32.Update(d.sum, castagnoli, p[:n]), d.written+int64(n)
	// Whole pages only, or the last would be written twice.
	if end := d.written &^ (64<<10 - 1); end-d.handedOver >= writeAheadBytes {
		startWriteback(d.file, d.handedOver, end-d.handedOver)
		d.handedOver = end
	}
	return n, err
}

func (d *draft) commit() error {
	if _, err := d.file.Write(trailer(d.written, d.sum)); err != nil {
		return err
	}
	return d.file.Sync()
}

func removeIfThere(path string) error {
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}
