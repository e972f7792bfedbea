package jpeg2000

import (
	"context"
	"math"
)

// A tile is decoded by itself.
type tile struct {
	parameters
	stream    *codestream
	coded     codedTile
	budget    *budget
	area      box // on the reference grid
	planes    []plane
	precincts []*precinct
	blocks    []*block // those that some packet included
}

// A plane is one component of a tile. It holds coefficients, and then samples in their place:
// row y of a resolution lies in row y<<(levels above it), with its low band to the left of its high one.
type plane struct {
	*coding
	area   box
	ints   []int32   // if it is reversible
	floats []float32 // if not
}

// resolution returns the area of the image with this many levels taken off.
func (p *plane) resolution(dropped int) box { return p.area.sampled(1<<dropped, 1<<dropped) }

// A band is one of a resolution's subbands.
type band struct {
	plane        *plane
	area         box
	highX, highY int // 1 in a direction that was high-pass filtered
	bitPlanes    int
	step         float32
	// Its coefficient (x, y) lies in the plane at origin + x + y*stride.
	origin, stride int
}

// A precinct is the part of a resolution that one packet in each layer describes.
type precinct struct {
	component, resolution int
	x, y                  int // where it starts on the reference grid
	area                  box // on the grid of its bands
	bands                 []band
	grids                 []blockGrid // one for each band, from the first packet that is not empty
	nextLayer             int
}

func (c *codestream) newTile(index int, coded codedTile, b *budget) (*tile, error) {
	t := &tile{parameters: c.defaults, stream: c, coded: coded, budget: b, planes: make([]plane, c.Components)}
	if err := t.apply(coded.segments, c.Components); err != nil {
		return nil, err
	}
	x, y := index%c.tilesAcross*c.firstTile.width(), index/c.tilesAcross*c.firstTile.height()
	t.area = box{c.firstTile.x0 + x, c.firstTile.y0 + y, c.firstTile.x1 + x, c.firstTile.y1 + y}.within(c.area)
	t.decorrelated = t.decorrelated && c.Components >= 3
	for i := range t.planes {
		p := &t.planes[i]
		p.coding, p.area = &t.components[i], t.area.sampled(c.spacing[i].x, c.spacing[i].y)
		if t.decorrelated && i < 3 && (c.spacing[i] != c.spacing[0] || p.reversible != t.planes[0].reversible) {
			return nil, ErrDamaged
		}
		if p.area.empty() && !t.planes[0].area.empty() {
			return nil, ErrUnsupported // its pixels' colour lies in another tile
		}
		for resolution := range p.levels + 1 {
			if err := t.addPrecincts(i, resolution); err != nil {
				return nil, err
			}
		}
	}
	return t, nil
}

// addPrecincts follows B.6.
func (t *tile) addPrecincts(component, resolution int) error {
	p, spacing := &t.planes[component], t.stream.spacing[component]
	dropped, size := p.levels-resolution, p.precinctShape(resolution)
	cells := p.resolution(dropped).cells(size)
	count := cells.width() * cells.height()
	if count == 0 {
		return nil
	}
	if len(t.precincts)+count > (len(t.coded.data)+len(t.coded.packed))/t.layers {
		return ErrDamaged // a packet takes at least a byte
	}
	if err := t.budget.spend((count + 1) * recordCost); err != nil {
		return err
	}
	bands, err := p.bands(resolution, t.stream.Precision)
	if err != nil {
		return err
	}
	inBands := size
	if resolution > 0 {
		inBands = shape{size.x - 1, size.y - 1}
	}
	for y := cells.y0; y < cells.y1; y++ {
		for x := cells.x0; x < cells.x1; x++ {
			t.precincts = append(t.precincts, &precinct{
				component: component, resolution: resolution, area: inBands.cell(x, y), bands: bands,
				x: max(t.area.x0, x<<size.x<<dropped*spacing.x), y: max(t.area.y0, y<<size.y<<dropped*spacing.y),
			})
		}
	}
	return nil
}

// bands follows B.5 and E.1.
func (p *plane) bands(resolution, precision int) ([]band, error) {
	dropped, width := p.levels-resolution, p.area.width()
	whole := p.resolution(dropped)
	bands := []band{{area: whole, stride: width << dropped}}
	if resolution > 0 {
		bands = []band{{highX: 1}, {highY: 1}, {highX: 1, highY: 1}}
	}
	for i := range bands {
		b, number := &bands[i], 0
		if resolution > 0 {
			b.area = box{whole.x0 - b.highX, whole.y0 - b.highY, whole.x1 - b.highX, whole.y1 - b.highY}.sampled(2, 2)
			b.stride, number = width<<(dropped+1), 3*resolution-2+i
		}
		b.plane, b.origin = p, (b.highY<<dropped-p.area.y0)*width+b.highX*whole.sampled(2, 2).width()-b.area.x0
		guardBits, exponent, mantissa, err := p.quantizer(number)
		if err != nil {
			return nil, err
		}
		b.bitPlanes = guardBits + exponent - 1 + p.regionShift
		b.step = float32(math.Ldexp(1+float64(mantissa)/2048, precision+b.highX+b.highY-exponent))
	}
	return bands, nil
}

// reconstruct turns the blocks' bytes into samples. Only now, with every packet found, does it allocate for them.
func (t *tile) reconstruct(ctx context.Context, workers int) error {
	for i := range t.planes {
		if p := &t.planes[i]; p.reversible {
			p.ints = make([]int32, p.area.width()*p.area.height())
		} else {
			p.floats = make([]float32, p.area.width()*p.area.height())
		}
	}
	decoders := make([]blockDecoder, workers)
	err := each(ctx, workers, len(t.blocks), func(worker, i int) error { return decoders[worker].decode(t.blocks[i]) })
	for i := 0; i < len(t.planes) && err == nil; i++ {
		if p := &t.planes[i]; p.reversible {
			err = reversible.synthesize(ctx, workers, p, p.ints)
		} else {
			err = irreversible.synthesize(ctx, workers, p, p.floats)
		}
	}
	return err
}
