package s3store_test

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

func TestAWriteStandsOnlyIfTheReplyConfirmsSSEKMS(t *testing.T) {
	for name, dialect := range map[string]s3test.Dialect{"AWS": s3test.AWS, "MinIO": s3test.MinIO} {
		t.Run(name, func(t *testing.T) { testKMS(t, dialect) })
	}
}

func testKMS(t *testing.T, dialect s3test.Dialect) {
	server := s3test.Start(t)
	write := func(cfg s3store.Config) (codes []rings.Code) {
		s, tenant := open(t, cfg), rings.NewID()
		for _, size := range []int64{100, 16<<20 + 1} {
			err := s.Put(t.Context(), rings.Ref{Tenant: tenant, Ring: rings.Features, ID: rings.NewID()}, size, bytes.NewReader(make([]byte, size)))
			codes = append(codes, fault.CodeOf(err))
		}
		return codes
	}
	lock := func(cfg s3store.Config) error {
		return open(t, cfg).Locked("audit-"+rings.NewID().String(), time.Hour).Add(t.Context(), "segment", []byte("sealed"))
	}
	ignoring := server.Config
	ignoring.KMSKeyID = "test-key"
	otherKey := server.BehindKMS(t, dialect, func(*http.Request, string) string { return "not-test-key" })
	for name, cfg := range map[string]s3store.Config{
		"a server that ignores it": ignoring, "another key": otherKey,
		"a server that confirms the probe alone": server.BehindKMS(t, dialect, func(r *http.Request, asked string) string {
			if r.URL.Query().Has("uploads") || strings.HasSuffix(r.URL.Path, "-check") {
				return asked
			}
			return ""
		}),
	} {
		if codes := write(cfg); codes[0] != "s3_kms_unconfirmed" || codes[1] != codes[0] {
			t.Errorf("%s gave %q", name, codes)
		}
	}
	if a, b := lock(ignoring), lock(otherKey); fault.CodeOf(a) != "s3_kms_unconfirmed" || fault.CodeOf(b) != "s3_kms_unconfirmed" {
		t.Errorf("under object lock: %v, %v", a, b)
	}
	if left := server.Objects(); len(left) > 0 {
		t.Errorf("the refused writes left %v", left)
	}

	honest := server.BehindKMS(t, dialect, func(_ *http.Request, asked string) string { return asked })
	if codes, err := write(honest), lock(honest); codes[0] != "" || codes[1] != "" || err != nil || len(server.Objects()) != 3 {
		t.Errorf("confirmed writes gave %q and %v, and left %v", codes, err, server.Objects())
	}
	honest.KMSKeyID = "alias/ring2"
	if _, err := s3store.Open(honest); fault.CodeOf(err) != "s3_kms_key" {
		t.Errorf("an alias: %v", err)
	}
}

func TestAnUnconfirmedReplacementFailsAndLeavesWhatWasThere(t *testing.T) {
	var confirmed atomic.Value
	s := open(t, s3test.Start(t).BehindKMS(t, s3test.MinIO, func(r *http.Request, asked string) string {
		if strings.HasSuffix(r.URL.Path, confirmed.Load().(string)) {
			return asked
		}
		return ""
	}))
	confirmed.Store("")
	Must(0, s.Locked("versioned", time.Hour).TryUpload(t.Context())) // which makes it with versions
	for bucket, stillConfirmed := range map[string]string{"plain": "nothing", "versioned": "-check"} {
		confirmed.Store("")
		Must(0, s.Named(bucket).Replace(t.Context(), "list", []byte("first")))
		confirmed.Store(stillConfirmed)
		err := s.Named(bucket).Replace(t.Context(), "list", []byte("second"))
		object := Must(s.Named(bucket).Open(t.Context(), "list"))
		if got := string(Must(io.ReadAll(io.NewSectionReader(object, 0, object.Size())))); fault.CodeOf(err) != "s3_kms_unconfirmed" || got != "first" {
			t.Errorf("%s has %q after %v", bucket, got, err)
		}
		Must(0, object.Close())
	}
}
