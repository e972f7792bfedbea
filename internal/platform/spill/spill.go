// Package spill holds a list that may outgrow memory. What does goes to a file
// without a name, sealed under a key that only this process ever has.
package spill

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"os"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// A List gives its items back in the order in which they were added. They must survive JSON.
// It is not safe for concurrent use.
type List[T any] struct {
	// Dir is where the file is made, and Budget how many bytes stay in memory.
	Dir    string
	Budget int

	held []T
	used int

	file   *os.File
	key    rings.Key
	ref    rings.Ref
	sealer io.WriteCloser
}

// Add appends an item that takes about size bytes.
func (l *List[T]) Add(item T, size int) error {
	if l.used += size; l.used <= l.Budget {
		l.held = append(l.held, item)
		return nil
	}
	if l.file == nil {
		if err := l.create(); err != nil {
			return fault.Wrap(err, "make an encrypted working file")
		}
	}
	return fault.Wrap(json.NewEncoder(l.sealer).Encode(item), "write an encrypted working file")
}

func (l *List[T]) create() (err error) {
	if l.Dir != "" {
		if err := os.MkdirAll(l.Dir, 0o700); err != nil {
			return err
		}
	}
	if l.file, err = os.CreateTemp(l.Dir, "spill-"); err != nil {
		return err
	}
	l.key, l.ref = rings.NewKey(), rings.Ref{Tenant: rings.NewID(), Ring: rings.Local, ID: rings.NewID()}
	l.sealer, err = sealed.NewWriter(l.file, l.key, l.ref, nil)
	return cmp.Or(err, os.Remove(l.file.Name()))
}

// Drain passes every item to take, once. Nothing may be added afterwards.
func (l *List[T]) Drain(take func(T) error) error {
	for i, item := range l.held {
		if err := take(item); err != nil {
			return err
		}
		clear(l.held[i : i+1])
	}
	if l.file == nil {
		return nil
	}
	items, err := l.reopen()
	for err == nil {
		var item T
		if err = items.Decode(&item); err == nil {
			if err := take(item); err != nil {
				return err
			}
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	// Not wrapped, or a caller could take the damage for that of a stored object.
	return errLost.With("bytes", int64(l.used))
}

var errLost = fault.New("working_file", "an encrypted working file could not be read back", "check the data folder's disk; the work is done again")

func (l *List[T]) reopen() (*json.Decoder, error) {
	if err := l.sealer.Close(); err != nil {
		return nil, err
	}
	size, err := l.file.Seek(0, io.SeekCurrent)
	if err != nil {
		return nil, err
	}
	content, err := sealed.Open(l.file, size, l.key, l.ref)
	if err != nil {
		return nil, err
	}
	return json.NewDecoder(io.NewSectionReader(content, 0, content.Size())), nil
}

// Close gives the file's room back.
func (l *List[T]) Close() error {
	if l.file == nil {
		return nil
	}
	return l.file.Close()
}
