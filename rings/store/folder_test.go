package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/internal/storetest"
	"github.com/ringfence/ringfence/rings/store"
)

func openFolder(t testing.TB, root string) *store.Folder {
	t.Helper()
	folder, err := store.OpenFolder(root)
	if err != nil {
		t.Fatal(err)
	}
	return folder
}

func TestFolderConforms(t *testing.T) {
	root := filepath.Join(t.TempDir(), "not", "yet made")
	storetest.Run(t, openFolder(t, root))
	if left, err := filepath.Glob(filepath.Join(root, "*", ".*")); len(left) > 0 || err != nil {
		t.Errorf("failed writes left %v, %v", left, err)
	}
}

func TestOpenSweepsOnlyStalePartialFiles(t *testing.T) {
	root, ref := t.TempDir(), storetest.NewRef()
	storetest.Put(t, openFolder(t, root), ref, []byte("kept"))
	bucket := filepath.Join(root, rings.Bucket(ref.Tenant, ref.Ring))
	for name, age := range map[string]time.Duration{".partial-dead": 2 * time.Hour, ".partial-live": 0, "notes": 2 * time.Hour} {
		path, when := filepath.Join(bucket, name), time.Now().Add(-age)
		if err := errors.Join(os.WriteFile(path, nil, 0o600), os.Chtimes(path, when, when)); err != nil {
			t.Fatal(err)
		}
	}

	folder := openFolder(t, root)
	left, _ := filepath.Glob(filepath.Join(bucket, "*"))
	if want := []string{filepath.Join(bucket, ".partial-live"), filepath.Join(root, ref.String()), filepath.Join(bucket, "notes")}; !slices.Equal(left, want) {
		t.Errorf("left %v, want %v", left, want)
	}
	for id, err := range folder.List(t.Context(), ref.Tenant, ref.Ring) {
		if id != ref.ID || err != nil {
			t.Errorf("listed %v, %v", id, err)
		}
	}
}

func TestFolderErrorsNameTheCauseAndNoPath(t *testing.T) {
	root, ref := filepath.Join(t.TempDir(), "jane-doe"), storetest.NewRef()
	folder := openFolder(t, root)
	obstacle := filepath.Join(root, rings.Bucket(ref.Tenant, ref.Ring))
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	_, openFolderErr := store.OpenFolder(obstacle)
	_, openErr := folder.Open(t.Context(), ref)
	for _, err := range []error{openFolderErr, openErr, folder.Put(t.Context(), ref, 0, strings.NewReader("")), folder.Delete(t.Context(), ref)} {
		if !errors.Is(err, syscall.ENOTDIR) || fault.HintOf(err) == "" {
			t.Errorf("got %v, want the system's reason and a hint", err)
		}
		for ; err != nil; err = errors.Unwrap(err) {
			if strings.Contains(fmt.Sprint(err), "jane-doe") {
				t.Errorf("the path is in %v", err)
			}
		}
	}

	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	storetest.Put(t, folder, ref, []byte("recovered"))
}

func BenchmarkFolderPut(b *testing.B) {
	folder, ref, slice := openFolder(b, b.TempDir()), storetest.NewRef(), storetest.Content(530_000)
	b.SetBytes(int64(len(slice)))
	for b.Loop() {
		ref.ID = rings.NewID()
		if err := folder.Put(b.Context(), ref, int64(len(slice)), bytes.NewReader(slice)); err != nil {
			b.Fatal(err)
		}
	}
}
