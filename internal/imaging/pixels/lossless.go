package pixels

import (
	"encoding/binary"

	"github.com/ringfence/ringfence/internal/imaging/jpegseg"
)

// decodeLossless decodes process 14 of ITU-T T.81 (Annex H), with any predictor.
func decodeLossless(f Format, stream, into []byte) error {
	header, err := readJPEGHeader(f, stream)
	if err != nil {
		return err
	}
	if header.process != jpegseg.Lossless || header.subsampled() || header.precision < 2 || header.precision > 16 {
		return ErrDamaged
	}
	d := losslessDecoder{Format: f, header: header, into: into}
	for decoded := 0; decoded != 1<<f.Samples-1; {
		marker, body, rest, ok := nextSegment(stream)
		switch stream = rest; {
		case !ok:
		case marker == jpegseg.Huffman:
			ok = d.readTables(body)
		case marker == jpegseg.Interval:
			if ok = len(body) == 2; ok {
				d.interval = int(binary.BigEndian.Uint16(body))
			}
		case marker == jpegseg.Scan:
			var s scan
			if s, ok = d.readScanHeader(body, &decoded); ok {
				stream, ok = d.decodeScan(s, stream)
			}
		}
		if !ok {
			return ErrDamaged
		}
	}
	return nil
}

type losslessDecoder struct {
	Format
	header   jpegHeader
	tables   [4]*huffmanTable
	interval int // pixels between restart markers, or 0
	into     []byte
}

// A huffmanTable maps the next 16 bits to a code's length, times 256, plus its symbol. 0 is no code.
type huffmanTable [1 << 16]uint16

func (d *losslessDecoder) readTables(body []byte) bool {
	for len(body) > 0 {
		if len(body) < 17 || body[0]&0x0F > 3 {
			return false
		}
		table, symbols, next := new(huffmanTable), body[17:], 0
		for i, count := range body[1:17] {
			width := 1 << (15 - i)
			if int(count) > len(symbols) || next+int(count)*width > len(table) {
				return false
			}
			for _, symbol := range symbols[:count] {
				for end := next + width; next < end; next++ {
					table[next] = uint16(i+1)<<8 | uint16(symbol)
				}
			}
			symbols = symbols[count:]
		}
		if body[0]>>4 == 0 { // the other class is for DCT coefficients
			d.tables[body[0]] = table
		}
		body = symbols
	}
	return true
}

type scan struct {
	samples          []int // the place of each of its components in a pixel
	tables           []*huffmanTable
	predictor, shift int
}

// readScanHeader adds the scan's components to the set decoded, and refuses one that is there already.
func (d *losslessDecoder) readScanHeader(body []byte, decoded *int) (s scan, ok bool) {
	if len(body) < 6 || len(body) != 4+2*int(body[0]) {
		return s, false
	}
	for selectors := body[1 : len(body)-3]; len(selectors) > 0; selectors = selectors[2:] {
		sample := 0
		for sample < d.Samples && (d.header.components[3*sample] != selectors[0] || *decoded>>sample&1 == 1) {
			sample++
		}
		if sample == d.Samples || selectors[1]>>4 > 3 || d.tables[selectors[1]>>4] == nil {
			return s, false
		}
		*decoded |= 1 << sample
		s.samples, s.tables = append(s.samples, sample), append(s.tables, d.tables[selectors[1]>>4])
	}
	s.predictor, s.shift = int(body[len(body)-3]), int(body[len(body)-1]&0x0F)
	return s, s.predictor >= 1 && s.predictor <= 7 && s.shift < d.header.precision && d.interval%d.Columns == 0
}

func (d *losslessDecoder) decodeScan(s scan, stream []byte) (rest []byte, ok bool) {
	bits, n := bitReader{data: stream}, len(s.samples)
	above, row := make([]uint16, d.Columns*n), make([]uint16, d.Columns*n)
	for y := range d.Rows {
		fresh := y == 0 || d.interval > 0 && y*d.Columns%d.interval == 0
		if fresh && y > 0 && !bits.restart() {
			return nil, false
		}
		for i, component := 0, 0; i < len(row); i++ {
			var predicted int
			switch {
			case fresh && i < n:
				predicted = 1 << (d.header.precision - s.shift - 1)
			case i < n:
				predicted = int(above[i])
			case fresh || s.predictor == 1:
				predicted = int(row[i-n])
			default:
				predicted = predict(s.predictor, int(row[i-n]), int(above[i]), int(above[i-n]))
			}
			row[i] = uint16(predicted + bits.difference(s.tables[component]))
			if component++; component == n {
				component = 0
			}
		}
		if bits.failed() {
			return nil, false
		}
		d.store(s, y, row)
		above, row = row, above
	}
	return bits.skipToMarker(), true
}

func predict(predictor, left, above, corner int) int {
	switch predictor {
	case 2:
		return above
	case 3:
		return corner
	case 4:
		return left + above - corner
	case 5:
		return left + (above-corner)>>1
	case 6:
		return above + (left-corner)>>1
	}
	return (left + above) >> 1
}

func (d *losslessDecoder) store(s scan, y int, row []uint16) {
	size, stride := d.sampleBytes(), d.pixelBytes()
	for component, sample := range s.samples {
		at := y*d.Columns*stride + sample*size
		for i := component; i < len(row); i, at = i+len(s.samples), at+stride {
			value := row[i] << s.shift
			if d.into[at] = byte(value); size == 2 {
				d.into[at+1] = byte(value >> 8)
			}
		}
	}
}

// A bitReader reads entropy-coded data up to the next marker, and zeros after it.
type bitReader struct {
	data     []byte
	bits     uint64 // the next bit is the highest
	count    int
	invented int // of count, the zeros from past the marker
	badCode  bool
}

func (r *bitReader) fill() {
	for ; r.count <= 56; r.count += 8 {
		switch {
		case len(r.data) > 0 && r.data[0] != 0xFF:
			r.bits |= uint64(r.data[0]) << (56 - r.count)
			r.data = r.data[1:]
		case len(r.data) > 1 && r.data[1] == 0:
			r.bits |= 0xFF << (56 - r.count)
			r.data = r.data[2:]
		default:
			r.invented += 8
		}
	}
}

func (r *bitReader) difference(table *huffmanTable) int {
	if r.count < 32 {
		r.fill()
	}
	entry := table[r.bits>>48]
	length, category := int(entry>>8), int(entry&0xFF)
	r.bits, r.count = r.bits<<length, r.count-length
	switch {
	case entry == 0 || category > 16:
		r.badCode = true
		return 0
	case category == 0:
		return 0
	case category == 16:
		return 1 << 15
	}
	value := int(r.bits >> (64 - category))
	r.bits, r.count = r.bits<<category, r.count-category
	if value < 1<<(category-1) {
		value -= 1<<category - 1
	}
	return value
}

func (r *bitReader) failed() bool { return r.badCode || r.count < r.invented }

func (r *bitReader) skipToMarker() []byte {
	for len(r.data) > 1 && (r.data[0] != 0xFF || r.data[1] == 0 || r.data[1] == 0xFF) {
		r.data = r.data[1:]
	}
	return r.data
}

func (r *bitReader) restart() bool {
	marker := r.skipToMarker()
	if len(marker) < 2 || !jpegseg.IsRestart(marker[1]) {
		return false
	}
	*r = bitReader{data: marker[2:]}
	return true
}
