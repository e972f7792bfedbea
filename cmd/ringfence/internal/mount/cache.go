package mount

import (
	"context"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
)

const (
	pieceBytes = 1 << 20
	// headBytes is all that is fetched for a small read at a file's start, since many readers want only the header.
	headBytes   = 64 << 10
	mostPieces  = 16
	leastPieces = 4
	piecesAhead = 4
	// patience bounds a question that the workstation does not answer.
	patience = time.Minute
)

// A span is a part of a file that is fetched in one request.
type span struct {
	file     file
	from, to int64
}

func spanAt(f file, offset int64) span {
	from := offset - offset%pieceBytes
	return span{f, from, min(from+pieceBytes, f.size)}
}

// next goes on into the series' next file.
func (s span) next() (_ span, ok bool) {
	if s.to < s.file.size {
		return spanAt(s.file, s.to), true
	}
	following, ok := s.file.series.after(s.file.id)
	return spanAt(following, 0), ok
}

// A piece is a span in memory. Its memory is wiped and freed once it has been dropped and has no users.
type piece struct {
	span
	data    []byte
	users   int
	dropped bool
	// fetched is closed once data is whole, or the piece is dropped for good.
	fetched chan struct{}
	// stop is set if it is read ahead.
	stop context.CancelFunc
}

// A cache holds all the content that the mount has, in a fixed amount of memory.
// It gives none without a lease, or else the workstation's answer to a question that was put during the read.
type cache struct {
	client *apiclient.Client
	// ahead is how many pieces are read ahead.
	ahead      int
	background task.Group

	mu sync.Mutex
	// pieces has the one that was used longest ago first.
	pieces        []*piece
	free          [][]byte
	vacancy       task.Bell
	leases        map[rings.ID]*lease // by study
	noLeasesUntil time.Time
}

// newCache reads ahead only into memory that cannot be swapped to a disk. That stays until the process ends.
func newCache(client *apiclient.Client) *cache {
	c := &cache{client: client, vacancy: task.NewBell(), leases: map[rings.ID]*lease{}}
	if locked, err := hardware.LockMemory(mostPieces * pieceBytes); err == nil && len(locked.Bytes()) >= leastPieces*pieceBytes {
		c.free = slices.Collect(slices.Chunk(locked.Bytes(), pieceBytes))
		c.ahead = min(piecesAhead, len(c.free)/2)
	} else {
		c.free = slices.Collect(slices.Chunk(make([]byte, mostPieces*pieceBytes), pieceBytes))
	}
	return c
}

// read fills into from offset on, which must be within the file.
func (c *cache) read(ctx context.Context, f file, into []byte, offset int64) error {
	admitted := false
	for len(into) > 0 {
		p, isNew, err := c.obtain(ctx, f, offset, offset+int64(len(into)))
		if err != nil {
			return err
		}
		c.mu.Lock()
		// Whoever fetched it may have failed, or its lease has ended meanwhile. Then this read tries for itself.
		if isNew || !p.dropped {
			n := copy(into, p.data[offset-p.from:])
			into, offset, admitted = into[n:], offset+int64(n), admitted || isNew || c.leases[f.study].allows(f.id)
			if offset == spanAt(f, p.from).to {
				c.readAhead(spanAt(f, p.from))
			}
		}
		c.leave(p)
		c.mu.Unlock()
	}
	if !admitted {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		if _, err := c.client.Do(ctx, http.MethodGet, "/v1/captures/"+f.id.String()+"/access", nil); err != nil {
			return err
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.wantLease(f.study)
	return nil
}

// obtain returns a piece that has the byte at from, which the caller must leave. isNew says that this call fetched it.
func (c *cache) obtain(ctx context.Context, f file, from, to int64) (p *piece, isNew bool, err error) {
	wanted := spanAt(f, from)
	if to <= headBytes {
		wanted.to = min(wanted.to, headBytes)
	}
	for p == nil {
		c.mu.Lock()
		if p = c.find(wanted); p != nil {
			p.users++
		} else if p = c.add(wanted); p != nil {
			isNew = true
		}
		c.mu.Unlock()
		if p == nil && !c.vacancy.Wait(ctx, 10*time.Millisecond) {
			return nil, false, ctx.Err()
		}
	}
	if isNew {
		err = c.fetch(ctx, p)
	} else {
		select {
		case <-p.fetched:
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.leave(p)
	}
	return p, isNew, err
}

func (c *cache) fetch(ctx context.Context, p *piece) (err error) {
	defer close(p.fetched)
	defer func() {
		if err != nil {
			c.mu.Lock()
			defer c.mu.Unlock()
			c.drop(p)
		}
	}()
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	response, err := c.client.Send(ctx, http.MethodGet, "/v1/captures/"+p.file.id.String()+"/content", apiclient.Range{From: p.from, Length: p.to - p.from})
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusPartialContent {
		return io.ErrUnexpectedEOF
	}
	_, err = io.ReadFull(response.Body, p.data)
	return err
}

// forget drops a file's pieces, unless a lease covers it, whose end will.
func (c *cache) forget(f file, evenIfLeased bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if evenIfLeased || !c.leases[f.study].allows(f.id) {
		c.dropAll(func(other file) bool { return other.id == f.id })
	}
}

// The caller of each method below holds the mutex.

// readAhead never leaves the series, nor goes where the lease does not, so it opens no study that the user has not.
func (c *cache) readAhead(s span) {
	for range c.ahead {
		var ok bool
		if s, ok = s.next(); !ok || !c.leases[s.file.study].allows(s.file.id) {
			return
		}
		if s.from == s.to || c.find(s) != nil {
			continue
		}
		p := c.add(s)
		if p == nil {
			return
		}
		ctx, stop := context.WithCancel(context.Background())
		p.stop = stop
		c.background.Go(func() error {
			defer stop()
			_ = c.fetch(ctx, p) // the read that wants it will try again, and report
			c.mu.Lock()
			defer c.mu.Unlock()
			c.leave(p)
			return nil
		})
	}
}

func (c *cache) find(s span) *piece {
	i := slices.IndexFunc(c.pieces, func(p *piece) bool { return p.file.id == s.file.id && p.from == s.from && p.to >= s.to })
	if i < 0 {
		return nil
	}
	p := c.pieces[i]
	c.pieces = append(slices.Delete(c.pieces, i, i+1), p)
	return p
}

// add returns a piece with one user, who is to fetch it, or nil if all memory is in use.
func (c *cache) add(s span) *piece {
	if len(c.free) == 0 {
		i := slices.IndexFunc(c.pieces, func(p *piece) bool { return p.users == 0 })
		if i < 0 {
			return nil
		}
		c.drop(c.pieces[i])
	}
	last := len(c.free) - 1
	p := &piece{span: s, data: c.free[last][:s.to-s.from], users: 1, fetched: make(chan struct{})}
	c.pieces, c.free = append(c.pieces, p), c.free[:last]
	return p
}

func (c *cache) leave(p *piece) {
	if p.users--; p.users > 0 {
		return
	}
	if c.vacancy.Ring(); p.dropped {
		clear(p.data)
		c.free, p.data = append(c.free, p.data), nil
	}
}

func (c *cache) drop(p *piece) {
	if p.dropped {
		return
	}
	if c.pieces = slices.DeleteFunc(c.pieces, func(other *piece) bool { return other == p }); p.stop != nil {
		p.stop()
	}
	p.dropped = true
	p.users++
	c.leave(p)
}

func (c *cache) dropAll(matches func(file) bool) {
	for _, p := range slices.Clone(c.pieces) {
		if matches(p.file) {
			c.drop(p)
		}
	}
}
