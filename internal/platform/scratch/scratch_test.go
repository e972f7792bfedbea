package scratch

import (
	"bytes"
	"testing"
)

func TestNoBorrowerSeesWhatAnotherWrote(t *testing.T) {
	for _, size := range []int{0, 1, 1000, 600, 1024, 1025, 16 << 20, 16<<20 + 1} {
		buffer, giveBack := Borrow(size)
		if !bytes.Equal(buffer[:cap(buffer)], make([]byte, size)) {
			t.Errorf("a buffer of %d is not that many zeros", size)
		}
		copy(buffer, bytes.Repeat([]byte{1}, size))
		giveBack()
	}
}
