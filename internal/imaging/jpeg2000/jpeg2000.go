// Package jpeg2000 decodes JPEG 2000 Part 1 (ITU-T T.800), as a bare codestream or in JP2 boxes.
//
// Call [ReadHeader], check the size, and give [Decode] room for it. The extensions of
// Part 2, high-throughput blocks, palettes and more than 16 bits a sample are not decoded.
// The standard lets a decoder show what it has of a cut stream. This one wants every packet.
package jpeg2000

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"

	"github.com/ringfence/ringfence/internal/platform/task"
)

// Why a stream is not decoded.
var (
	ErrDamaged     = errors.New("the JPEG 2000 stream is damaged or cut short")
	ErrUnsupported = errors.New("the JPEG 2000 stream uses an option that is not decoded here")
)

const (
	maxComponents = 4
	// samplesPerWorker is the least that pays for another goroutine.
	samplesPerWorker = 1 << 16
)

// A Header describes the image in a stream. Its size is that of the first component.
type Header struct {
	Width, Height, Components, Precision int
	Signed                               bool
}

// ReadHeader reads as far as the first tile.
func ReadHeader(stream []byte) (Header, error) {
	c, err := readMainHeader(stream)
	if err != nil {
		return Header{}, err
	}
	return c.Header, nil
}

// Decode fills into with interleaved, little-endian samples of sampleBytes (1 or 2) each.
// A stream whose samples would not fill it exactly is [ErrDamaged].
// A subsampled component has its samples repeated.
func Decode(ctx context.Context, stream, into []byte, sampleBytes int) error {
	c, err := readMainHeader(stream)
	if err != nil {
		return err
	}
	if c.Precision > 8*sampleBytes || c.Width > len(into)/c.Height || c.Width*c.Height*c.Components*sampleBytes != len(into) {
		return ErrDamaged
	}
	tiles, err := c.readTiles()
	if err != nil {
		return err
	}
	allowance := newBudget(len(stream))
	across, within := 1, min(runtime.GOMAXPROCS(0), 1+len(into)/sampleBytes/samplesPerWorker)
	if len(tiles) >= 4*within {
		across, within = within, 1
	}
	return each(ctx, across, len(tiles), func(_, index int) error {
		t, err := c.newTile(index, tiles[index], allowance)
		if err != nil {
			return err
		}
		if err := t.readPackets(ctx); err != nil {
			return err
		}
		if err := t.reconstruct(ctx, within); err != nil {
			return err
		}
		return t.store(ctx, within, into, sampleBytes)
	})
}

// each shares out jobs 0 to n-1, and tells each which of the workers has it.
func each(ctx context.Context, workers, n int, job func(worker, index int) error) error {
	var next atomic.Int64
	work := func(ctx context.Context, worker int) (err error) {
		for index := int(next.Add(1)) - 1; index < n && err == nil; index = int(next.Add(1)) - 1 {
			if err = ctx.Err(); err == nil {
				err = job(worker, index)
			}
		}
		return err
	}
	if workers = min(workers, n); workers <= 1 {
		return work(ctx, 0)
	}
	var group task.Group
	for worker := range workers {
		group.Go(func() error {
			defer next.Store(int64(n)) // after an error, the others start nothing new
			return work(ctx, worker)
		})
	}
	return group.Wait()
}

// A budget bounds the work that a stream may ask for by its length, since a few bytes can
// declare millions of blocks, layers or passes. Its unit is one look at a block or precinct.
type budget struct{ left atomic.Int64 }

const (
	recordCost     = 16  // of keeping a block or a precinct, which takes about 100 bytes
	pieceCost      = 4   // of keeping a piece of a block
	samplesPerUnit = 256 // in one coding pass
)

func newBudget(streamBytes int) *budget {
	b := new(budget)
	b.left.Store(min(1<<22+64*int64(streamBytes), 1<<26))
	return b
}

func (b *budget) spend(n int) error {
	if b.left.Add(-int64(n)) < 0 {
		return ErrUnsupported
	}
	return nil
}

// A box is a rectangle of some grid, without its right and bottom edges.
type box struct{ x0, y0, x1, y1 int }

func (b box) width() int  { return b.x1 - b.x0 }
func (b box) height() int { return b.y1 - b.y0 }
func (b box) empty() bool { return b.x1 <= b.x0 || b.y1 <= b.y0 }

func (b box) within(o box) box {
	return box{max(b.x0, o.x0), max(b.y0, o.y0), min(b.x1, o.x1), min(b.y1, o.y1)}
}

// sampled returns the points of b that a grid of this spacing keeps.
func (b box) sampled(dx, dy int) box {
	return box{ceilDiv(b.x0, dx), ceilDiv(b.y0, dy), ceilDiv(b.x1, dx), ceilDiv(b.y1, dy)}
}

// cells returns the cells that b touches, on a grid whose spacings are these powers of two.
func (b box) cells(s shape) box {
	if b.empty() {
		return box{}
	}
	return box{b.x0 >> s.x, b.y0 >> s.y, ceilDiv(b.x1, 1<<s.x), ceilDiv(b.y1, 1<<s.y)}
}

// A shape is a width and a height, as powers of two.
type shape struct{ x, y uint8 }

func (s shape) cell(x, y int) box { return box{x << s.x, y << s.y, (x + 1) << s.x, (y + 1) << s.y} }

func ceilDiv(a, b int) int { return (a + b - 1) / b }
