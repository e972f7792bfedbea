// Package spool is Ring 1 on the edge: a folder of captures, each sealed under
// a key that only the workstation can unwrap.
package spool

import (
	"context"
	"errors"
	"io"
	"iter"
	"os"
	"path/filepath"
	"sync/atomic"

	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

const (
	destination rings.Code = "edge_spool"
	asideFolder            = "set-aside"
	listBatch              = 256
)

// ErrTooLarge reports a capture over [wire.MaxCaptureBytes].
var ErrTooLarge = fault.New("capture_too_large", "the capture is larger than the limit",
	"split it on the device that made it").With("limit in bytes", wire.MaxCaptureBytes)

// Config is what a spool needs.
type Config struct {
	Dir       string
	Device    audit.Source
	IntakeKey wire.IntakeKey
	Memory    *ring0.Pool
}

// A Spool is safe for concurrent use, by one process.
type Spool struct {
	Config
	// Arrived rings after every capture.
	Arrived task.Bell

	captured, backlog, setAside atomic.Int64
}

// Open removes what a crash left half-written, and counts what waits.
func Open(cfg Config) (*Spool, error) {
	s := &Spool{Config: cfg, Arrived: task.NewBell()}
	aside := filepath.Join(cfg.Dir, asideFolder)
	if err := errors.Join(durable.MkdirAll(aside), durable.Sweep(cfg.Dir, 0)); err != nil {
		return nil, fault.Wrap(err, "prepare the spool")
	}
	for dir, count := range map[string]*atomic.Int64{cfg.Dir: &s.backlog, aside: &s.setAside} {
		for _, err := range list(dir) {
			if err != nil {
				return nil, err
			}
			count.Add(1)
		}
	}
	return s, nil
}

// Capture seals source into the spool. When it returns nil, the capture and its
// audit event are on stable storage; otherwise nothing of it is.
func (s *Spool) Capture(ctx context.Context, source io.Reader) error {
	ref := rings.Ref{Tenant: s.Device.Tenant, Ring: rings.Local, ID: rings.NewID()}
	manifest := wire.Manifest{Version: wire.Version, Capture: ref}
	// The event goes into the entry, so the two are committed as one.
	gate := policy.NewGate(ref.Tenant, func(_ context.Context, decision policy.Decision) error {
		manifest.Event = s.Device.Decision(decision)
		return nil
	})
	permit, err := gate.Carry(ctx, policy.Move{
		Actor: policy.Actor{Kind: policy.ActorDevice, ID: s.Device.Device},
		From:  rings.Ref{Tenant: ref.Tenant, Ring: rings.RAM, ID: ref.ID},
		To:    ref, Destination: destination,
	})
	if err != nil {
		return err
	}
	dataKey := rings.NewKey()
	if manifest.DataKey, err = s.IntakeKey.Wrap(dataKey, ref); err != nil {
		return err
	}
	// Counted first, so that the backlog is never reported as less than it is.
	s.backlog.Add(1)
	if err := s.write(ctx, permit, manifest, dataKey, source); err != nil {
		s.backlog.Add(-1)
		return fault.Wrap(err, "spool a capture")
	}
	s.captured.Add(1)
	s.Arrived.Ring()
	return nil
}

func (s *Spool) write(ctx context.Context, permit policy.Permit, manifest wire.Manifest, dataKey rings.Key, source io.Reader) error {
	if err := permit.Covers(destination, manifest.Capture); err != nil {
		return err
	}
	return durable.Replace(s.path(manifest.Capture.ID), func(file io.Writer) error {
		if err := writeManifest(file, manifest); err != nil {
			return err
		}
		object, err := sealed.NewWriter(file, dataKey, manifest.Capture, nil)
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
		return object.Close()
	})
}

// Waiting yields the captures that have no receipt yet.
func (s *Spool) Waiting() iter.Seq2[rings.ID, error] { return list(s.Dir) }

// Remove deletes a capture, once the workstation's receipt for it is in hand.
// A crash may bring it back, and then it is merely sent again.
func (s *Spool) Remove(id rings.ID) error {
	if err := os.Remove(s.path(id)); err != nil {
		return fault.Wrap(err, "remove a delivered capture")
	}
	s.backlog.Add(-1)
	return nil
}

// SetAside keeps a capture that cannot be delivered, out of the way of the rest.
func (s *Spool) SetAside(id rings.ID) error {
	if err := os.Rename(s.path(id), filepath.Join(s.Dir, asideFolder, id.String())); err != nil {
		return fault.Wrap(err, "set a capture aside")
	}
	s.setAside.Add(1)
	s.backlog.Add(-1)
	return nil
}

// Report fills in the spool's part of a status.
func (s *Spool) Report(status *wire.DeviceStatus) {
	status.Backlog, status.Captured, status.SetAside = s.backlog.Load(), s.captured.Load(), s.setAside.Load()
}

func (s *Spool) path(id rings.ID) string { return filepath.Join(s.Dir, id.String()) }

// list reads dir in batches, since a long outage leaves a great many entries.
func list(dir string) iter.Seq2[rings.ID, error] {
	return func(yield func(rings.ID, error) bool) {
		folder, err := os.Open(dir)
		if err == nil {
			defer folder.Close()
		}
		for err == nil {
			var names []string
			names, err = folder.Readdirnames(listBatch)
			for _, name := range names {
				if id, err := rings.ParseID(name); err == nil && !yield(id, nil) {
					return
				}
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(rings.ID{}, fault.Wrap(err, "list the spool"))
		}
	}
}
