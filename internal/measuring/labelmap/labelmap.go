// Package labelmap reads the runs of a map of labels.
package labelmap

import (
	"encoding/binary"
	"image"
	"iter"

	"github.com/ringfence/ringfence/internal/imaging/pixels"
	"github.com/ringfence/ringfence/internal/wire"
)

// Runs yields the label and the length of each run.
func Runs(runs []byte) iter.Seq2[uint8, int] {
	return func(yield func(uint8, int) bool) {
		for len(runs) >= 2 {
			length, size := uint64(runs[1]), 1
			if length >= 0x80 {
				length, size = binary.Uvarint(runs[1:])
			}
			if size <= 0 || length > pixels.MaxDecodedBytes || !yield(runs[0], int(length)) {
				return
			}
			runs = runs[1+size:]
		}
	}
}

// Frames yields each frame of a map, with the labels as its levels. Each is good until the next.
func Frames(m wire.LabelMap) iter.Seq2[int, *image.Gray] {
	return func(yield func(int, *image.Gray) bool) {
		if m.Columns < 1 || m.Rows < 1 || m.Rows > pixels.MaxFramePixels/m.Columns {
			return
		}
		frame, index, filled := image.NewGray(image.Rect(0, 0, m.Columns, m.Rows)), 0, 0
		for label, length := range Runs(m.Runs) {
			for length > 0 && index < m.Frames {
				part := frame.Pix[filled:min(filled+length, len(frame.Pix))]
				for i := range part {
					part[i] = label
				}
				if filled, length = filled+len(part), length-len(part); filled < len(frame.Pix) {
					continue
				}
				if !yield(index, frame) {
					return
				}
				index, filled = index+1, 0
			}
		}
	}
}
