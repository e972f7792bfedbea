package uplink

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"time"

	"golang.org/x/time/rate"

	"github.com/ringfence/ringfence/internal/platform/socket"
)

func dial(ctx context.Context, network, address string, config *tls.Config, budget *rate.Limiter) (net.Conn, error) {
	dialled, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	if config = config.Clone(); config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address) // it was just dialled
	}
	records := &socket.Conn{Conn: paced{dialled, budget}}
	secured := tls.Client(records, config)
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = dialled.Close() // the handshake's error says more
		return nil, err
	}
	return connection{secured, records}, nil
}

// A connection sends the TLS records of each write together.
type connection struct {
	net.Conn
	records *socket.Conn
}

func (c connection) Write(data []byte) (int, error) { return c.records.Through(c.Conn, data) }

// ReadFrom is how a request's body is sent.
func (c connection) ReadFrom(body io.Reader) (int64, error) { return socket.Copy(c, body) }

// paced keeps a connection within its budget, and gives up on one that has gone quiet without closing.
type paced struct {
	net.Conn
	budget *rate.Limiter
}

func (p paced) Write(data []byte) (written int, err error) {
	for written < len(data) && err == nil {
		piece := data[written:min(len(data), written+p.budget.Burst())]
		time.Sleep(p.budget.ReserveN(time.Now(), len(piece)).Delay())
		_ = p.SetWriteDeadline(time.Now().Add(stallTimeout)) // if it fails, so does the write
		var n int
		n, err = p.Conn.Write(piece)
		written += n
	}
	return written, err
}
