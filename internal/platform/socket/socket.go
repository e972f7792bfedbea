// Package socket lies beneath TLS, and carries much data in few system calls. TLS alone makes one for each 16 KiB.
package socket

import (
	"bufio"
	"cmp"
	"io"
	"net"
	"sync"

	"github.com/ringfence/ringfence/internal/platform/scratch"
)

// PieceBytes is how much crosses a socket at once.
const PieceBytes = 256 << 10

// A Listener accepts each connection as a [*Conn].
type Listener struct{ net.Listener }

// Accept implements [net.Listener].
func (l Listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &Conn{Conn: accepted}, nil
}

// A Conn takes one reader at a time.
type Conn struct {
	net.Conn
	// ahead is made once the socket has shown that it carries much.
	ahead *bufio.Reader
	read  int

	mu sync.Mutex
	// held is nil unless writes are being gathered.
	held []byte
}

func (c *Conn) Read(p []byte) (int, error) {
	if c.ahead == nil && c.read > PieceBytes {
		c.ahead = bufio.NewReaderSize(c.Conn, PieceBytes)
	}
	if c.ahead != nil {
		return c.ahead.Read(p)
	}
	n, err := c.Conn.Read(p)
	c.read += n
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.held == nil {
		return c.Conn.Write(p)
	}
	c.held = append(c.held, p...)
	return len(p), nil
}

// Through writes data to a layer above the socket, and sends all that comes of it together.
func (c *Conn) Through(above io.Writer, data []byte) (int, error) {
	room, giveBack := scratch.Borrow(len(data) + len(data)/128 + 1024)
	defer giveBack()
	c.mu.Lock()
	c.held = room[:0]
	c.mu.Unlock()
	n, err := above.Write(data)
	c.mu.Lock()
	defer c.mu.Unlock()
	_, sendErr := c.Conn.Write(c.held)
	c.held = nil
	return n, cmp.Or(sendErr, err)
}

// Copy writes all of from to into, a piece at a time.
func Copy(into io.Writer, from io.Reader) (int64, error) {
	piece, giveBack := scratch.Borrow(PieceBytes)
	defer giveBack()
	return io.CopyBuffer(struct{ io.Writer }{into}, struct{ io.Reader }{from}, piece)
}
