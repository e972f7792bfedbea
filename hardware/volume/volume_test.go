package volume

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"pgregory.net/rapid"
)

func TestOneByteAnywhereStopsTheFormat(t *testing.T) {
	const size = leastBytes + 777
	dir := t.TempDir()
	v := Volume{Device: filepath.Join(dir, "image"), Name: "test", KeyFile: filepath.Join(dir, "key")}
	image, err := os.Create(v.Device)
	if err = errors.Join(err, image.Truncate(size), v.checkDevice(t.Context(), false)); err != nil {
		t.Fatal(err)
	}
	defer image.Close()
	rapid.Check(t, func(t *rapid.T) {
		at := rapid.Int64Range(0, size-1).Draw(t, "at")
		_, writeErr := image.WriteAt([]byte{1}, at)
		err := v.Create(t.Context(), false, "")
		_, undoErr := image.WriteAt([]byte{0}, at)
		if _, keyErr := os.Stat(v.KeyFile); !errors.Is(err, errHasData) || keyErr == nil || errors.Join(writeErr, undoErr) != nil {
			t.Fatalf("got %v", err)
		}
	})
}
