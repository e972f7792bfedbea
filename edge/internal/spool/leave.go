package spool

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
)

// Remove deletes a capture, once the workstation's receipt for it is in hand.
// A crash may bring it back, and then it is merely sent again.
func (s *Spool) Remove(item Item) error {
	if err := errors.Join(removeIfThere(s.draftPath(item.ID)), removeIfThere(s.path(item))); err != nil {
		return fault.Wrap(err, "remove a capture from the spool")
	}
	item.tally.note(delivered)
	s.forget(item)
	return nil
}

// SetAside keeps a capture that cannot be delivered, out of the way of the rest, and audits why.
func (s *Spool) SetAside(item Item, why error) error {
	event := s.Device.Event(audit.TypeAction, wire.EventSetAside, s.Device.System(), s.ref(item.ID))
	if err := s.Audit(event.Stopped(policy.OutcomeHeld, fault.CodeOf(why))); err != nil {
		return err
	}
	switch err := os.Rename(s.path(item), filepath.Join(s.Dir, asideFolder, item.name())); {
	case err == nil:
		s.setAside.Add(1)
	case !errors.Is(err, fs.ErrNotExist):
		return fault.Wrap(err, "set a capture aside")
	}
	if durable.SyncDir(filepath.Join(s.Dir, asideFolder)) == nil {
		_ = os.Remove(s.draftPath(item.ID)) // usually it is gone already
	}
	item.tally.note(lost)
	s.forget(item)
	return nil
}

// Expire destroys the clips and recordings whose time has come by now.
func (s *Spool) Expire(now time.Time) (err error) {
	var due []Item
	s.mu.Lock()
	s.waiting = slices.DeleteFunc(s.waiting, func(item Item) bool {
		if item.hasExpired(now) {
			due = append(due, item)
		}
		return item.hasExpired(now)
	})
	s.mu.Unlock()
	for _, item := range due {
		if destroyErr := s.destroy(s.Dir, item); destroyErr != nil {
			s.push(item)
			err = destroyErr
		} else {
			item.tally.note(lost)
			s.forget(item)
		}
	}
	if s.setAside.Load() == 0 {
		return err
	}
	aside, left := filepath.Join(s.Dir, asideFolder), int64(0)
	listErr := eachItem(aside, func(item Item) {
		if !item.hasExpired(now) || s.destroy(aside, item) != nil {
			left++
		}
	})
	s.setAside.Store(left)
	return errors.Join(err, listErr)
}

func (s *Spool) destroy(dir string, item Item) error {
	if err := errors.Join(removeIfThere(s.draftPath(item.ID)), removeIfThere(filepath.Join(dir, item.name())), durable.SyncDir(dir)); err != nil {
		return fault.Wrap(err, "destroy an expired recording")
	}
	return s.Audit(s.Device.Event(audit.TypeRecordingExpired, wire.EventRecordingExpired, s.Device.System(), s.ref(item.ID)))
}
