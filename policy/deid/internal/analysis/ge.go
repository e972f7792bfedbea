package analysis

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
)

var (
	geNumbers = strings.Fields(`SLICEORDER VIEWORDER MBACCEL NOSLC DELACQNOAV DELACQ TR TE TI FLIPANG NEX FOV SLTHICK SPC MATRIXX MATRIXY PHASEFOV
		RBW ETL NECHO PHASEACCEL SLICEACCEL BVALUE NUMBVALUE TENSOR FPH SLPERLOC`)
	geSettings = []string{"PSEQ", "IOPT", "DELACQ"}

	packers = sync.Pool{New: func() any { return gzip.NewWriter(nil) }}
)

// rebuildGEProtocol takes a length and then gzipped lines, such as: SLICEORDER "1".
func rebuildGEProtocol(value []byte, isIdentifier func(string) bool) []byte {
	const lengthSize, longest = 4, 1 << 20
	packed, err := gzip.NewReader(bytes.NewReader(value[min(lengthSize, len(value)):]))
	if err != nil {
		return nil
	}
	packed.Multistream(false) // padding follows
	text, err := io.ReadAll(io.LimitReader(packed, longest))
	if err != nil {
		return nil
	}
	kept := "\n" // readers look for a name after a line's end
	for line := range strings.Lines(string(text)) {
		name, setting, _ := strings.Cut(strings.TrimSpace(line), " ")
		setting = strings.Trim(setting, `" `)
		if name == "IOPT" {
			setting = strings.Join(slices.DeleteFunc(strings.Split(setting, ","), func(option string) bool { return !isSetting(option) }), ",")
		}
		if slices.Contains(geNumbers, name) && decimal.MatchString(setting) && !isIdentifier(setting) || slices.Contains(geSettings, name) && isSetting(setting) {
			kept += name + ` "` + setting + "\"\n"
		}
	}
	if kept == "\n" {
		return nil
	}
	out := bytes.NewBuffer(make([]byte, lengthSize))
	packer, _ := packers.Get().(*gzip.Writer)
	defer packers.Put(packer)
	packer.Reset(out)
	_, _ = io.WriteString(packer, kept) // a buffer takes all
	_ = packer.Close()
	binary.LittleEndian.PutUint32(out.Bytes(), uint32(out.Len()-lengthSize))
	return out.Bytes()
}

// rebuildGEFlags takes a piece of the raw data's header. It keeps the version, and the three flags that give the
// direction of phase encoding in an echo-planar scan, and makes all else zero.
func rebuildGEFlags(value []byte, _ func(string) bool) []byte {
	const (
		offsetAt, headerSize                = 24, 0x398
		polarityAt, echoPlanarAt, orderAt   = 0x30, 0x3A, 0x394
		laterVersion, laterShift, laterBack = 25.002, 0x4C, 0x8C
	)
	order := binary.LittleEndian
	if len(value) < headerSize {
		return nil
	}
	start := int(order.Uint16(value[offsetAt:]))
	if len(value) < start+headerSize {
		return nil
	}
	version := math.Float32frombits(order.Uint32(value[start:]))
	if !(version >= 5 && version <= 40) {
		return nil
	}
	out := make([]byte, (start+headerSize+1)&^1)
	order.PutUint16(out[offsetAt:], uint16(start))
	copy(out[start:], value[start:start+4])
	flags, last := start, orderAt
	if version >= laterVersion {
		flags, last = start+laterShift, orderAt-laterBack
	}
	for at, bits := range map[int]uint16{polarityAt: 0x0004, echoPlanarAt: 0x0800, last: 0x0003} {
		order.PutUint16(out[flags+at:], order.Uint16(value[flags+at:])&bits)
	}
	return out
}
