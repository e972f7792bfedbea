package dicom

import (
	"bufio"
	"compress/flate"
	"io"
	"math"
	"slices"
	"sync"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/imaging/vector"
	"github.com/ringfence/ringfence/internal/platform/fault"
)

// The implementation that written files name.
const (
	ImplementationClassUID = "2.25.184143365927146378250267415297922121663"
	ImplementationVersion  = "RINGFENCE"
)

// writeBufferSize lets a CT slice go out in one write, which the kernel takes
// faster than a header followed by a copy from file to file.
const writeBufferSize = 1 << 20

// ErrUnwritable reports a data set that its transfer syntax cannot hold.
var ErrUnwritable = fault.New("unwritable", "a value does not fit the transfer syntax",
	"store it in fragments, under a syntax that allows them")

var writeBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, writeBufferSize) }}

// Write writes f as a PS3.10 file, with a zero preamble and new meta information.
// An unset Syntax means [ExplicitLittle]. Group lengths are left out. If any
// text is not ASCII, the file declares UTF-8 as its character set.
func (f *File) Write(w io.Writer) error {
	syntax := f.Syntax
	if syntax == "" {
		syntax = ExplicitLittle
	}
	buffer, _ := writeBuffers.Get().(*bufio.Writer)
	buffer.Reset(w)
	defer func() {
		buffer.Reset(nil)
		writeBuffers.Put(buffer)
	}()
	enc := encoder{out: buffer}
	enc.writeMeta(f.Data, syntax)

	enc.layout, enc.utf8 = syntax.layout(), needsUTF8(f.Data)
	data := f.Data
	if enc.utf8 && !data.Has(tag.SpecificCharacterSet) {
		data = (&DataSet{slices.Clone(data.Elements)}).SetText(tag.SpecificCharacterSet)
	}
	if syntax.deflated() {
		enc.writeDeflated(data)
	} else {
		enc.writeDataSet(data)
	}
	enc.check(buffer.Flush())
	return enc.err
}

func needsUTF8(d *DataSet) bool {
	for e := range d.All() {
		if e.VR.IsText() && !isPlainASCII(e.Value) {
			return true
		}
	}
	return false
}

// An encoder keeps its first error, and copies no bulk data after it.
type encoder struct {
	layout
	out  *bufio.Writer
	utf8 bool
	err  error
}

func (c *encoder) check(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *encoder) write(b []byte) {
	_, err := c.out.Write(b)
	c.check(err)
}

func (c *encoder) writeMeta(data *DataSet, syntax Syntax) {
	meta := new(DataSet).
		SetBytes(tag.FileMetaInformationVersion, []byte{0, 1}).
		SetText(tag.MediaStorageSOPClassUID, data.Text(tag.SOPClassUID)).
		SetText(tag.MediaStorageSOPInstanceUID, data.Text(tag.SOPInstanceUID)).
		SetText(tag.TransferSyntaxUID, string(syntax)).
		SetText(tag.ImplementationClassUID, ImplementationClassUID).
		SetText(tag.ImplementationVersionName, ImplementationVersion)
	length := longHeadSize - headSize // for the version, the one element in the long form
	for _, e := range meta.Elements {
		if len(e.Value) >= math.MaxUint16 {
			length += longHeadSize - headSize
		}
		length += headSize + int(even(int64(len(e.Value))))
	}
	meta.SetInt(tag.FileMetaInformationGroupLength, length)
	c.write(append(make([]byte, preambleSize, preambleSize+len(magic)), magic...))
	for i := range meta.Elements {
		c.writeElement(&meta.Elements[i])
	}
}

type countingWriter struct {
	io.Writer
	count int64
}

func (w *countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.count += int64(n)
	return n, err
}

func (c *encoder) writeDeflated(data *DataSet) {
	counted := &countingWriter{Writer: c.out}
	deflater, err := flate.NewWriter(counted, flate.BestSpeed)
	if err != nil {
		c.check(err)
		return
	}
	inner := encoder{out: bufio.NewWriter(deflater), utf8: c.utf8}
	inner.writeDataSet(data)
	c.check(inner.err)
	c.check(inner.out.Flush())
	c.check(deflater.Close())
	c.pad(counted.count, 0)
}

