// Package spool is Ring 1 on the edge: a folder of captures, each sealed under
// a key that only the workstation can unwrap.
//
// A capture is acknowledged after one sync, of its own file. That is enough
// because the file is a draft whose name was synced beforehand, and because
// [Open] adopts every draft that is whole.
package spool

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

const (
	destination  rings.Code = "edge_spool"
	asideFolder             = "set-aside"
	draftsFolder            = "drafts"
	roomyBytes              = 1 << 30
	tendEvery               = time.Second
)

// ErrTooLarge reports a capture over [wire.MaxCaptureBytes].
var ErrTooLarge = fault.New("capture_too_large", "the capture is larger than the limit",
	"split it on the device that made it").With("limit in bytes", wire.MaxCaptureBytes)

// ErrFull reports a capture that would eat into the disk's reserve.
var ErrFull = fault.New("disk_full", "the spool's disk is full, so the capture was not taken",
	"restore the link to the workstation or free some space, and send it again")

// Config is what a spool needs.
type Config struct {
	Dir       string
	Device    audit.Source
	IntakeKey wire.IntakeKey
	Memory    *ring0.Pool
	// Reserve is how many bytes captures leave free. Free reads how many there are.
	Reserve int64
	Free    func(dir string) (int64, error)
	// Audit commits an event of the spool's own.
	Audit func(...audit.Event) error
	Log   *safelog.Logger
}

// A Spool is safe for concurrent use, by one process.
type Spool struct {
	Config
	queue
	captured, setAside atomic.Int64
	// refusedAt is the free space at which a capture was last turned away, or 0 once one was taken.
	refusedAt atomic.Int64

	blanks    chan blank
	preparing sync.Mutex
	// runningLow rings when more blanks should be prepared.
	runningLow task.Bell
	spentMu    sync.Mutex
	spent      []rings.ID
}

// Open takes up what a crash left behind, and lists what waits.
func Open(cfg Config) (*Spool, error) {
	s := &Spool{Config: cfg, blanks: make(chan blank, 2*blanksAtOnce), runningLow: task.NewBell()}
	s.arrived, s.sending = task.NewBell(), map[rings.ID]Item{}
	aside := filepath.Join(cfg.Dir, asideFolder)
	if err := errors.Join(durable.MkdirAll(aside), durable.MkdirAll(s.drafts())); err != nil {
		return nil, fault.Wrap(err, "prepare the spool")
	}
	if err := s.adoptDrafts(); err != nil {
		return nil, fault.Wrap(err, "recover the spool's drafts")
	}
	if err := eachItem(aside, func(Item) { s.setAside.Add(1) }); err != nil {
		return nil, err
	}
	return s, s.load(cfg.Dir)
}

// Details are what a source knows of a capture beside its content.
type Details struct {
	wire.Label
	Patient *wire.Patient
	Meeting wire.Meeting
	Tally   *Tally
	// Before and After, if set, run around the commit. Until After has returned, the capture is not sent.
	Before func(rings.ID) error
	After  func()
}

// Take seals source into the spool. When it returns nil, the capture and its
// audit event are on stable storage; otherwise nothing of it is.
func (s *Spool) Take(ctx context.Context, details Details, source io.Reader) (rings.ID, error) {
	item, err := s.take(ctx, details, source)
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		err = ErrFull.Because(err)
	}
	if errors.Is(err, ErrFull) {
		free, _ := s.Free(s.Dir)
		s.refusedAt.Store(max(1, free))
	}
	if err != nil {
		return rings.ID{}, fault.Wrap(err, "spool a capture")
	}
	s.refusedAt.Store(0)
	if details.After != nil {
		details.After()
	}
	item.tally = details.Tally
	item.tally.note(func(c *Counts) { c.Label, c.Latest, c.At, c.Taken = details.Label, item.ID, time.Now(), c.Taken+1 })
	s.add(item, runOf(ctx))
	s.captured.Add(1)
	return item.ID, nil
}

