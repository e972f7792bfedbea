package ring2doc_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

type rewriter interface {
	store.Store
	Rewrite(context.Context, rings.Ref, func([]byte) ([]byte, error)) error
}

func newRef(tenant rings.ID) rings.Ref {
	return rings.Ref{Tenant: tenant, Ring: rings.Features, ID: rings.NewID()}
}

func put(t *testing.T, in store.Store, keys *keyring.Keyring, ref rings.Ref, content string) {
	object := Must(ring2doc.Seal(keys, ref, []byte(content)))
	Must(0, in.Put(t.Context(), ref, int64(len(object)), bytes.NewReader(object)))
}

func TestARewrapKeepsTheContentAndUndoesNoDeletion(t *testing.T) {
	for _, kind := range []string{"folder", "S3", "S3 with versions"} {
		t.Run(kind, func(t *testing.T) {
			ctx, ref, dir := t.Context(), newRef(rings.NewID()), t.TempDir()
			var in rewriter = Must(store.OpenFolder(dir))
			left := func() []string { return Must(filepath.Glob(filepath.Join(dir, "*", "*"))) }
			if kind != "folder" {
				server := s3test.Start(t)
				remote := Must(s3store.Open(server.Config))
				if in, left = remote, server.Objects; kind != "S3" {
					Must(0, remote.Locked(rings.Bucket(ref.Tenant, ref.Ring), time.Hour).TryUpload(ctx)) // which makes it with versions
				}
			}
			root := keyring.Root{Tenant: ref.Tenant, Ring: ref.Ring}
			keys := keyring.Generate(root)
			put(t, in, keys, ref, "first")
			Must(0, keys.Rotate(ctx, root))
			latest := Must(keys.Latest(ctx, root))
			before := Must(ring2doc.IsBehind(ctx, in, ref, latest))
			Must(0, ring2doc.Rewrap(ctx, in, keys, ref))
			if !before || Must(ring2doc.IsBehind(ctx, in, ref, latest)) || string(Must(ring2doc.Open(ctx, in, keys, ref))) != "first" || len(left()) != 1 {
				t.Errorf("the rewrap left %v", left())
			}

			for _, next := range []string{"a later edition", ""} {
				err := in.Rewrite(ctx, ref, func(old []byte) ([]byte, error) {
					if Must(0, in.Delete(ctx, ref)); next != "" {
						put(t, in, keys, ref, next)
					}
					return old, nil
				})
				if got, _ := ring2doc.Open(ctx, in, keys, ref); !errors.Is(err, store.ErrNotFound) || string(got) != next {
					t.Errorf("found %q after %v, want %q", got, err, next)
				}
			}
			if kind == "folder" {
				put(t, in, keys, ref, "erased")
				path := filepath.Join(dir, rings.Bucket(ref.Tenant, ref.Ring), ref.ID.String())
				Must(0, os.WriteFile(durable.SolePartial(path), []byte("as a crash leaves it"), 0o600))
				Must(0, in.Delete(ctx, ref))
				for range 50 {
					put(t, in, keys, ref, "erased")
					var racing task.Group
					racing.Go(func() error { return ring2doc.Rewrap(ctx, in, keys, ref) })
					Must(0, in.Delete(ctx, ref))
					if err := racing.Wait(); err != nil && !errors.Is(err, store.ErrNotFound) {
						t.Fatal(err)
					}
				}
			}
			if len(left()) > 0 {
				t.Errorf("the deletions left %v", left())
			}
		})
	}
}

func TestADeletionTakesAVersionThatARewrapAddsBehindItsListing(t *testing.T) {
	ctx, server, ref := t.Context(), s3test.Start(t), newRef(rings.NewID())
	keys, direct := keyring.Generate(keyring.Root{Tenant: ref.Tenant, Ring: ref.Ring}), Must(s3store.Open(server.Config))
	Must(0, direct.Locked(rings.Bucket(ref.Tenant, ref.Ring), time.Hour).TryUpload(ctx))
	put(t, direct, keys, ref, "erased")
	var rewrapped atomic.Bool
	Must(0, Must(s3store.Open(server.Behind(t, func(r *http.Request) bool {
		if r.Method == http.MethodDelete && !rewrapped.Swap(true) {
			Must(0, ring2doc.Rewrap(ctx, direct, keys, ref))
		}
		return true
	}))).Delete(ctx, ref))
	if left := server.Objects(); !rewrapped.Load() || len(left) > 0 {
		t.Errorf("it left %v", left)
	}

	put(t, direct, keys, ref, "kept")
	careless := server.Behind(t, func(r *http.Request) bool { return r.Method != http.MethodPut || r.Header.Get("If-Match") == "" })
	if err := ring2doc.Rewrap(ctx, Must(s3store.Open(careless)), keys, ref); fault.CodeOf(err) != "s3_no_if_match" {
		t.Errorf("a server that ignores the condition: %v", err)
	}
}