func (c *encoder) writeDataSet(d *DataSet) {
	for i := range d.Elements {
		switch e := &d.Elements[i]; {
		case e.Tag.Element() == 0 || e.Tag.Group() <= metaGroup:
		case e.Tag == tag.SpecificCharacterSet && c.utf8:
			c.writeElement(&Element{Tag: e.Tag, VR: CS, Value: []byte(utf8Term)})
		default:
			c.writeElement(e)
		}
	}
}

func even(length int64) int64 { return length + length%2 }

func (c *encoder) pad(length int64, with byte) {
	if length%2 == 1 {
		c.check(c.out.WriteByte(with))
	}
}

// writeHeader writes no VR if vr is zero.
func (c *encoder) writeHeader(t tag.Tag, vr VR, length uint32) {
	order := c.appender()
	b := order.AppendUint16(order.AppendUint16(c.out.AvailableBuffer(), t.Group()), t.Element())
	switch {
	case c.implicit || vr == 0:
		b = order.AppendUint32(b, length)
	case vr.longForm():
		b = order.AppendUint32(append(b, byte(vr>>8), byte(vr), 0, 0), length)
	default:
		b = order.AppendUint16(append(b, byte(vr>>8), byte(vr)), uint16(length))
	}
	c.write(b)
}

func (c *encoder) writeElement(e *Element) {
	switch {
	case e.Encapsulated != nil:
		c.writeFragments(e)
	case e.Bulk != nil:
		c.writeBulk(e.Tag, e.VR, *e.Bulk)
	case len(e.Items) > 0:
		c.writeHeader(e.Tag, SQ, undefinedLength)
		for _, item := range e.Items {
			c.writeHeader(tag.Item, 0, undefinedLength)
			c.writeDataSet(item)
			c.writeHeader(tag.ItemDelimitationItem, 0, 0)
		}
		c.writeHeader(tag.SequenceDelimitationItem, 0, 0)
	default:
		vr, value, length := e.VR, e.Value, even(int64(len(e.Value)))
		if length > math.MaxUint16 && !vr.longForm() {
			vr = UN // PS3.5 6.2.2: the only way to give such a value its length
		}
		if c.big && vr.wordSize() > 1 {
			value = slices.Clone(value)
			vector.SwapBytes(value, vr.wordSize())
		}
		c.writeHeader(e.Tag, vr, uint32(length))
		c.write(value)
		c.pad(int64(len(value)), e.VR.padding())
	}
}

func (c *encoder) writeFragments(e *Element) {
	pixels := e.Encapsulated
	var table []byte
	var offset int64
	starts := pixels.FrameStarts
	for i, fragment := range pixels.Fragments {
		if len(starts) > 0 && starts[0] == i && offset <= math.MaxUint32 {
			table, starts = c.appender().AppendUint32(table, uint32(offset)), starts[1:]
		}
		offset += headSize + even(fragment.Length)
	}
	if len(starts) > 0 {
		table = nil // better none than one that lacks frames
	}
	c.writeHeader(e.Tag, OB, undefinedLength)
	c.writeHeader(tag.Item, 0, uint32(len(table)))
	c.write(table)
	for _, fragment := range pixels.Fragments {
		c.writeBulk(tag.Item, 0, fragment)
	}
	c.writeHeader(tag.SequenceDelimitationItem, 0, 0)
}

func (c *encoder) writeBulk(t tag.Tag, vr VR, bulk Bulk) {
	if bulk.unknown {
		c.check(ErrUnknownSyntax)
	}
	if even(bulk.Length) >= undefinedLength {
		c.check(ErrUnwritable.With("bytes", bulk.Length))
	}
	if c.err != nil {
		return
	}
	if vr.wordSize() > 1 && bulk.BigEndian != c.big {
		bulk = bulk.swapped(vr.wordSize())
	}
	c.writeHeader(t, vr, uint32(even(bulk.Length)))
	for copied := int64(0); copied < bulk.Length && c.err == nil; {
		if c.out.Available() == 0 {
			c.check(c.out.Flush())
			continue
		}
		chunk := c.out.AvailableBuffer()[:min(int64(c.out.Available()), bulk.Length-copied)]
		if c.check(readFull(bulk.Source, chunk, bulk.Offset+copied)); c.err == nil {
			c.write(chunk)
		}
		copied += int64(len(chunk))
	}
	c.pad(bulk.Length, 0)
}
