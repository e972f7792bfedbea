package simulation

import (
	"context"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/ringfence/ringfence/internal/platform/durable"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
)

// A saboteur fails one of the steps by which things reach stable storage.
type saboteur struct {
	mu sync.Mutex
	// in counts down to the step that fails, and is 0 while none is to.
	in   int
	kind string
	// struck says that it has failed, and dead that every later step does too.
	struck, dead bool
}

const (
	failedWrite = "failed write or sync"
	tornWrite   = "torn write"
	kill        = "kill"
)

func (s *saboteur) arm(kind string, steps int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.kind, s.in, s.struck, s.dead = kind, steps, false, false
}

func (s *saboteur) step(kind durable.Kind, path string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.dead {
		return syscall.EIO
	}
	if s.in == 0 || kind == durable.Undo || s.kind == tornWrite && kind != durable.Write {
		return nil
	}
	if s.in--; s.in > 0 {
		return nil
	}
	if s.struck, s.dead = true, s.kind != failedWrite; s.kind == tornWrite {
		// Half of the file is left, under a name that the cleaning up does not know.
		content := Must(os.ReadFile(path))
		Must(0, os.WriteFile(path+"-torn", content[:len(content)/2], 0o600))
		Must(0, os.Truncate(path, int64(len(content)/2)))
	}
	return syscall.ENOSPC
}

// A watched store fails with the saboteur, and shows each write to the model first.
type watched struct {
	store.Store
	*saboteur
	isAway *atomic.Bool
	// writing may veto a write, and deleting a deletion, in which case it only seems to happen.
	writing, deleting func(rings.Ref) bool
}

func (w watched) fault(changes bool) error {
	if w.isAway != nil && w.isAway.Load() {
		return syscall.ECONNREFUSED
	}
	if changes {
		return w.step(durable.Sync, "")
	}
	return nil
}

func (w watched) Put(ctx context.Context, ref rings.Ref, size int64, content io.Reader) error {
	if err := w.fault(true); err != nil || w.writing != nil && !w.writing(ref) {
		return err
	}
	return w.Store.Put(ctx, ref, size, content)
}

func (w watched) Delete(ctx context.Context, ref rings.Ref) error {
	if err := w.fault(true); err != nil || w.deleting != nil && !w.deleting(ref) {
		return err
	}
	return w.Store.Delete(ctx, ref)
}

func (w watched) Open(ctx context.Context, ref rings.Ref) (store.Object, error) {
	if err := w.fault(false); err != nil {
		return nil, err
	}
	return w.Store.Open(ctx, ref)
}
