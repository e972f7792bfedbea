package doctor

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
)

func TestATrialWriteFindsAServerWithoutKMSAndLeavesNothing(t *testing.T) {
	server, dir := s3test.Start(t), t.TempDir()
	ignoring, minio := server.Config, server.BehindKMS(t, s3test.MinIO, func(_ *http.Request, asked string) string { return asked })
	ignoring.KMSKeyID = "test-key"
	for bucket, use := range map[string]Use{"sealed": Sealed, "public": Public, "audit": AuditLog} {
		passes := func(write bool, cfg objectstore.Config) bool {
			d := Doctor{Write: write}
			d.Store(t.Context(), "store", cfg, bucket, use)
			return d.Print(io.Discard, false)
		}
		if !passes(false, objectstore.Config{S3: ignoring}) || passes(true, objectstore.Config{S3: ignoring}) || !passes(true, objectstore.Config{S3: minio}) {
			t.Errorf("%s: only a write to the server without KMS should fail", bucket)
		}
	}
	Must(0, tryFolder(filepath.Join(dir, "not", "yet")))
	if files := Must(os.ReadDir(dir)); len(server.Objects())+len(files) > 0 {
		t.Errorf("it left %v and %v", server.Objects(), files)
	}
}
