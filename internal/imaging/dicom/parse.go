package dicom

import (
	"io"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/vector"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

const (
	undefinedLength = 0xFFFFFFFF
	headSize        = 8 // a tag with a length, or with a VR and a short length
	longHeadSize    = 12
	delimiterGroup  = 0xFFFE
	// bulkThreshold is the longest binary value that is loaded.
	bulkThreshold = 1 << 10
	// entryCost is about what an element, an item or a fragment takes in memory.
	entryCost = 80
	// usOrSS stands in until normalize has seen the pixel representation.
	usOrSS VR = 'x'<<8 | 's'
)

// The causes of [ErrMalformed].
var (
	errOverrun            = fault.New("", "a value is longer than the item that holds it", "")
	errNoItem             = fault.New("", "a sequence holds something other than items", "")
	errStrayItem          = fault.New("", "an item is outside any sequence", "")
	errUndefinedLength    = fault.New("", "a plain value has no length", "")
	errZeros              = fault.New("", "zeros stand where an attribute should be", "")
	errDeflate            = fault.New("", "the deflated data is corrupt", "")
	errNotEncapsulated    = fault.New("", "compressed pixel data is not in fragments", "")
	errUnnamedCompression = fault.New("", "no transfer syntax names the pixel data's compression", "")
)

type parser struct {
	window
	depth       int
	budget      int64 // what is left of MaxHeaderSize
	maxInflated int64
	// pending holds the elements of the data sets that are still open.
	pending []Element
	// outermost is how many of them are the file's own, and not an item's.
	outermost int
}

var parsers = sync.Pool{New: func() any { return new(parser) }}

func newParser(source io.ReaderAt, size int64) *parser {
	p, _ := parsers.Get().(*parser)
	p.reset(source, size)
	p.depth, p.outermost, p.budget, p.maxInflated = 0, 0, MaxHeaderSize, MaxInflated
	return p
}

// release wipes what the parser has seen, and returns it to the pool.
func (p *parser) release() {
	p.reset(nil, 0)
	clear(p.buffer[:])
	clear(p.pending)
	p.pending = p.pending[:0]
	parsers.Put(p)
}

type header struct {
	at     int64
	tag    tag.Tag
	vr     VR // zero where the encoding has none
	length uint32
}

func vrAt(head []byte) VR    { return VR(head[4])<<8 | VR(head[5]) }
func hasVR(head []byte) bool { return vrAt(head).known() }

// need checks that n more bytes lie before end. At is where their element starts.
func (p *parser) need(n, end, at int64) error {
	switch {
	case p.offset+n <= end:
		return nil
	case end == p.size:
		return ErrCutShort.With("offset", at).With("bytes missing", p.offset+n-end)
	}
	return ErrMalformed.With("offset", at).Because(errOverrun)
}

func (p *parser) spend(bytes int64) error {
	if p.budget -= bytes; p.budget < 0 {
		return ErrHeaderTooLarge.With("offset", p.offset).With("limit", MaxHeaderSize)
	}
	return nil
}

func (p *parser) readHeader(l layout, end int64) (header, error) {
	h := header{at: p.offset}
	if err := p.need(headSize, end, h.at); err != nil {
		return h, err
	}
	head, err := p.peek(longHeadSize)
	if err != nil {
		return h, err
	}
	h.tag = tag.New(l.uint16(head), l.uint16(head[2:]))
	size := int64(headSize)
	switch vr := vrAt(head); {
	case l.implicit || h.tag.Group() == delimiterGroup:
		h.length = l.uint32(head[4:])
	case vr == ' '<<8|' ':
		h.length = uint32(l.uint16(head[6:])) // a writer that did not know the VR left it blank
	case !vr.known():
		h.length = l.uint32(head[4:]) // an implicit element among explicit ones
	case vr.longForm():
		size = longHeadSize
		if err := p.need(size, end, h.at); err != nil {
			return h, err
		}
		h.vr, h.length = vr, l.uint32(head[8:])
	default:
		h.vr, h.length = vr, uint32(l.uint16(head[6:]))
	}
	p.offset += size
	return h, p.spend(entryCost)
}

// readDataSet reads elements up to end or, if delimited, up to an item delimiter.
func (p *parser) readDataSet(l layout, end int64, delimited bool) (*DataSet, error) {
	base, ordered := len(p.pending), true
	for delimited || p.offset < end {
		h, more, err := p.nextInDataSet(l, end, delimited)
		if err != nil {
			return nil, err
		}
		if !more {
			break
		}
		e, err := p.readElement(h, l, end)
		if err != nil {
			return nil, err
		}
		ordered = ordered && (len(p.pending) == base || p.pending[len(p.pending)-1].Tag < e.Tag)
		if p.pending = append(p.pending, e); p.depth == 0 {
			p.outermost = len(p.pending)
		}
	}
	elements := append([]Element(nil), p.pending[base:]...)
	clear(p.pending[base:])
	p.pending, p.outermost = p.pending[:base], min(p.outermost, base)
	if !ordered {
		elements = sortElements(elements)
	}
	return &DataSet{elements}, nil
}

// nextInDataSet reads the next element's header, or reports that there is none.
func (p *parser) nextInDataSet(l layout, end int64, delimited bool) (h header, more bool, err error) {
	for delimited || p.offset < end {
		if padded, err := p.skipPadding(end, delimited); padded || err != nil {
			return h, false, err
		}
		if h, err = p.readHeader(l, end); err != nil {
			return h, false, err
		}
		switch {
		case h.tag == tag.Item:
			return h, false, ErrMalformed.With("offset", h.at).Because(errStrayItem)
		case h.tag.Group() != delimiterGroup:
			return h, true, nil
		case delimited && h.tag == tag.SequenceDelimitationItem:
			p.offset = h.at // the writer left out the item's delimiter
			return h, false, nil
		case delimited:
			return h, false, nil
		}
		// A delimiter that closes nothing is harmless.
	}
	return h, false, nil
}

// skipPadding moves past zeros that fill the rest of a file or of an item.
func (p *parser) skipPadding(end int64, delimited bool) (bool, error) {
	at := p.offset
	head, err := p.peek(int(min(headSize, end-at)))
	if err != nil || len(head) == 0 || slices.Max(head) != 0 {
		return false, err
	}
	zeros, err := p.skipZeros(end)
	switch {
	case err != nil:
		return false, err
	case !zeros:
		return false, ErrMalformed.With("offset", at).Because(errZeros)
	case delimited:
		return false, p.need(headSize, end, at)
	}
	return true, nil
}

// resolveVR returns the VR to read an element under, and the layout of its value.
func resolveVR(h header, l layout) (VR, layout) {
	if h.vr != 0 && h.vr != UN && h.vr != OB {
		return h.vr, l
	}
	vr := impliedVR(h.tag)
	if h.vr == OB && (vr.IsBinary() || h.tag.IsPrivate()) {
		return OB, l
	}
	if h.vr == UN || h.vr == OB {
		l = ImplicitLittle.layout() // what a writer that does not know the attribute must use
	}
	if vr == US {
		if attribute, _ := Lookup(h.tag); attribute.signedWithPixels {
			vr = usOrSS
		}
	}
	return vr, l
}

func (p *parser) readElement(h header, l layout, end int64) (e Element, err error) {
	e.Tag = h.tag
	e.VR, l = resolveVR(h, l)
	undefined := h.length == undefinedLength
	switch {
	case undefined && (h.tag == tag.PixelData || h.vr == OB && e.VR == OB || h.vr == OW):
		e.VR = OB
		e.Encapsulated, err = p.readFragments(l, end)
	case e.VR == SQ || undefined && (e.VR == UN || h.vr == UN || h.vr == 0):
		e.VR = SQ
		e.Items, err = p.readItems(h, l, end)
	case undefined:
		err = ErrMalformed.With("offset", h.at).Because(errUndefinedLength)
	default:
		err = p.readValue(&e, h, l, end)
	}
	return e, err
}

func (p *parser) readValue(e *Element, h header, l layout, end int64) (err error) {
	length := int64(h.length)
	if err := p.need(length, end, h.at); err != nil {
		return err
	}
	if e.VR.IsBinary() && (length > bulkThreshold || e.Tag.Group() == tag.PixelData.Group()) {
		bulk := p.skip(length)
		bulk.BigEndian = l.big
		e.Bulk = &bulk
		return nil
	}
	if length > MaxValueLength {
		return ErrValueTooLong.With("offset", h.at).With("limit", MaxValueLength)
	}
	if err := p.spend(length); err != nil {
		return err
	}
	e.Value, err = p.take(int(length))
	if l.big && e.VR == usOrSS {
		vector.SwapBytes(e.Value, US.wordSize())
	} else if l.big {
		vector.SwapBytes(e.Value, e.VR.wordSize())
	}
	return err
}

func (p *parser) readItems(sequence header, l layout, end int64) ([]*DataSet, error) {
	if p.depth++; p.depth > MaxDepth {
		return nil, ErrTooDeep.With("offset", sequence.at).With("limit", MaxDepth)
	}
	defer func() { p.depth-- }()
	delimited := sequence.length == undefinedLength
	if !delimited {
		if err := p.need(int64(sequence.length), end, sequence.at); err != nil {
			return nil, err
		}
		end = p.offset + int64(sequence.length)
	}
	var items []*DataSet
	for delimited || p.offset < end {
		h, err := p.readItemHeader(&l, end)
		switch {
		case err != nil:
			return nil, err
		case h.tag == tag.SequenceDelimitationItem && delimited:
			return items, nil
		case h.tag == tag.SequenceDelimitationItem || h.tag == tag.ItemDelimitationItem:
			continue
		case h.tag != tag.Item:
			return nil, ErrMalformed.With("offset", h.at).Because(errNoItem)
		}
		item, err := p.readItem(h, l, end, sequence.vr == UN || sequence.vr == OB)
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

// readItemHeader corrects l for a sequence in the other byte order than it should have.
func (p *parser) readItemHeader(l *layout, end int64) (header, error) {
	head, err := p.peek(2)
	if err != nil {
		return header{}, err
	}
	if len(head) == 2 && l.uint16(head) == 0xFEFF {
		l.big = !l.big
	}
	return p.readHeader(*l, end)
}

func (p *parser) readItem(h header, l layout, end int64, relabelled bool) (*DataSet, error) {
	if relabelled {
		// Some writers call a sequence UN and leave its contents explicit.
		head, err := p.peek(headSize)
		if err != nil {
			return nil, err
		}
		l.implicit = len(head) < headSize || !hasVR(head)
	}
	if h.length == undefinedLength {
		return p.readDataSet(l, end, true)
	}
	if err := p.need(int64(h.length), end, h.at); err != nil {
		return nil, err
	}
	return p.readDataSet(l, p.offset+int64(h.length), false)
}

func (p *parser) readFragments(l layout, end int64) (*Encapsulated, error) {
	var items []Bulk
	for {
		h, err := p.readItemHeader(&l, end)
		if err != nil {
			return nil, err
		}
		if h.tag == tag.SequenceDelimitationItem {
			break
		}
		if h.tag != tag.Item || h.length == undefinedLength {
			return nil, ErrMalformed.With("offset", h.at).Because(errNoItem)
		}
		if err := p.need(int64(h.length), end, h.at); err != nil {
			return nil, err
		}
		if items = append(items, p.skip(int64(h.length))); h.length%2 == 1 {
			// pydicom pads a fragment of odd length, and leaves its length as it was. No item begins with a zero.
			if next, err := p.peek(1); err == nil && len(next) == 1 && next[0] == 0 {
				p.skip(1)
			}
		}
	}
	if len(items) == 0 {
		return &Encapsulated{}, nil
	}
	return p.withOffsetTable(items, l)
}

// withOffsetTable takes the first item as the table of where frames start.
func (p *parser) withOffsetTable(items []Bulk, l layout) (*Encapsulated, error) {
	table, pixels := items[0], &Encapsulated{Fragments: items[1:]}
	if len(items) == 1 && table.Length > 4 {
		return &Encapsulated{Fragments: items}, nil // the writer left the table out
	}
	if table.Length%4 != 0 || table.Length/4 > int64(len(pixels.Fragments)) {
		return pixels, nil
	}
	resume := p.offset
	p.offset = table.Offset
	offsets, err := p.take(int(table.Length))
	p.offset = resume
	if err != nil {
		return nil, err
	}
	var starts []int
	for i, fragment := range pixels.Fragments {
		if len(offsets) > 0 && int64(l.uint32(offsets)) == fragment.Offset-pixels.Fragments[0].Offset {
			starts, offsets = append(starts, i), offsets[4:]
		}
	}
	if len(offsets) == 0 {
		pixels.FrameStarts = starts
	}
	return pixels, nil
}
