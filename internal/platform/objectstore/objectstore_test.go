package objectstore_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

func TestExactlyOneStoreIsWanted(t *testing.T) {
	for want, cfg := range map[rings.Code]objectstore.Config{
		"store_unset":     {},
		"store_ambiguous": {Folder: t.TempDir(), S3: s3store.Config{Region: "eu-west-1"}},
		"s3_endpoint":     {S3: s3store.Config{Region: "eu-west-1"}},
	} {
		if opened, err := objectstore.Open(cfg); opened != nil || fault.CodeOf(err) != want {
			t.Errorf("got %v, %v; want %s", opened, err, want)
		}
	}
}

func checkLandsIn(t *testing.T, cfg objectstore.Config, dir string) {
	t.Helper()
	opened, err := objectstore.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	ref := rings.Ref{Tenant: rings.NewID(), Ring: rings.Public, ID: rings.NewID()}
	if err := opened.Put(t.Context(), ref, 5, strings.NewReader("table")); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(filepath.Join(dir, ref.String())); string(got) != "table" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestFolderIsChosen(t *testing.T) {
	dir := t.TempDir()
	checkLandsIn(t, objectstore.Config{Folder: dir}, dir)
}

func TestS3IsChosen(t *testing.T) {
	server := s3test.Start(t)
	checkLandsIn(t, objectstore.Config{S3: server.Config}, server.Dir)
}
