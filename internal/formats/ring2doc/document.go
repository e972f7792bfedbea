package ring2doc

import (
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// A Document is an open Ring 2 object. Only as much is decrypted as is read.
type Document struct {
	io.Closer
	content *sealed.Reader
}

// Unseal opens an object that [Seal] made.
func Unseal(ctx context.Context, from store.Store, keys *keyring.Keyring, ref rings.Ref) (d Document, err error) {
	object, err := from.Open(ctx, ref)
	if err != nil {
		return d, err
	}
	d.content, err = unseal(ctx, object, object.Size(), keys, ref)
	if d.Closer = object; err != nil {
		_ = object.Close() // it was only read
	}
	return d, err
}

func unseal(ctx context.Context, object io.ReaderAt, size int64, keys *keyring.Keyring, ref rings.Ref) (*sealed.Reader, error) {
	keySlot, err := sealed.KeySlot(object, size)
	if err != nil {
		return nil, err
	}
	dataKey, err := keys.UnwrapContext(ctx, rootOf(ref), keySlot, ref.String())
	if err != nil {
		return nil, err
	}
	return sealed.Open(object, size, dataKey, ref)
}

// Stream reads it from its start.
func (d Document) Stream() io.Reader { return io.NewSectionReader(d.content, 0, d.content.Size()) }

// Content returns all of it.
func (d Document) Content() ([]byte, error) { return d.start(d.content.Size()) }

func (d Document) start(size int64) ([]byte, error) {
	content := make([]byte, min(size, d.content.Size()))
	if _, err := d.content.ReadAt(content, 0); err != nil {
		return nil, err
	}
	return content, nil
}

// Kind returns that of its [Heading].
func (d Document) Kind() (rings.Code, error) {
	const enough = 256
	start, err := d.start(enough)
	_, kind := Heading(start)
	return kind, err
}

// Subject returns that of a document of records, which follows the heading.
func (d Document) Subject() (subject rings.ID, err error) {
	words := json.NewDecoder(d.Stream())
	for _, err = words.Token(); err == nil && words.More(); {
		var name json.Token
		if name, err = words.Token(); name == "subject" {
			err = words.Decode(&subject)
			break
		}
		if err == nil {
			err = words.Decode(new(json.RawMessage))
		}
	}
	if _, isSyntax := errors.AsType[*json.SyntaxError](err); isSyntax || errors.Is(err, rings.ErrBadID) {
		err = ErrFormat
	}
	return subject, err
}
