// Package edgetest puts an edge's real spool and journal together in a
// temporary folder, with the key that opens what they hold.
package edgetest

import (
	"context"
	"io"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// A Box is an edge without its sources and its uplink.
type Box struct {
	Dir     string
	Spool   *spool.Spool
	Journal *journal.Journal
	Secret  wire.IntakeSecret
	// Free is what the spool takes for the disk's free space.
	Free atomic.Int64

	source audit.Source
	memory *ring0.Pool
}

// NewBox returns an empty box with a large disk.
func NewBox(t testing.TB) *Box {
	b := &Box{
		Dir: t.TempDir(), Secret: Must(wire.NewIntakeSecret(rings.NewKey())),
		source: audit.Source{Tenant: rings.NewID(), Device: rings.NewID()}, memory: Must(ring0.New(512 << 10)),
	}
	t.Cleanup(func() { _ = b.memory.Close() })
	b.Free.Store(1 << 40)
	b.Restart()
	return b
}

// Restart forgets all that is in memory, as a crash would.
func (b *Box) Restart() {
	b.Journal = Must(journal.Open(filepath.Join(b.Dir, "audit"), b.source, safelog.Discard()))
	b.Spool = Must(spool.Open(spool.Config{
		Dir: filepath.Join(b.Dir, "spool"), Device: b.source, IntakeKey: Must(wire.ParseIntakeKey(b.Secret.PublicKey())), Memory: b.memory,
		Reserve: 1 << 20, Free: func(string) (int64, error) { return b.Free.Load(), nil }, Audit: b.Journal.Record, Log: safelog.Discard(),
	}))
}

// Capture spools content that speaks for itself.
func (b *Box) Capture(ctx context.Context, source io.Reader) error {
	_, err := b.Spool.Take(ctx, spool.Details{}, source)
	return err
}

// Status returns the spool's and the journal's part of a status.
func (b *Box) Status() (status wire.DeviceStatus) {
	b.Spool.Report(&status)
	b.Journal.Report(&status)
	return status
}

// Opened is a capture as the workstation would see it.
type Opened struct {
	wire.Label
	Patient wire.Patient
	Meeting wire.Meeting
	Content string
}

// Open opens a sealed object.
func (b *Box) Open(manifestText []byte, object *io.SectionReader) Opened {
	manifest := Must(wire.ParseManifest(manifestText))
	dataKey := Must(b.Secret.Unwrap(manifest.DataKey, manifest.Capture))
	content := Must(sealed.Open(object, object.Size(), dataKey, manifest.Capture))
	return Opened{manifest.Label, Must(manifest.OpenPatient(dataKey)), manifest.Meeting, string(Must(io.ReadAll(io.NewSectionReader(content, 0, content.Size()))))}
}

// Drain empties the spool, and returns what was in it.
func (b *Box) Drain(ctx context.Context) (all []Opened) {
	for range b.Status().Backlog {
		item, _ := b.Spool.Next(ctx)
		entry := Must(b.Spool.Open(item))
		all = append(all, b.Open(entry.Manifest, entry.Object))
		Must(0, entry.Close())
		Must(0, b.Spool.Remove(item))
	}
	return all
}

// Audit empties the journal, and returns each event as its subtype, and then its reason if it has one.
func (b *Box) Audit() (lines []string) {
	Must(0, b.Journal.Replay(func(events []audit.Event) error {
		for _, event := range events {
			if event.Reason != "" {
				event.Subtype += " " + event.Reason
			}
			lines = append(lines, string(event.Subtype))
		}
		return nil
	}))
	return lines
}
