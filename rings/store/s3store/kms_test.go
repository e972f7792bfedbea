package s3store_test

import (
	"bytes"
	"net/http"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store/s3store"
)

func TestAWriteStandsOnlyIfTheReplyConfirmsSSEKMS(t *testing.T) {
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
	otherKey := server.BehindKMS(t, func(*http.Request, string) string { return "not-test-key" })
	for name, cfg := range map[string]s3store.Config{
		"a server that ignores it": ignoring, "another key": otherKey,
		"a server that only begins with it": server.BehindKMS(t, func(r *http.Request, asked string) string {
			if r.URL.Query().Has("uploads") {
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

	honest := server.BehindKMS(t, func(_ *http.Request, asked string) string { return asked })
	if codes, err := write(honest), lock(honest); codes[0] != "" || codes[1] != "" || err != nil || len(server.Objects()) != 3 {
		t.Errorf("confirmed writes gave %q and %v, and left %v", codes, err, server.Objects())
	}
	honest.KMSKeyID = "alias/ring2"
	if _, err := s3store.Open(honest); fault.CodeOf(err) != "s3_kms_key" {
		t.Errorf("an alias: %v", err)
	}
}
