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

// BehindKMS returns the settings of a proxy that answers for SSE-KMS as AWS documents it, which versitygw does not.
// It encrypts nothing. keyFor gives the id to confirm for a request, or "" for none. The server must be from [Start].
func (s Server) BehindKMS(t testing.TB, keyFor func(r *http.Request, asked string) string) s3store.Config {
	target, err := url.Parse(s.Config.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	var askedFor sync.Map // by path, since the last step of an upload does not ask again
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.ModifyResponse = func(reply *http.Response) error {
		if request := reply.Request; request.Header.Get(sseHeader) == "aws:kms" {
			askedFor.Store(request.URL.Path, request.Header.Get(keyHeader))
		}
		stored, _ := askedFor.Load(reply.Request.URL.Path)
		if asked, ok := stored.(string); ok {
			if key := keyFor(reply.Request, asked); key != "" {
				reply.Header.Set(sseHeader, "aws:kms")
				reply.Header.Set(keyHeader, "arn:aws:kms:us-east-1:000000000000:key/"+key)
			}
		}
		return nil
	}
	front := httptest.NewUnstartedServer(proxy)
	front.TLS = &tls.Config{MinVersion: tls.VersionTLS13}
	front.StartTLS()
	t.Cleanup(front.Close)
	cfg := s.Config
	cfg.Endpoint, cfg.CAFile, cfg.KMSKeyID = front.URL, filepath.Join(t.TempDir(), "ca.pem"), "test-key"
	if err := os.WriteFile(cfg.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw}), 0o600); err != nil {
		t.Fatal(err)
	}
	return cfg
}
