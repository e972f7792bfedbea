package feed

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func TestTheGuardDialsOnlyPublicOrAllowedAddresses(t *testing.T) {
	_, g, err := Config{Allow: []string{"10.1.0.0/16", "192.168.1.7"}}.client()
	Must(0, err)
	var dialled []string
	g.dial = func(_ context.Context, _, address string) (net.Conn, error) {
		dialled = append(dialled, address)
		return nil, io.ErrClosedPipe
	}
	for answer, want := range map[string]string{
		"8.8.8.8": "8.8.8.8:443", "2600::1": "[2600::1]:443", "10.1.2.3": "10.1.2.3:443", "::ffff:192.168.1.7": "192.168.1.7:443",
		"127.0.0.1": "", "::1": "", "0.0.0.0": "", "10.2.0.1": "", "172.16.0.1": "", "192.168.1.8": "", "169.254.169.254": "", "::ffff:169.254.169.254": "",
		"100.100.100.200": "", "fd00:ec2::254": "", "fe80::1%eth0": "", "64:ff9b::a00:1": "", "2002:7f00:1::": "", "224.0.0.1": "", "255.255.255.255": "",
		"8.8.8.8 127.0.0.1": "",
	} {
		dialled, g.resolve = nil, func(context.Context, string, string) (addresses []netip.Addr, _ error) {
			for _, text := range strings.Fields(answer) {
				addresses = append(addresses, netip.MustParseAddr(text))
			}
			return addresses, nil
		}
		if _, err := g.dialContext(t.Context(), "tcp", "hook.example:443"); strings.Join(dialled, " ") != want || errors.Is(err, ErrPrivate) != (want == "") {
			t.Errorf("%s: dialled %v, with %v", answer, dialled, err)
		}
	}
}

func TestAWebhookIsSignedRetriedOnScheduleAndThenDead(t *testing.T) {
	var status atomic.Int64
	var signature, body atomic.Value
	var posts atomic.Int64
	receiver := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		signature.Store(r.Header.Get("X-Webhook-Signature"))
		body.Store(Must(io.ReadAll(r.Body)))
		posts.Add(1)
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(int(status.Load()))
	}))
	defer receiver.Close()
	s, ctx, ca, now := New(t), t.Context(), filepath.Join(t.TempDir(), "ca.pem"), time.Now()
	Must(0, os.WriteFile(ca, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: receiver.Certificate().Raw}), 0o600))
	order := wire.WebhookOrder{URL: receiver.URL, Types: []string{"patient.created"}}
	if _, err := Must(Open(Config{}, s.Site, s.Catalog, s.Index, s.Log)).Add(ctx, s.Site.System(), order); !errors.Is(err, ErrPrivate) {
		t.Errorf("without being allowed: %v", err)
	}
	h := Must(Open(Config{Allow: []string{"127.0.0.1"}, CAFile: ca}, s.Site, s.Catalog, s.Index, s.Log))
	h.now = func() time.Time { return now }
	s.Add(officetest.Slice(1, 1)) // before the webhook
	first := Must(h.Add(ctx, s.Site.System(), order))
	second := Must(h.Rotate(ctx, s.Site.System(), first.ID))
	patient := s.Add(officetest.Slice(2, 1)).Patient
	after := func(d time.Duration) int64 {
		now = now.Add(d)
		Must(0, h.serve(ctx, first.ID))
		return posts.Swap(0)
	}
	status.Store(503)
	for i, pause := range []time.Duration{0, time.Minute, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 12 * time.Hour} {
		if i > 0 && after(pause-time.Second) != 0 || after(min(pause, time.Second)) != 1 {
			t.Fatalf("attempt %d is not after %v", i+1, pause)
		}
	}
	stamp := strconv.FormatInt(now.Unix(), 10)
	want := "t=" + stamp
	for _, secret := range []string{second.Secret, first.Secret} {
		mac := hmac.New(sha256.New, []byte(secret))
		fmt.Fprintf(mac, "%s.%s", stamp, body.Load())
		want += fmt.Sprintf(",v1=%x", mac.Sum(nil))
	}
	dead := Must(h.DeadLetters(ctx, first.ID, rings.ID{}, 10))
	if signature.Load() != want || after(100*time.Hour) != 0 || len(dead) != 1 || dead[0].Attempts != 6 || dead[0].Event.Resource != patient ||
		bytes.Contains(body.Load().([]byte), []byte(synthetic.NameMarker)) {
		t.Fatalf("signed %v; dead %+v", signature.Load(), dead)
	}
	for _, answer := range []int64{404, 302, 204} {
		status.Store(answer)
		Must(0, h.Retry(ctx, s.Site.System(), first.ID))
		if tries, listed := after(0)+after(time.Hour), Must(h.List(ctx))[0]; tries != 1 || listed.Waiting != 0 || (listed.Dead == 0) != (answer == 204) || listed.Secret != "" {
			t.Errorf("after a %d: %d tries, %+v", answer, tries, listed)
		}
	}
	page := Must(Page(ctx, s.Catalog, Audience{}, "", 1))
	if rest := Must(Page(ctx, s.Catalog, Audience{}, page.NextCursor, 10)); len(page.Items) != 1 || len(rest.Items) != 1 || rest.Items[0] != dead[0].Event {
		t.Errorf("polling gives %+v", rest)
	}
}

func TestABatchGivesAnEventForEachCapture(t *testing.T) {
	c := officetest.NewClinic(t)
	want := map[rings.ID]int{c.Add(officetest.Slice(1, 1)).ID: 1, c.Add(officetest.Slice(1, 2)).ID: 1}
	c.Settle()
	want[c.Scan(1, 3).ID] = 1 // which has the others judged again
	got, ids := map[rings.ID]int{}, map[rings.ID]bool{}
	for _, event := range Must(Page(t.Context(), c.Catalog, Audience{}, "", 100)).Items {
		if event.Type == "image.processed" {
			got[event.Resource]++
			ids[event.ID] = true
		}
	}
	if !maps.Equal(got, want) || len(ids) != 3 {
		t.Errorf("got %v, with %d ids", got, len(ids))
	}
}
