package jpeg2000

import (
	"cmp"
	"context"
	"math/bits"
	"slices"
)

// A block is a code-block, with what the packets so far have given it.
type block struct {
	band       *band
	area       box
	bitPlanes  int
	passes     int
	lengthBits int
	pieces     []piece
}

// A piece is the bytes of some passes of a block, all within one codeword segment.
type piece struct {
	passes int
	data   []byte
}

// A blockGrid is the blocks of one band in one precinct.
type blockGrid struct {
	size                  shape
	cells                 box
	blocks                []*block // nil until included
	inclusion, zeroPlanes tagTree
}

// A claim is a packet header's word that so many bytes of the body are a block's.
type claim struct {
	block         *block
	passes, bytes int
}

// readPackets follows B.12. It wants every packet of the tile, and nothing more.
func (t *tile) readPackets(ctx context.Context) error {
	progressions := t.changes
	if progressions == nil {
		progressions = []progression{{endLayer: t.layers, endResolution: maxLevels + 1, endComponent: maxComponents, order: t.order}}
	}
	for _, p := range progressions {
		if err := t.follow(ctx, p); err != nil {
			return err
		}
	}
	if slices.ContainsFunc(t.precincts, func(p *precinct) bool { return p.nextLayer < t.layers }) ||
		slices.ContainsFunc(t.coded.data, func(b byte) bool { return b != 0 }) {
		return ErrDamaged
	}
	return nil
}

func (t *tile) follow(ctx context.Context, g progression) error {
	if err := t.budget.spend(1 + 4*len(t.precincts)); err != nil {
		return err
	}
	chosen := slices.DeleteFunc(slices.Clone(t.precincts), func(p *precinct) bool {
		return p.resolution < g.firstResolution || p.resolution >= g.endResolution || p.component < g.firstComponent || p.component >= g.endComponent
	})
	slices.SortFunc(chosen, func(a, b *precinct) int {
		resolution, component, position := a.resolution-b.resolution, a.component-b.component, cmp.Or(a.y-b.y, a.x-b.x)
		switch g.order {
		case orderRPCL:
			return cmp.Or(resolution, position, component)
		case orderPCRL:
			return cmp.Or(position, component, resolution)
		case orderCPRL:
			return cmp.Or(component, position, resolution)
		}
		return cmp.Or(resolution, component, position)
	})
	for len(chosen) > 0 {
		n := 1 // how many precincts go through the layers together
		for n < len(chosen) && (g.order == orderLRCP || g.order == orderRLCP && chosen[n].resolution == chosen[0].resolution) {
			n++
		}
		for layer := range min(g.endLayer, t.layers) {
			if err := cmp.Or(ctx.Err(), t.budget.spend(n)); err != nil {
				return err
			}
			for _, p := range chosen[:n] {
				if p.nextLayer != layer {
					continue // an earlier progression had this packet
				}
				if err := t.readPacket(p); err != nil {
					return err
				}
				p.nextLayer++
			}
		}
		chosen = chosen[n:]
	}
	return nil
}

// readPacket follows B.10.
func (t *tile) readPacket(p *precinct) (err error) {
	body, headers := &t.coded.data, &t.coded.data
	if t.coded.packed != nil {
		headers = &t.coded.packed
	}
	if startsWith(*body, markSOP) && len(*body) >= 6 {
		*body = (*body)[6:]
	}
	r := headerReader{data: *headers}
	var claims []claim
	if r.take(1) == 1 {
		if claims, err = t.readClaims(&r, p); err != nil {
			return err
		}
	}
	if r.align(); r.overrun {
		return ErrDamaged
	}
	if *headers = r.data; startsWith(r.data, markEPH) {
		*headers = r.data[2:]
	}
	for _, c := range claims {
		if c.bytes > len(*body) {
			return ErrDamaged
		}
		c.block.pieces, *body = append(c.block.pieces, piece{c.passes, (*body)[:c.bytes]}), (*body)[c.bytes:]
	}
	return nil
}

// makeGrids follows B.7.
func (t *tile) makeGrids(p *precinct) error {
	p.grids = make([]blockGrid, len(p.bands))
	for i, b := range p.bands {
		g := &p.grids[i]
		g.size = b.plane.block // a block that is larger than its precinct is cut down to it
		g.cells = b.area.within(p.area).cells(g.size)
		w, h := g.cells.width(), g.cells.height()
		if err := t.budget.spend((w*h + 1) * recordCost); err != nil {
			return err
		}
		g.blocks, g.inclusion, g.zeroPlanes = make([]*block, w*h), newTagTree(w, h), newTagTree(w, h)
	}
	return nil
}

