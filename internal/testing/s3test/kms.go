package s3test

import (
	"crypto/tls"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"github.com/ringfence/ringfence/rings/store/s3store"
)

const (
	sseHeader = "X-Amz-Server-Side-Encryption"
	keyHeader = sseHeader + "-Aws-Kms-Key-Id"
)

// A Dialect is a server's way to confirm SSE-KMS.
type Dialect struct {
	arn      string
	confirms func(*http.Request) bool
}

var (
	// AWS confirms in every reply, as it documents.
	AWS = Dialect{"arn:aws:kms:us-east-1:000000000000:key/", func(*http.Request) bool { return true }}
	// MinIO is silent in the replies that begin and complete an upload, as its source has it.
	MinIO = Dialect{"arn:aws:kms:", func(r *http.Request) bool { return r.Method != http.MethodPost }}
)

// BehindKMS returns the settings of a proxy that answers for SSE-KMS, which versitygw does not.
// It encrypts nothing. keyFor gives the id to confirm for a request, or "" for none. The server must be from [Start].
func (s Server) BehindKMS(t testing.TB, dialect Dialect, keyFor func(r *http.Request, asked string) string) s3store.Config {
	var askedFor sync.Map // by path, since the last step of an upload does not ask again
	proxy := s.proxy(t)
	proxy.ModifyResponse = func(reply *http.Response) error {
		if request := reply.Request; request.Header.Get(sseHeader) == "aws:kms" {
			askedFor.Store(request.URL.Path, request.Header.Get(keyHeader))
		}
		stored, _ := askedFor.Load(reply.Request.URL.Path)
		if asked, ok := stored.(string); ok && dialect.confirms(reply.Request) {
			if key := keyFor(reply.Request, asked); key != "" {
				reply.Header.Set(sseHeader, "aws:kms")
				reply.Header.Set(keyHeader, dialect.arn+key)
			}
		}
		return nil
	}
	cfg := s.front(t, proxy)
	cfg.KMSKeyID = "test-key"
	return cfg
}

// Behind returns the settings of a proxy that shows each request to pass first. One that does not pass gets 200, and has no effect.
func (s Server) Behind(t testing.TB, pass func(*http.Request) bool) s3store.Config {
	proxy := s.proxy(t)
	return s.front(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if pass(r) {
			proxy.ServeHTTP(w, r)
		}
	}))
}

func (s Server) proxy(t testing.TB) *httputil.ReverseProxy {
	target, err := url.Parse(s.Config.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	return httputil.NewSingleHostReverseProxy(target)
}

func (s Server) front(t testing.TB, handler http.Handler) s3store.Config {
	front := httptest.NewUnstartedServer(handler)
	front.TLS = &tls.Config{MinVersion: tls.VersionTLS13}
	front.StartTLS()
	t.Cleanup(front.Close)
	cfg := s.Config
	cfg.Endpoint, cfg.CAFile = front.URL, filepath.Join(t.TempDir(), "ca.pem")
	if err := os.WriteFile(cfg.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	return cfg
}
