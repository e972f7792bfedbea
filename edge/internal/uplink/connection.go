package uplink

import (
	"cmp"
	"context"
	"crypto/tls"
	"io"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/ringfence/ringfence/internal/platform/scratch"
)

// pieceBytes of a body cross the socket in one write. TLS alone would make one for each 16 KiB.
const pieceBytes = 256 << 10

func dial(ctx context.Context, network, address string, config *tls.Config, budget *rate.Limiter) (net.Conn, error) {
	socket, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, network, address)
	if err != nil {
		return nil, err
	}
	if config = config.Clone(); config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(address) // it was just dialled
	}
	records := &corked{Conn: paced{socket, budget}}
	secured := tls.Client(records, config)
	ctx, cancel := context.WithTimeout(ctx, stallTimeout)
	defer cancel()
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = socket.Close() // the handshake's error says more
		return nil, err
	}
	return connection{secured, records}, nil
}

// A connection sends the TLS records of each write together.
type connection struct {
	net.Conn
	records *corked
}

func (c connection) Write(data []byte) (n int, err error) {
	flush := c.records.cork(len(data))
	n, err = c.Conn.Write(data)
	return n, cmp.Or(flush(), err)
}

// ReadFrom is how a request's body is sent.
func (c connection) ReadFrom(body io.Reader) (int64, error) {
	piece, giveBack := scratch.Borrow(pieceBytes)
	defer giveBack()
	return io.CopyBuffer(struct{ io.Writer }{c}, struct{ io.Reader }{body}, piece)
}

// corked holds what is written while its cork is in.
type corked struct {
	net.Conn
	mu      sync.Mutex
	holding bool
	held    []byte
}

func (c *corked) cork(size int) (flush func() error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.holding, c.held = true, slices.Grow(c.held[:0], size+size/128)
	return func() error {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.holding = false
		_, err := c.Conn.Write(c.held)
		return err
	}
}

func (c *corked) Write(data []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.holding {
		return c.Conn.Write(data)
	}
	c.held = append(c.held, data...)
	return len(data), nil
}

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
