package durable

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func writing(text string, err error) func(io.Writer) error {
	return func(w io.Writer) error {
		_, _ = io.WriteString(w, text)
		return err
	}
}

func TestAFailedWriteChangesNothing(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "file")
	if err := Create(path, writing("first", nil)); err != nil {
		t.Fatal(err)
	}
	if err := Create(path, writing("second", nil)); !errors.Is(err, fs.ErrExist) {
		t.Errorf("Create over a file: %v", err)
	}
	if err := Replace(path, writing("half", io.ErrUnexpectedEOF)); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("Replace: %v", err)
	}
	entries, _ := os.ReadDir(dir)
	if got, _ := os.ReadFile(path); string(got) != "first" || len(entries) != 1 {
		t.Errorf("the folder has %d entries, and the file holds %q", len(entries), got)
	}
}

func TestSweepSparesLiveWriters(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"whole", partialPrefix + "live", partialPrefix + "dead"} {
		if err := WriteFile(filepath.Join(dir, name), nil); err != nil {
			t.Fatal(err)
		}
	}
	old := time.Now().Add(-2 * time.Hour)
	if err := errors.Join(os.Chtimes(filepath.Join(dir, partialPrefix+"dead"), old, old), Sweep(dir, time.Hour)); err != nil {
		t.Fatal(err)
	}
	if left, _ := os.ReadDir(dir); len(left) != 2 || left[0].Name() != partialPrefix+"live" {
		t.Errorf("left %v", left)
	}
}

func TestOneHolderOfAFolder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "data")
	first, err := Lock(dir)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Lock(dir); !errors.Is(err, ErrLocked) {
		t.Errorf("second Lock: %v", err)
	}
	_ = first.Close()
	again, err := Lock(dir)
	if err != nil {
		t.Fatalf("Lock after Close: %v", err)
	}
	_ = again.Close()
}

func TestInsideFollowsLinks(t *testing.T) {
	dir := t.TempDir()
	input, link := filepath.Join(dir, "input"), filepath.Join(dir, "link")
	if err := errors.Join(MkdirAll(input), os.Symlink(input, link)); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]bool{
		input: true, filepath.Join(link, "not", "yet"): true, input + "2": false, dir: false,
	} {
		if got := Inside(path, input); got != want {
			t.Errorf("Inside(%s) = %v", path, got)
		}
	}
}
