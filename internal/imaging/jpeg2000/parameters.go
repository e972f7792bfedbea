package jpeg2000

import "slices"

// The options of a code-block's coding (table A.19).
const (
	styleBypass = 1 << iota
	styleReset
	styleTerminateAll
	styleCausal
	stylePredictable // needs nothing of a decoder
	styleSegmentMarks
)

// The orders of packets, by layer, resolution, component and position (table A.16).
const (
	orderLRCP = iota
	orderRLCP
	orderRPCL
	orderPCRL
	orderCPRL
)

const maxLevels = 32

// parameters say how a tile is coded.
type parameters struct {
	layers       int
	order        byte
	decorrelated bool // RGB is held as luma and chroma
	changes      []progression
	components   [maxComponents]coding
}

// A progression is a run of packets in one order. Its ranges leave out their ends.
type progression struct {
	firstResolution, firstComponent       int
	endLayer, endResolution, endComponent int
	order                                 byte
}

// A coding says how one component of a tile is coded.
type coding struct {
	levels       int
	block        shape
	style        byte
	reversible   bool
	precincts    []byte // a shape for each resolution, or none for the largest
	quantization []byte
	regionShift  int
}

// apply lays one header over p. A segment for one component wins over that for all, wherever it stands.
func (p *parameters) apply(segments []segment, components int) error {
	for _, s := range segments {
		for c := range components {
			switch s.marker {
			case markCOD:
				if err := p.readDefaultCoding(s.body, &p.components[c]); err != nil {
					return err
				}
			case markQCD:
				p.components[c].quantization = s.body
			}
		}
	}
	var changes []progression
	for _, s := range segments {
		switch s.marker {
		case markCOC, markQCC, markRGN:
			if len(s.body) < 3 || int(s.body[0]) >= components {
				return ErrDamaged
			}
			if err := p.components[s.body[0]].apply(s.marker, s.body[1:]); err != nil {
				return err
			}
		case markPOC:
			for b := range slices.Chunk(s.body, 7) {
				if len(b) != 7 || b[6] > orderCPRL {
					return ErrDamaged
				}
				// An end component of 0 stands for 256.
				changes = append(changes, progression{int(b[0]), int(b[1]), word(b[2:]), int(b[4]), int(b[5]-1) + 1, b[6]})
			}
			p.changes = changes
		}
	}
	if p.layers == 0 || slices.ContainsFunc(p.components[:components], func(c coding) bool { return c.quantization == nil }) {
		return ErrDamaged
	}
	return nil
}

func (p *parameters) readDefaultCoding(body []byte, c *coding) error {
	if len(body) < 5 || body[1] > orderCPRL {
		return ErrDamaged
	}
	if body[0] > 7 || body[4] > 1 {
		return ErrUnsupported
	}
	p.order, p.layers, p.decorrelated = body[1], word(body[2:]), body[4] == 1
	return c.readCoding(body[0]&1 == 1, body[5:])
}

func (c *coding) apply(marker byte, body []byte) error {
	switch {
	case marker == markCOC:
		return c.readCoding(body[0]&1 == 1, body[1:])
	case marker == markQCC:
		c.quantization = body
	case body[0] != 0:
		return ErrUnsupported // a region that is not marked by its shift alone
	default:
		c.regionShift = int(body[1])
	}
	return nil
}

func (c *coding) readCoding(hasPrecincts bool, body []byte) error {
	if len(body) < 5 || body[0] > maxLevels || int(body[1])+int(body[2]) > 8 {
		return ErrDamaged
	}
	if body[3] >= styleSegmentMarks<<1 || body[4] > 1 {
		return ErrUnsupported
	}
	c.levels, c.block, c.style, c.reversible, c.precincts = int(body[0]), shape{body[1] + 2, body[2] + 2}, body[3], body[4] == 1, nil
	if hasPrecincts {
		c.precincts = body[5:]
		if len(c.precincts) != c.levels+1 || slices.ContainsFunc(c.precincts[1:], func(b byte) bool { return b&15 == 0 || b>>4 == 0 }) {
			return ErrDamaged
		}
	}
	return nil
}

func (c *coding) precinctShape(resolution int) shape {
	if c.precincts == nil {
		return shape{15, 15}
	}
	return shape{c.precincts[resolution] & 15, c.precincts[resolution] >> 4}
}

// quantizer returns the fields of E.1.1 for a band, counted from the lowest.
func (c *coding) quantizer(band int) (guardBits, exponent, mantissa int, err error) {
	const none, derived, expounded = 0, 1, 2
	guardBits, kind, values := int(c.quantization[0]>>5), c.quantization[0]&31, c.quantization[1:]
	switch {
	case kind > expounded, c.reversible && kind != none:
		return 0, 0, 0, ErrUnsupported
	case kind == none && band < len(values):
		return guardBits, int(values[band] >> 3), 0, nil
	case kind == derived && len(values) >= 2:
		return guardBits, max(0, word(values)>>11-max(0, band-1)/3), word(values) & 0x7FF, nil
	case kind == expounded && 2*band+2 <= len(values):
		return guardBits, word(values[2*band:]) >> 11, word(values[2*band:]) & 0x7FF, nil
	}
	return 0, 0, 0, ErrDamaged
}