func (t *tile) readClaims(r *headerReader, p *precinct) (claims []claim, err error) {
	if p.grids == nil {
		if err := t.makeGrids(p); err != nil {
			return nil, err
		}
	}
	for i := range p.grids {
		g, in := &p.grids[i], &p.bands[i]
		if err := t.budget.spend(len(g.blocks)); err != nil {
			return nil, err
		}
		for n, b := range g.blocks {
			x, y := n%g.cells.width(), n/g.cells.width()
			if b != nil && r.take(1) == 0 || b == nil && g.inclusion.read(r, x, y, p.nextLayer+1) > p.nextLayer {
				continue
			}
			if b == nil {
				b = &block{band: in, area: g.size.cell(g.cells.x0+x, g.cells.y0+y).within(in.area).within(p.area), lengthBits: 3}
				b.bitPlanes = in.bitPlanes - g.zeroPlanes.read(r, x, y, in.bitPlanes)
				g.blocks[n], t.blocks = b, append(t.blocks, b)
			}
			if claims, err = b.readLengths(r, claims); err != nil {
				return nil, err
			}
		}
	}
	cost := 0
	for _, c := range claims {
		cost += pieceCost + c.passes*c.block.area.width()*c.block.area.height()/samplesPerUnit
	}
	return claims, t.budget.spend(cost)
}

// readLengths follows B.10.6 and B.10.7.
func (b *block) readLengths(r *headerReader, claims []claim) ([]claim, error) {
	passes := 1
	for _, width := range [...]int{1, 1, 2, 5, 7} {
		more := r.take(width)
		if passes += more; more != 1<<width-1 {
			break
		}
	}
	for r.take(1) == 1 {
		b.lengthBits++
	}
	if r.overrun || b.lengthBits > 32 || b.passes+passes > 3*b.bitPlanes-2 {
		return nil, ErrDamaged
	}
	for passes > 0 {
		n := min(passes, segmentEnd(b.band.plane.style, b.passes)-b.passes)
		claims = append(claims, claim{b, n, r.take(b.lengthBits + bits.Len(uint(n)) - 1)})
		b.passes, passes = b.passes+n, passes-n
	}
	return claims, nil
}

// A headerReader reads bits where a byte after 0xFF holds seven. Past the end it gives zeros.
type headerReader struct {
	data    []byte
	current byte
	left    int
	overrun bool
}

func (r *headerReader) take(n int) (value int) {
	for range n {
		if r.left == 0 {
			if r.left = 8; r.current == 0xFF {
				r.left = 7
			}
			if len(r.data) == 0 {
				r.current, r.overrun = 0, true
			} else {
				r.current, r.data = r.data[0], r.data[1:]
			}
		}
		r.left--
		value = value<<1 | int(r.current>>r.left&1)
	}
	return value
}

// align ends a header, whose last byte is never 0xFF.
func (r *headerReader) align() {
	if r.left = 0; r.current == 0xFF {
		r.take(1)
	}
}

// A tagTree holds a number for each block, and above them the least of each four (B.10.2).
type tagTree struct {
	width, height int
	nodes         []tagNode // from the root down, level by level
}

type tagNode struct {
	least int32
	known bool
}

func (t tagTree) top() int { return bits.Len(uint(max(t.width, t.height, 1) - 1)) }

func (t tagTree) level(n int) (width, size int) {
	width = (t.width-1)>>n + 1
	return width, width * ((t.height-1)>>n + 1)
}

func newTagTree(width, height int) tagTree {
	t, total := tagTree{width: width, height: height}, 0
	for n := range t.top() + 1 {
		_, size := t.level(n)
		total += size
	}
	t.nodes = make([]tagNode, total)
	return t
}

// read returns the number at (x, y) if it is under limit, and otherwise at least limit.
func (t tagTree) read(r *headerReader, x, y, limit int) int {
	nodes, least := t.nodes, int32(0)
	for n := t.top(); n >= 0 && int(least) < limit; n-- {
		width, size := t.level(n)
		node := &nodes[y>>n*width+x>>n]
		for node.least = max(node.least, least); !node.known && int(node.least) < limit; {
			if node.known = r.take(1) == 1; !node.known {
				node.least++
			}
		}
		nodes, least = nodes[size:], node.least
	}
	return int(least)
}
