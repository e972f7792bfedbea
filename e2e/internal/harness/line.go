package harness

import (
	"cmp"
	"io"
	"math"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
)

// A Line carries TCP, counts what goes out, and can be cut or stalled.
type Line struct {
	Address string
	Carried atomic.Int64
	// CutAfter, if above zero, cuts each connection once it has carried that much.
	CutAfter atomic.Int64
	// CutShort counts the connections that it has cut.
	CutShort atomic.Int64
	// Passed grows whenever something passes, in either direction.
	Passed atomic.Int64
	// Stall, while it is locked, holds up all data and every closing, in both directions.
	Stall sync.RWMutex

	mu   sync.Mutex
	down bool
	open map[net.Conn]bool
}

// NewLine listens on a free port, and carries what comes to an address.
func NewLine(t *testing.T, to string) *Line {
	listener := Must(net.Listen("tcp", "127.0.0.1:0"))
	l := &Line{Address: listener.Addr().String(), open: map[net.Conn]bool{}}
	t.Cleanup(func() { _ = listener.Close() })
	background(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			background(func() { l.carry(near, to) })
		}
	})
	return l
}

func (l *Line) carry(near net.Conn, to string) {
	defer near.Close()
	l.mu.Lock()
	l.open[near] = true
	down := l.down
	l.mu.Unlock()
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	defer far.Close()
	if down {
		return
	}
	background(func() { _, _ = io.Copy(near, stalling{far, l}); _ = near.Close() })
	n, err := io.CopyN(far, stalling{near, l}, cmp.Or(l.CutAfter.Load(), math.MaxInt64))
	if l.Carried.Add(n); err == nil {
		l.CutShort.Add(1)
	}
}

type stalling struct {
	io.Reader
	line *Line
}

func (s stalling) Read(p []byte) (int, error) {
	n, err := s.Reader.Read(p)
	s.line.Stall.RLock()
	defer s.line.Stall.RUnlock()
	s.line.Passed.Add(1)
	return n, err
}

// Cut takes the line down and ends its connections, or brings it up again.
func (l *Line) Cut(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.down = down; down {
		for connection := range l.open {
			_ = connection.Close()
		}
		clear(l.open)
	}
}

// PortOf returns the port of an address.
func PortOf(address string) string { return address[strings.LastIndex(address, ":")+1:] }

// AwaitPort waits until something listens there, on loopback.
func AwaitPort(t *testing.T, port string) {
	testenv.Eventually(t, "port "+port+" answers", func() bool {
		connection, err := net.Dial("tcp", "127.0.0.1:"+port)
		return err == nil && connection.Close() == nil
	})
}
