package s3store_test

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/minio/minio-go/v7"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/internal/storetest"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

func open(t *testing.T, cfg s3store.Config) *s3store.Store {
	t.Helper()
	s, err := s3store.Open(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func writeFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

type middleware func(w http.ResponseWriter, r *http.Request, server http.Handler)

func passOn(w http.ResponseWriter, r *http.Request, server http.Handler) { server.ServeHTTP(w, r) }

// behindTLS starts a server, and returns the settings of a TLS proxy in front of it.
func behindTLS(t *testing.T, version uint16, meddle middleware) s3store.Config {
	t.Helper()
	cfg := s3test.Start(t).Config
	target, err := url.Parse(cfg.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	relay := httputil.NewSingleHostReverseProxy(target)
	relay.ErrorLog = log.New(io.Discard, "", 0)
	proxy := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { meddle(w, r, relay) }))
	proxy.TLS, proxy.Config.ErrorLog = &tls.Config{MaxVersion: version}, relay.ErrorLog
	proxy.StartTLS()
	t.Cleanup(proxy.Close)
	cfg.Endpoint = proxy.URL
	cfg.CAFile = writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: proxy.Certificate().Raw})))
	return cfg
}

func TestS3Conforms(t *testing.T) {
	s := open(t, s3test.Start(t).Config)
	storetest.Run(t, s)
	buckets, err := s.Core().ListBuckets(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	for _, bucket := range buckets {
		checkNoUploads(t, s, bucket.Name)
	}
}

func checkNoUploads(t *testing.T, s *s3store.Store, bucket string) {
	t.Helper()
	for upload := range s.Core().ListIncompleteUploads(t.Context(), bucket, "", true) {
		t.Errorf("an upload was left behind: %+v", upload)
	}
}

func TestAbandonedUploadsAreAborted(t *testing.T) {
	s, ref := open(t, s3test.Start(t).Config), storetest.NewRef()
	storetest.Put(t, s, ref, nil)
	bucket := rings.Bucket(ref.Tenant, ref.Ring)
	upload, err := s.Core().NewMultipartUpload(t.Context(), bucket, "other", minio.PutObjectOptions{})
	if err != nil {
		t.Fatal(err)
	}
	ref.ID = rings.NewID()
	storetest.Put(t, s, ref, storetest.Content(storetest.Large))
	if _, err := s.Core().ListObjectParts(t.Context(), bucket, "other", upload, 0, 1); err != nil {
		t.Fatalf("a recent upload was aborted: %v", err)
	}
	s.TreatEveryUploadAsAbandoned()
	ref.ID = rings.NewID()
	storetest.Put(t, s, ref, storetest.Content(storetest.Large))
	checkNoUploads(t, s, bucket)
}

func TestDeleteRemovesEveryVersion(t *testing.T) {
	s, ref := open(t, s3test.Start(t).Config), storetest.NewRef()
	storetest.Put(t, s, ref, []byte("before versioning"))
	bucket := rings.Bucket(ref.Tenant, ref.Ring)
	if err := s.Core().EnableVersioning(t.Context(), bucket); err != nil {
		t.Fatal(err)
	}
	_, err := s.Core().Client.PutObject(t.Context(), bucket, ref.ID.String(), strings.NewReader("later"), 5, minio.PutObjectOptions{})
	if err := errors.Join(err, s.Core().RemoveObject(t.Context(), bucket, ref.ID.String(), minio.RemoveObjectOptions{})); err != nil {
		t.Fatal(err)
	}
	versions := func() (count int) {
		for version := range s.Core().ListObjectsIter(t.Context(), bucket, minio.ListObjectsOptions{WithVersions: true}) {
			if count++; version.Err != nil {
				t.Fatal(version.Err)
			}
		}
		return count
	}
	if got := versions(); got != 3 {
		t.Fatalf("%d versions before, want 3", got)
	}
	if err := s.Delete(t.Context(), ref); err != nil || versions() != 0 {
		t.Errorf("%d versions are left, %v", versions(), err)
	}
}

func TestSequentialReadsShareRequests(t *testing.T) {
	var gets atomic.Int64
	s := open(t, behindTLS(t, tls.VersionTLS13, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Method == http.MethodGet {
			gets.Add(1)
		}
		server.ServeHTTP(w, r)
	}))
	ref, content := storetest.NewRef(), storetest.Content(8<<20)
	storetest.Put(t, s, ref, content)
	object, chunk := storetest.Open(t, s, ref), make([]byte, 64<<10)
	for offset := 0; offset < len(content); offset += len(chunk) {
		if _, err := object.ReadAt(chunk, int64(offset)); err != nil || !bytes.HasPrefix(content[offset:], chunk) {
			t.Fatalf("wrong bytes at %d, %v", offset, err)
		}
	}
	if gets.Load() > 4 {
		t.Errorf("128 reads took %d requests", gets.Load())
	}
}

// cutWriter drops the connection partway through a reply's body.
type cutWriter struct{ http.ResponseWriter }

func (w cutWriter) Write(p []byte) (int, error) {
	_, _ = w.ResponseWriter.Write(p[:len(p)/2])
	_ = http.NewResponseController(w.ResponseWriter).Flush()
	panic(http.ErrAbortHandler)
}

