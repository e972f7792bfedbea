// Package sized holds content to the size that was declared for it, so that no
// store commits an object that is cut short or runs on.
package sized

import (
	"context"
	"io"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

// A Content is read in pieces. The last piece is given only if nothing follows it.
type Content struct {
	Source io.Reader
	// Left is the number of bytes still to come.
	Left int64
	// WrongSize is the error for a source that ends anywhere else.
	WrongSize error
}

// Next returns the start of buffer, filled with as much as fits and is left.
func (c *Content) Next(ctx context.Context, buffer []byte) ([]byte, error) {
	if c.Left < 0 {
		return nil, c.WrongSize
	}
	piece := buffer[:min(int64(len(buffer)), c.Left)]
	if ended, err := c.fill(ctx, piece); err != nil {
		return nil, err
	} else if ended {
		return nil, c.WrongSize
	}
	if c.Left -= int64(len(piece)); c.Left > 0 {
		return piece, nil
	}
	if ended, err := c.fill(ctx, make([]byte, 1)); err != nil {
		return nil, err
	} else if !ended {
		return nil, c.WrongSize
	}
	return piece, nil
}

// fill differs from [io.ReadFull] in telling a source that ends from one that
// fails with [io.ErrUnexpectedEOF], and in keeping an error that comes with the last byte.
func (c *Content) fill(ctx context.Context, piece []byte) (endedEarly bool, err error) {
	for len(piece) > 0 {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		n, err := c.Source.Read(piece)
		piece = piece[n:]
		if err == io.EOF { // a wrapped EOF is a failure, not an end
			return len(piece) > 0, nil
		}
		if err != nil {
			return false, fault.Wrap(err, "read the content to store")
		}
	}
	return false, nil
}
