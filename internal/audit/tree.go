package audit

import (
	"math/bits"
	"slices"

	"golang.org/x/mod/sumdb/tlog"
)

// A Tree is the Merkle tree of the events so far. It keeps the latest hash of
// each level, which is all that package tlog asks for to add to a tree or to
// hash it. The zero Tree is that of the empty log.
type Tree struct {
	Size   int64       `json:"size"`
	Latest []tlog.Hash `json:"latest"`
}

// Valid reports whether a tree that was read from storage can be used.
func (t Tree) Valid() bool { return t.Size >= 0 && len(t.Latest) == bits.Len64(uint64(t.Size)) }

// With returns the tree after events, each as its stored JSON.
func (t Tree) With(events ...[]byte) Tree {
	t.Latest = slices.Clone(t.Latest)
	for _, event := range events {
		t.add(event)
	}
	return t
}

// add returns the event's own hash.
func (t *Tree) add(event []byte) tlog.Hash {
	hashes, _ := tlog.StoredHashes(t.Size, event, t) // fails only if ReadHashes does
	t.Latest = append(t.Latest, hashes[copy(t.Latest, hashes):]...)
	t.Size++
	return hashes[0]
}

// Root returns the RFC 6962 hash of the whole tree.
func (t Tree) Root() tlog.Hash {
	root, _ := tlog.TreeHash(t.Size, &t) // fails only if ReadHashes does
	return root
}

// ReadHashes implements [tlog.HashReader].
func (t *Tree) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		level, _ := tlog.SplitStoredHashIndex(index)
		hashes[i] = t.Latest[level]
	}
	return hashes, nil
}