func TestTransfersSurviveDroppedConnections(t *testing.T) {
	var puts, gets atomic.Int64
	s := open(t, behindTLS(t, tls.VersionTLS13, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		switch {
		case r.Method == http.MethodPut && r.ContentLength > 0 && puts.Add(1)%2 == 1:
			panic(http.ErrAbortHandler)
		case r.Header.Get("Range") != "" && gets.Add(1)%2 == 1:
			w = cutWriter{w}
		}
		server.ServeHTTP(w, r)
	}))
	for _, size := range []int{1 << 20, storetest.Large} {
		ref, content := storetest.NewRef(), storetest.Content(size)
		storetest.Put(t, s, ref, content)
		storetest.CheckContent(t, s, ref, content)
	}
}

func TestConflictingWriteIsSentAgain(t *testing.T) {
	var conflicted atomic.Bool
	s := open(t, behindTLS(t, tls.VersionTLS13, func(w http.ResponseWriter, r *http.Request, server http.Handler) {
		if r.Header.Get("If-None-Match") != "" && conflicted.CompareAndSwap(false, true) {
			w.WriteHeader(http.StatusConflict)
			return
		}
		server.ServeHTTP(w, r)
	}))
	ref := storetest.NewRef()
	storetest.Put(t, s, ref, []byte("content"))
	storetest.CheckContent(t, s, ref, []byte("content"))
}

func TestPartsFitTheLimitsOfS3(t *testing.T) {
	for _, size := range []int64{storetest.Large, 5<<30 + 1, 10_000<<24 + 1, s3store.LargestObject} {
		if part := s3store.PartSize(size); part < 5<<20 || part > 128<<20 || part*10_000 < size {
			t.Errorf("an object of %d bytes has parts of %d", size, part)
		}
	}
	s := open(t, s3store.Config{Endpoint: "http://" + testenv.FreeAddress(t), AccessKeyID: "id", SecretKeyFile: writeFile(t, "key")})
	if err := s.Put(t.Context(), storetest.NewRef(), s3store.LargestObject+1, strings.NewReader("")); fault.CodeOf(err) != "object_too_large" {
		t.Errorf("got %v", err)
	}
}

func TestServerFaultsAreExplained(t *testing.T) {
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") }))
	defer elsewhere.Close()
	redirecting := behindTLS(t, tls.VersionTLS13, func(w http.ResponseWriter, r *http.Request, _ http.Handler) {
		http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
	})
	wrongKey := behindTLS(t, tls.VersionTLS13, passOn)
	unknownAuthority := wrongKey
	wrongKey.SecretKeyFile, unknownAuthority.CAFile = writeFile(t, "wrong"), ""

	for want, cfg := range map[rings.Code]s3store.Config{
		"s3_region": redirecting, "s3_denied": wrongKey, "s3_untrusted": unknownAuthority,
		"s3_unreachable": behindTLS(t, tls.VersionTLS12, passOn),
	} {
		s, ref := open(t, cfg), storetest.NewRef()
		_, openErr := s.Open(t.Context(), ref)
		for _, err := range []error{openErr, s.Put(t.Context(), ref, 1, strings.NewReader("x")), s.Delete(t.Context(), ref)} {
			if fault.CodeOf(err) != want || errors.Is(err, store.ErrNotFound) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	}
}

// Open contacts nothing, so these addresses are never dialled.
func TestBadSettingsAreRefused(t *testing.T) {
	good := s3store.Config{Endpoint: "https://s3.example", AccessKeyID: "id", SecretKeyFile: writeFile(t, "\ufeffkey\r\n")}
	if open(t, good); good.UsesProxy() {
		t.Error("the environment may choose a proxy")
	}
	for _, test := range []struct {
		want   rings.Code
		change func(*s3store.Config)
	}{
		{"s3_plaintext", func(c *s3store.Config) { c.Endpoint = "http://s3.example" }},
		{"s3_plaintext", func(c *s3store.Config) { c.Endpoint = "http://localhost.example:9000" }},
		{"s3_endpoint", func(c *s3store.Config) { c.Endpoint = "s3.example:9000" }},
		{"s3_endpoint", func(c *s3store.Config) { c.Endpoint = "https://s3.example/bucket" }},
		{"s3_endpoint", func(c *s3store.Config) { c.Endpoint = "https://id:s3cret@s3.example" }},
		{"s3_credentials", func(c *s3store.Config) { c.AccessKeyID = "" }},
		{"s3_secret", func(c *s3store.Config) { c.SecretKeyFile = "s3cret" }},
		{"s3_secret", func(c *s3store.Config) { c.SecretKeyFile = writeFile(t, "id\ns3cret\n") }},
		{"s3_authority", func(c *s3store.Config) { c.CAFile = writeFile(t, "not PEM") }},
	} {
		cfg := good
		test.change(&cfg)
		if _, err := s3store.Open(cfg); fault.CodeOf(err) != test.want || strings.Contains(fault.Explain(err), "s3cret") {
			t.Errorf("%+v: got %q, want %s", cfg, fault.Explain(err), test.want)
		}
	}
}

func TestAnOpenObjectWhoseIDHasPassedToAnotherIsGone(t *testing.T) {
	s, ref := open(t, s3test.Start(t).Config), storetest.NewRef()
	storetest.Put(t, s, ref, []byte("first"))
	object, err := s.Open(t.Context(), ref)
	if err = errors.Join(err, s.Delete(t.Context(), ref)); err != nil {
		t.Fatal(err)
	}
	defer object.Close()
	storetest.Put(t, s, ref, []byte("other"))
	if _, err := object.ReadAt(make([]byte, 5), 0); !errors.Is(err, store.ErrNotFound) {
		t.Errorf("reading it gives %v", err)
	}
}
