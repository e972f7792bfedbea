package dicom

import (
	"bufio"
	"compress/flate"
	"errors"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/replay"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
)

const (
	preambleSize = 128
	magic        = "DICM"
	metaGroup    = 0x0002
)

// Read parses the size bytes of source. It accepts a file with no preamble or
// meta information, and trusts the bytes over the syntax that the file names.
//
// Its error is an [ErrSource], or else one for which [IsBadInput] is true.
func Read(source io.ReaderAt, size int64) (*File, error) {
	if size <= 0 {
		return nil, ErrEmpty
	}
	p := newParser(source, size)
	defer p.release()
	file, err := p.readFile()
	if err != nil && IsBadInput(err) {
		if meta, metaErr := ReadMeta(source, size); metaErr == nil && Syntax(meta.Text(tag.TransferSyntaxUID)).isUnknown() {
			return nil, ErrUnknownSyntax
		}
	}
	return file, err
}

// Salvage returns the attributes that come whole before the damage in a file that [Read] refuses. Its only error is an [ErrSource].
func Salvage(source io.ReaderAt, size int64) (*DataSet, error) {
	p := newParser(source, size)
	defer p.release()
	file, err := p.readFile()
	if file != nil {
		return file.Data, nil
	}
	if !IsBadInput(err) {
		return &DataSet{}, err
	}
	data := &DataSet{sortElements(slices.Clone(p.pending[:p.outermost]))}
	normalize(data, nil, false)
	return data, nil
}

func (p *parser) readFile() (*File, error) {
	size := p.size
	meta, err := p.readMeta()
	if err != nil {
		return nil, err
	}
	file := &File{Meta: meta, Syntax: Syntax(meta.Text(tag.TransferSyntaxUID))}
	if p.offset == size {
		return nil, ErrCutShort.With("offset", size)
	}
	head, err := p.peek(headSize)
	if err != nil {
		return nil, err
	}
	_, plain := sniffLayout(head)
	inflate := file.Syntax.deflated() && !plain
	if inflate {
		if err := p.inflate(); err != nil {
			return nil, err
		}
		if head, err = p.peek(headSize); err != nil {
			return nil, err
		}
	}
	found, sure := sniffLayout(head)
	if !sure && len(head) == headSize {
		found = layout{implicit: !hasVR(head), big: file.Syntax == ExplicitBig}
	}
	if file.Data, err = p.readDataSet(found, p.size, false); err != nil {
		return nil, err
	}
	normalize(file.Data, nil, false)
	if inflate && file.Syntax != Deflated {
		return file, nil
	}
	return file, file.settleSyntax(found, inflate)
}

// ReadMeta returns the meta information alone, which may be sound in a file that [Read] refuses.
func ReadMeta(source io.ReaderAt, size int64) (*DataSet, error) {
	p := newParser(source, size)
	defer p.release()
	return p.readMeta()
}

// readMeta moves past the preamble and the meta information, where they exist.
func (p *parser) readMeta() (*DataSet, error) {
	head, err := p.peek(preambleSize + len(magic) + headSize)
	if err != nil {
		return nil, err
	}
	switch {
	case hasPreamble(head):
		p.offset = int64(preambleSize + len(magic))
	case len(head) >= len(magic) && string(head[:len(magic)]) == magic:
		p.offset = int64(len(magic))
	default:
		if _, ok := sniffLayout(head); !ok {
			return nil, ErrUnknownType
		}
	}

	var elements []Element
	declaredEnd, deflated := int64(-1), false
	// Deflated bytes can look like one more element, so there the group length decides.
	for !deflated || p.offset != declaredEnd {
		if head, err = p.peek(2); err != nil {
			return nil, err
		}
		if len(head) < 2 || (layout{}).uint16(head) != metaGroup {
			break
		}
		h, err := p.readHeader(layout{}, p.size)
		if err != nil {
			return nil, err
		}
		e, err := p.readElement(h, layout{}, p.size)
		if err != nil {
			return nil, err
		}
		if length, ok := first(e.Ints()); ok && e.Tag == tag.FileMetaInformationGroupLength {
			declaredEnd = p.offset + int64(length)
		}
		deflated = deflated || e.Tag == tag.TransferSyntaxUID && Syntax(e.Text()).deflated()
		elements = append(elements, e)
	}
	return &DataSet{sortElements(elements)}, nil
}

