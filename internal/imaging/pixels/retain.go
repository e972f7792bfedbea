package pixels

import (
	"context"
	"slices"
)

// Retain keeps each frame once it is decoded, if all of them fit in limit bytes.
func (im *Image) Retain(limit int) {
	if im.Frames > limit/im.frameBytes() {
		return
	}
	decode, kept := im.decode, map[int][]byte{}
	im.decode = func(ctx context.Context, index int, into []byte) error {
		if frame := kept[index]; frame != nil {
			copy(into, frame)
			return nil
		}
		err := decode(ctx, index, into)
		if err == nil {
			kept[index] = slices.Clone(into)
		}
		return err
	}
}
