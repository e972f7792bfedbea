// Package ring0 is the bounded pool of locked memory that every capture passes
// through before it is sealed.
package ring0

import (
	"context"
	"io"

	"github.com/ringfence/ringfence/hardware"
)

// bufferSize is the longest PDU that most senders use.
const bufferSize = 128 << 10

// A Pool lends out buffers. When all are in use, the next capture waits, which
// pushes back on its sender.
type Pool struct {
	memory *hardware.Memory
	free   chan []byte
}

// New locks up to size bytes.
func New(size int) (*Pool, error) {
	memory, err := hardware.LockMemory(size)
	if err != nil {
		return nil, err
	}
	block := memory.Bytes()
	// Under a small lock limit, one stalled sender must still not stop the rest.
	each := max(1, min(bufferSize, len(block)/4))
	pool := &Pool{memory, make(chan []byte, len(block)/each)}
	for ; len(block) >= each; block = block[each:] {
		pool.free <- block[:each:each]
	}
	return pool, nil
}

// Size returns how many bytes are locked.
func (p *Pool) Size() int { return len(p.memory.Bytes()) }

// Buffers returns how many buffers there are, each of [Pool.Size] over that many bytes.
func (p *Pool) Buffers() int { return cap(p.free) }

// Borrow waits for a buffer. The caller wipes what it is done with before it
// waits on a sender, and in the end calls release, which wipes all of it.
func (p *Pool) Borrow(ctx context.Context) (buffer []byte, release func(), err error) {
	select {
	case buffer = <-p.free:
		return buffer, func() {
			clear(buffer)
			p.free <- buffer
		}, nil
	case <-ctx.Done():
		return nil, nil, ctx.Err()
	}
}

// Copy streams src to dst through one buffer, which is empty while src keeps it waiting.
func (p *Pool) Copy(ctx context.Context, dst io.Writer, src io.Reader) error {
	buffer, release, err := p.Borrow(ctx)
	if err != nil {
		return err
	}
	defer release()
	// Not io.CopyBuffer, which lets either end swap in a buffer of its own.
	for ctx.Err() == nil {
		n, readErr := src.Read(buffer)
		if _, err := dst.Write(buffer[:n]); err != nil {
			return err
		}
		clear(buffer[:n])
		if readErr == io.EOF { // A wrapped EOF is a cut source, not its end.
			return nil
		}
		if readErr != nil {
			return readErr
		}
	}
	return ctx.Err()
}

// Close wipes and unlocks the memory. No Copy may be running.
func (p *Pool) Close() error { return p.memory.Close() }