// HasPreamble reports whether source starts as a PS3.10 file does.
func HasPreamble(source io.ReaderAt, size int64) (bool, error) {
	p := newParser(source, size)
	defer p.release()
	head, err := p.peek(preambleSize + len(magic) + headSize)
	return hasPreamble(head), err
}

// hasPreamble tells the magic after a preamble from the same four letters in a value of a bare data set.
func hasPreamble(head []byte) bool {
	if len(head) < preambleSize+len(magic) || string(head[preambleSize:][:len(magic)]) != magic {
		return false
	}
	l, startsAsData := sniffLayout(head)
	if !startsAsData || l.uint16(head) == 0 {
		return true
	}
	// A preamble may hold anything, so meta information after the magic decides.
	next := head[preambleSize+len(magic):]
	return len(next) == headSize && (layout{}).uint16(next) == metaGroup && (l.uint16(head) != metaGroup || (layout{}).uint16(next[2:]) <= 1)
}

// sniffLayout tells how a data set is encoded from its first element, if that
// is one with which an instance can start.
func sniffLayout(head []byte) (layout, bool) {
	if len(head) < headSize {
		return layout{}, false
	}
	for _, big := range []bool{false, true} {
		l := layout{implicit: !hasVR(head), big: big}
		t := tag.New(l.uint16(head), l.uint16(head[2:]))
		if _, known := Lookup(t); known && t.Group() <= 0x0010 && (!l.implicit || l.uint32(head[4:]) < 1<<16 || impliedVR(t) == SQ) {
			return l, true
		}
		isGroupLength := t.Element() == 0 && t.Group() <= 0x0008 && !t.IsPrivate()
		if isGroupLength && (l.implicit && l.uint32(head[4:]) == 4 || vrAt(head) == UL && l.uint16(head[6:]) == 4) {
			return l, true
		}
	}
	return layout{}, false
}

// inflate makes the parser read the rest of its source as deflated data.
func (p *parser) inflate() error {
	deflated := Bulk{Source: p.source, Offset: p.offset, Length: p.size - p.offset}
	if head, _ := p.peek(2); len(head) == 2 && head[0] == 0x78 && (0x7800|int(head[1]))%31 == 0 {
		deflated = deflated.Slice(2, deflated.Length-2) // some writers add zlib's header
	}
	open := func() (io.Reader, error) { return flate.NewReader(bufio.NewReader(deflated.Open())), nil }
	stream, _ := open()
	size, err := io.Copy(io.Discard, io.LimitReader(stream, p.maxInflated+1))
	corruptAt, corrupt := errors.AsType[flate.CorruptInputError](err)
	switch {
	case corrupt:
		return ErrMalformed.With("offset", deflated.Offset+int64(corruptAt)).Because(errDeflate)
	case errors.Is(err, ErrSource) || IsBadInput(err):
		return err
	case err != nil || size == 0:
		return ErrCutShort.With("offset", p.size)
	case size > p.maxInflated:
		return ErrInflatedTooLarge.With("offset", deflated.Offset).With("limit", p.maxInflated)
	}
	p.reset(replay.New(size, open), size)
	return nil
}

// settleSyntax replaces the syntax that the file names, if the data set is not in it.
func (f *File) settleSyntax(found layout, inflated bool) error {
	pixels := f.Data.Get(tag.PixelData)
	namesCompression := ValidUID(string(f.Syntax)) && !f.Syntax.native() && !f.Syntax.deflated()
	switch {
	case f.Syntax == GEPrivate && !markGEPixels(f.Data, found), f.Syntax.isUnknown():
		if e := f.Data.PixelElement(); e != nil && e.Bulk != nil {
			e.Bulk.unknown = true
		}
		return nil
	case pixels != nil && pixels.Encapsulated != nil:
		if namesCompression {
			return nil
		}
		var err error
		f.Syntax, err = sniffCompression(pixels.Encapsulated)
		return err
	case inflated:
		return nil
	case namesCompression && UIDName(string(f.Syntax)) != "":
		if pixels.IsEmpty() && found == (layout{}) {
			return nil
		}
		if _, err := f.Data.Pixels(); errors.Is(err, ErrPixelLayout) {
			return ErrMalformed.With("offset", pixels.Data().Offset).Because(errNotEncapsulated)
		}
	}
	f.Syntax = found.syntax()
	return nil
}

