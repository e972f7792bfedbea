package spool_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"pgregory.net/rapid"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/spool"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
)

// holding returns the files under the spool that are not empty.
func holding(b *Box, pattern string) []string {
	return slices.DeleteFunc(Must(filepath.Glob(filepath.Join(b.Spool.Dir, pattern))), func(path string) bool {
		info := Must(os.Stat(path))
		return info.IsDir() || info.Size() == 0
	})
}

// A power cut may lose any name that was not synced, and any part of a draft that was not.
func TestAfterAPowerCutAWholeDraftIsKeptAndNoOther(t *testing.T) {
	b := NewBox(t)
	rapid.Check(t, func(t *rapid.T) {
		content := strings.Repeat("MARKER", rapid.IntRange(0, 30_000).Draw(t, "length"))
		Must(0, b.Capture(t.Context(), strings.NewReader(content)))
		entry, draft := holding(b, "*")[0], holding(b, "drafts/*")[0]
		stored, want := Must(os.ReadFile(draft)), []Opened{{Content: content}}
		if bytes.Contains(stored, []byte("MARKER")) {
			t.Fatal("the spool holds plaintext")
		}
		at, lost := rapid.IntRange(0, len(stored)-1).Draw(t, "at"), rapid.SampledFrom([]string{"nothing", "name", "end", "byte"}).Draw(t, "lost")
		switch lost {
		case "end":
			stored, want = stored[:at], nil
		case "byte":
			stored[at], want = ^stored[at], nil
		}
		if lost != "nothing" {
			Must(0, errors.Join(os.Remove(entry), os.WriteFile(draft, stored, 0o600)))
		}
		b.Restart()
		if got := b.Drain(t.Context()); !reflect.DeepEqual(got, want) || len(holding(b, "drafts/*")) > 0 {
			t.Fatalf("%d captures are left, and the drafts %v", len(got), holding(b, "drafts/*"))
		}
	})
}

func TestACutSourceLeavesNothing(t *testing.T) {
	b := NewBox(t)
	err := b.Capture(t.Context(), io.MultiReader(strings.NewReader("half"), iotest.ErrReader(io.ErrUnexpectedEOF)))
	if !errors.Is(err, io.ErrUnexpectedEOF) || len(holding(b, "*"))+len(holding(b, "*/*")) > 0 || b.Status() != (wire.DeviceStatus{}) {
		t.Errorf("%v, leaving %+v", err, b.Status())
	}
}

// filling is an endless source that uses up the disk.
type filling struct{ *Box }

func (f filling) Read(p []byte) (int, error) { f.Free.Add(-int64(len(p))); return len(p), nil }

func TestTheReserveIsKeptAndRecoveryNeedsNoHelp(t *testing.T) {
	b := NewBox(t)
	b.Free.Store(8 << 20)
	if err := b.Capture(t.Context(), filling{b}); !errors.Is(err, spool.ErrFull) || b.Free.Load() < b.Spool.Reserve/2 || !b.Status().Full {
		t.Fatalf("%v, with %d bytes free and %+v", err, b.Free.Load(), b.Status())
	}
	if err := b.Capture(t.Context(), strings.NewReader("small")); !errors.Is(err, spool.ErrFull) || len(holding(b, "*/*")) > 0 {
		t.Fatalf("a full disk gave %v", err)
	}
	b.Free.Store(8 << 20)
	if b.Status().Full || b.Capture(t.Context(), strings.NewReader("small")) != nil || len(b.Drain(t.Context())) != 1 {
		t.Errorf("with room again: %+v", b.Status())
	}
}

func TestARecordingExpiresInTheSpoolEvenIfSetAside(t *testing.T) {
	b, expires := NewBox(t), time.Now().Add(time.Hour)
	for range 2 {
		Must(b.Spool.Take(t.Context(), spool.Details{Label: wire.Label{Kind: wire.KindClip, Expires: expires}}, strings.NewReader("sound")))
	}
	item, _ := b.Spool.Next(t.Context())
	Must(0, b.Spool.SetAside(item, spool.ErrDamaged))
	Must(0, b.Capture(t.Context(), strings.NewReader("image")))
	Must(0, b.Spool.Expire(expires.Add(-time.Second)))
	if status := b.Status(); status.Backlog != 2 || status.SetAside != 1 || status.Oldest.IsZero() {
		t.Fatalf("before its time: %+v", status)
	}
	Must(0, b.Spool.Expire(expires))
	b.Restart()
	if left := b.Drain(t.Context()); !reflect.DeepEqual(left, []Opened{{Content: "image"}}) || len(holding(b, "*/*")) > 0 ||
		!slices.Equal(b.Audit(), []string{"capture_set_aside spool_damaged", "recording_expired", "recording_expired"}) {
		t.Errorf("left %+v and %v", left, holding(b, "*/*"))
	}
}
