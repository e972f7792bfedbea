package backup

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings/store"
)

const (
	// runFile, in a place's work folder, names the backup.json that this workstation last wrote. It is written again at each success.
	runFile = "run"
	// A full pass is made this often, and sooner after an erasure or a withdrawal, which only a full pass takes out of the backup.
	fullEvery        = 24 * time.Hour
	fullAfterRemoval = 15 * time.Minute
)

var errGone = fault.New("backup_gone", "the place of the scheduled backup has lost its backup.json",
	"mount its disk; to start again there, run 'ringfenced backup' once")

// Config is the section [backup] of the settings. Without Data, nothing is scheduled.
type Config struct {
	Every time.Duration `toml:"every"`
	Data  Place         `toml:"data"`
	Keys  Place         `toml:"keys"`
}

// Check refuses a schedule that could not be kept, or not be restored from.
func Check(cfg Config) error {
	if cfg.Data == (Place{}) && cfg.Keys == (Place{}) {
		return nil
	}
	_, data := cfg.Data.open()
	_, keys := cfg.Keys.open()
	if err := cmp.Or(data, keys); err != nil || cfg.Every >= time.Second && cfg.Data.name() != cfg.Keys.name() {
		return err
	}
	return fault.New("bad_setting", "backup.every is at least a second, and the keys have a place of their own", "correct it in the workstation's settings file")
}

func (r *run) noteDone() error {
	return durable.WriteFile(filepath.Join(r.work, runFile), []byte(r.data.Run.String()))
}

// LastDone returns when a backup to a place last succeeded, or the zero time.
func (s Site) LastDone(place Place) time.Time {
	if info, err := os.Stat(filepath.Join(s.workFor(place), runFile)); err == nil && info.Size() > 0 {
		return info.ModTime()
	}
	return time.Time{}
}

// A Schedule keeps one backup up to date. Between its full passes, it copies only the journal and what that names.
type Schedule struct {
	Site   Site
	Config Config
	Log    *safelog.Logger

	running sync.Mutex
	// data and keys are kept from the last run, without the names of objects.
	data, keys  *half
	lastSegment string
	removed     bool
}

// Step makes one run, after any that is under way.
func (s *Schedule) Step(ctx context.Context) error {
	s.running.Lock()
	defer s.running.Unlock()
	return s.Site.visit(ctx, s.Config.Data, func(r *run) error {
		r.data, r.keys, s.data = s.data, s.keys, nil
		if err := s.step(ctx, r); err != nil {
			return err
		}
		if segments := r.data.in(auditFolder); len(segments) > 0 {
			s.lastSegment = segments[len(segments)-1]
		}
		ledger := manifest{Files: map[string]string{}, Stored: map[string]string{}}
		for _, name := range r.data.in(ledgerFolder) {
			ledger.Files[name], ledger.Stored[name] = r.data.Files[name], r.data.stored(name)
		}
		r.data.Files, r.data.Stored, s.data, s.keys = ledger.Files, ledger.Stored, r.data, r.keys
		return nil
	})
}

func (s *Schedule) step(ctx context.Context, r *run) error {
	last, err := os.ReadFile(filepath.Join(r.work, runFile))
	if hasBeenThere := err == nil && len(last) > 0; hasBeenThere {
		// An unmounted disk leaves an empty folder on another.
		for _, place := range []Place{s.Config.Data, s.Config.Keys} {
			if err := isStillThere(ctx, place); err != nil {
				return err
			}
		}
	}
	if r.data == nil || r.data.Run.String() != string(last) {
		if err := r.resume(ctx, s.Config.Data, s.Config.Keys); err != nil {
			return err
		}
	}
	isOwn := r.data.Run.String() == string(last) && r.data.Files != nil && !r.keys.Taken.IsZero()
	if age := time.Since(r.data.based).Abs(); isOwn && age < fullEvery && (!s.removed || age < fullAfterRemoval) {
		if err := s.extend(ctx, r); !errors.Is(err, errGap) {
			return err
		}
	}
	if err := r.resume(ctx, s.Config.Data, s.Config.Keys); err != nil {
		return err
	}
	taken, err := r.takeAll(ctx)
	if s.removed = s.removed && err != nil; len(taken.Lost)+len(taken.Keyless) > 0 {
		s.Log.Error("the backup lacks what the site has lost; run 'ringfenced doctor --deep'", safelog.Int("captures", len(taken.Lost)), safelog.Int("keys", len(taken.Keyless)))
	}
	return err
}

func isStillThere(ctx context.Context, place Place) error {
	at, err := place.open()
	if err != nil {
		return err
	}
	object, err := at.Open(ctx, manifestFile)
	if errors.Is(err, store.ErrNotFound) {
		return errGone.About(place.name())
	}
	if err != nil {
		return err
	}
	return object.Close()
}

func (s *Schedule) extend(ctx context.Context, r *run) error {
	began, from := r.now(), r.data.Head
	removes, err := r.takeJournal(ctx)
	if s.removed = s.removed || removes; err == nil {
		err = r.addKeyFiles(ctx)
	}
	if err == nil && r.data.Head != from {
		err = r.leaveEvent("backup_extended", r.data.Head.Position-from.Position)
	}
	if err == nil && (r.data.Head != from || len(r.keys.changed) > 0) {
		_, err = r.takeKeys(ctx, began)
	}
	if err == nil {
		err = r.takeFolders(ctx, s.lastSegment)
	}
	if err == nil && len(r.data.changed) > 0 {
		// With the keys' time, since they are as new as the data needs.
		err = r.data.extend(ctx, r.keys.Taken)
	}
	if err != nil {
		return err
	}
	return r.noteDone()
}

// Run backs up until ctx ends.
func (s *Schedule) Run(ctx context.Context) error {
	for pause := time.Duration(0); task.Sleep(ctx, pause); {
		started := time.Now()
		if err := s.Step(ctx); err != nil && ctx.Err() == nil {
			s.Log.Error("the scheduled backup failed; will keep trying", safelog.Err(err))
		}
		pause = s.Config.Every - time.Since(started)
	}
	return nil
}
