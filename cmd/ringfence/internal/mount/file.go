package mount

import (
	"sync/atomic"

	"github.com/ringfence/ringfence/rings"
)

// A series knows the order of its files, as they were last listed.
type series struct {
	following atomic.Pointer[map[rings.ID]file]
}

func (s *series) after(id rings.ID) (file, bool) {
	next, ok := (*s.following.Load())[id]
	return next, ok
}

// A file is one capture. It is a value, so that the same capture is the same node.
type file struct {
	*tree
	series      *series
	id, study   rings.ID
	size, taken int64
}