// markGEPixels marks pixels of 16 bits as big-endian, an icon's too. Those of 8 lie in their usual order.
// It reports false for anything that GE's syntax is not known to hold.
func markGEPixels(d *DataSet, found layout) bool {
	if found != ImplicitLittle.layout() {
		return false
	}
	if e := d.PixelElement(); e != nil {
		bits, _ := d.Int(tag.BitsAllocated)
		if e.Bulk == nil || bits != 8 && bits != 16 {
			return false
		}
		e.Bulk.BigEndian = bits == 16
	}
	return !slices.ContainsFunc(d.Elements, func(e Element) bool {
		return slices.ContainsFunc(e.Items, func(item *DataSet) bool { return !markGEPixels(item, found) })
	})
}

// HasUnknownSyntax reports a file whose attributes could be parsed, and whose pixels and other bulk data cannot be trusted.
func (f *File) HasUnknownSyntax() bool { return f.Syntax.isUnknown() || f.Syntax == GEPrivate }

// sniffCompression names the syntax of fragments in a file that does not.
func sniffCompression(pixels *Encapsulated) (Syntax, error) {
	const jpegFamily = "1.2.840.10008.1.2.4."
	fragment, _ := first(pixels.Fragments)
	head := make([]byte, min(fragment.Length, 128<<10))
	if _, err := io.ReadFull(fragment.Open(), head); err != nil {
		return "", err
	}
	if len(head) > 4 && string(head[:4]) == "\xFF\x4F\xFF\x51" {
		return jpegFamily + "91", nil
	}
	if len(head) > 64 && head[0] <= 15 && string(head[1:8]) == "\x00\x00\x00\x40\x00\x00\x00" {
		return "1.2.840.10008.1.2.5", nil // RLE: a count of segments, and the first at offset 64
	}
	byFrameMarker := map[byte]Syntax{0xC0: "50", 0xC1: "51", 0xC2: "55", 0xC3: "57", 0xF7: "81"}
	for at := 2; at+4 <= len(head) && head[at] == 0xFF; at += 2 + int(layout{big: true}.uint16(head[at+2:])) {
		if process, ok := byFrameMarker[head[at+1]]; ok {
			return jpegFamily + process, nil
		}
	}
	return "", ErrMalformed.With("offset", fragment.Offset).Because(errUnnamedCompression)
}

// normalize decodes text and settles the VRs that depend on other attributes.
func normalize(d *DataSet, characters *charset, signed bool) {
	if e := d.Get(tag.SpecificCharacterSet); !e.IsEmpty() {
		characters = charsetNamed(e.Texts())
	}
	if representation, ok := d.Int(tag.PixelRepresentation); ok {
		signed = representation == 1
	}
	for i := range d.Elements {
		e := &d.Elements[i]
		switch {
		case e.VR == usOrSS && signed:
			e.VR = SS
		case e.VR == usOrSS:
			e.VR = US
		case e.VR.IsText() && !isPlainASCII(e.Value):
			e.Value = characters.decode(e.Value, e.VR)
		}
		for _, item := range e.Items {
			normalize(item, characters, signed)
		}
	}
}

// Reinterpret returns a UN element as it is under vr. It is for private
// attributes, whose VR the caller knows and the file did not say.
func (e *Element) Reinterpret(vr VR) (Element, error) {
	data := e.Data()
	p := newParser(data.Open(), data.Length)
	defer p.release()
	typed, err := p.readElement(header{tag: e.Tag, vr: vr, length: uint32(data.Length)}, ImplicitLittle.layout(), p.size)
	if err != nil {
		return Element{}, err
	}
	holder := DataSet{[]Element{typed}}
	normalize(&holder, nil, false)
	return holder.Elements[0], nil
}
