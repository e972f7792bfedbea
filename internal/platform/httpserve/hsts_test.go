package httpserve

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/policy/safelog"
)

func TestAnAnswerOverTLSAsksForTLSFromThenOn(t *testing.T) {
	certified := httptest.NewTLSServer(nil)
	defer certified.Close()
	listen := func() net.Listener { return Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")) }
	plain, secure := listen(), tls.NewListener(listen(), certified.TLS)
	ctx, stop := context.WithCancel(t.Context())
	var serving task.Group
	for _, listener := range []net.Listener{plain, secure} {
		serving.Go(func() error { return Serve(ctx, listener, http.NotFoundHandler(), safelog.Discard()) })
	}
	defer func() { stop(); Must(0, serving.Wait()) }()
	for _, c := range []struct{ url, host, want string }{
		{"https://" + secure.Addr().String(), "workstation.clinic.example:8443", "max-age=31536000"},
		{"https://" + secure.Addr().String(), "localhost:8443", ""},
		{"http://" + plain.Addr().String(), "workstation.clinic.example", ""},
	} {
		request := Must(http.NewRequestWithContext(ctx, http.MethodGet, c.url, nil))
		request.Host = c.host
		reply, err := certified.Client().Do(request)
		Must(0, err)
		Must(0, reply.Body.Close())
		if got := reply.Header.Get("Strict-Transport-Security"); got != c.want {
			t.Errorf("%v: %q", c, got)
		}
	}
}