func (s *Spool) take(ctx context.Context, details Details, source io.Reader) (Item, error) {
	if err := s.checkRoom(); err != nil {
		return Item{}, err
	}
	next, err := s.nextBlank()
	if err != nil {
		return Item{}, err
	}
	manifest := wire.Manifest{Version: wire.Version, Capture: s.ref(next.id), DataKey: next.wrappedKey, Label: details.Label, Meeting: details.Meeting}
	if err = s.describe(ctx, &manifest, next.dataKey, details); err == nil {
		err = s.write(ctx, manifest, next.dataKey, source)
	}
	if err == nil {
		// Not a rename: the draft's name must last until this one is synced too.
		err = os.Link(s.draftPath(next.id), s.path(itemOf(manifest)))
	}
	if err != nil {
		return Item{}, errors.Join(err, os.Remove(s.draftPath(next.id)))
	}
	s.spend(next.id)
	return itemOf(manifest), nil
}

// describe asks the gate. Its event goes into the entry, so the two are committed as one.
func (s *Spool) describe(ctx context.Context, manifest *wire.Manifest, dataKey rings.Key, details Details) error {
	ref := manifest.Capture
	permit, err := policy.NewGate(ref.Tenant, func(_ context.Context, decision policy.Decision) error {
		manifest.Event = s.Device.Decision(decision)
		return nil
	}).Carry(ctx, policy.Move{
		Actor: policy.Actor{Kind: policy.ActorDevice, ID: s.Device.Device},
		From:  rings.Ref{Tenant: ref.Tenant, Ring: rings.RAM, ID: ref.ID},
		To:    ref, Destination: destination,
	})
	if err == nil {
		err = permit.Covers(destination, ref)
	}
	if err == nil && details.Patient != nil {
		err = manifest.SealPatient(dataKey, *details.Patient)
	}
	if err == nil && details.Before != nil {
		err = details.Before(ref.ID)
	}
	return err
}

func (s *Spool) write(ctx context.Context, manifest wire.Manifest, dataKey rings.Key, source io.Reader) error {
	file, err := os.OpenFile(s.draftPath(manifest.Capture.ID), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	out := &draft{file: file, checkRoom: s.checkRoom}
	if err := writeManifest(out, manifest); err != nil {
		return err
	}
	object, err := sealed.NewWriter(out, dataKey, manifest.Capture, nil)
	if err != nil {
		return err
	}
	limited := &io.LimitedReader{R: source, N: wire.MaxCaptureBytes + 1}
	if err := s.Memory.Copy(ctx, object, limited); err != nil {
		return err
	}
	if limited.N == 0 {
		return ErrTooLarge
	}
	if err := object.Close(); err != nil {
		return err
	}
	return out.commit()
}

func (s *Spool) checkRoom() error {
	free, err := s.Free(s.Dir)
	if err == nil && free-s.Reserve < roomCheckBytes {
		return ErrFull
	}
	return err
}

// IsRoomy reports whether the disk is far from full.
func (s *Spool) IsRoomy() bool {
	free, err := s.Free(s.Dir)
	return err == nil && free-s.Reserve > roomyBytes
}

// Run prepares drafts, and destroys recordings that expire here, until ctx ends.
func (s *Spool) Run(ctx context.Context) error {
	var expiredAt time.Time
	for failing := false; s.runningLow.Wait(ctx, tendEvery); {
		err := errors.Join(s.prepare(), s.dropSpent())
		if time.Since(expiredAt) >= tendEvery {
			expiredAt = time.Now()
			err = errors.Join(err, s.Expire(expiredAt))
		}
		if err != nil && !failing {
			s.Log.Warn("cannot maintain the spool; will keep trying", safelog.Err(err))
		}
		failing = err != nil
	}
	return nil
}

// Report fills in the spool's part of a status.
func (s *Spool) Report(status *wire.DeviceStatus) {
	status.Captured = s.captured.Load()
	status.Backlog, status.Oldest = s.Backlog()
	status.SetAside = s.setAside.Load()
	free, _ := s.Free(s.Dir)
	status.Full = s.checkRoom() != nil || free <= s.refusedAt.Load()
}

func (s *Spool) ref(id rings.ID) rings.Ref {
	return rings.Ref{Tenant: s.Device.Tenant, Ring: rings.Local, ID: id}
}

func (s *Spool) path(item Item) string { return filepath.Join(s.Dir, item.name()) }

// FreeSpace returns how many more bytes this user may write under dir.
func FreeSpace(dir string) (int64, error) {
	var disk syscall.Statfs_t
	if err := syscall.Statfs(dir, &disk); err != nil {
		return 0, fault.Wrap(err, "read the free space")
	}
	return int64(disk.Bavail) * int64(disk.Bsize), nil //nolint:unconvert // Its type differs between systems.
}
