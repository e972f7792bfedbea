package trail

import (
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"iter"

	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/rings/store"
)

// keyName is where a segment's key lies under a later generation. The segment itself may be locked, and is never changed.
func keyName(segment string, g keyring.Generation) string {
	return segment + ".key-" + hex.EncodeToString(g.Prefix())
}

// open turns to the keys beside a segment, newest first, if its own no longer unwraps.
func (t *Trail) open(ctx context.Context, name string, object []byte) (rings.Key, []byte, error) {
	slot, body, err := split(object)
	if err != nil {
		return rings.Key{}, nil, err
	}
	key, plain, err := t.decrypt(ctx, name, slot, body)
	if err == nil {
		return key, plain, nil
	}
	g, latestErr := t.Roots.Latest(ctx, keyring.AuditRoot(t.Site.Tenant))
	if latestErr != nil {
		return key, nil, errors.Join(latestErr, err)
	}
	for ; g.Number > 0 && !bytes.HasPrefix(slot, g.Prefix()); g.Number-- {
		if key, plain, err := t.openUnder(ctx, name, body, g); err == nil {
			return key, plain, nil
		}
	}
	return key, nil, err
}

func (t *Trail) openUnder(ctx context.Context, name string, body []byte, g keyring.Generation) (rings.Key, []byte, error) {
	slot, err := t.Archive.shelf.Read(ctx, keyName(name, g))
	if err != nil {
		return rings.Key{}, nil, err
	}
	if !bytes.HasPrefix(slot, g.Prefix()) {
		return rings.Key{}, nil, sealed.ErrDamaged
	}
	return t.decrypt(ctx, name, slot, body)
}

// Segments yields the names of those in the archive, of every history.
func (t *Trail) Segments(ctx context.Context) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for name, err := range t.Archive.shelf.Names(ctx, "") {
			if _, isSegment := parseSpan(name); (isSegment || err != nil) && !yield(name, err) {
				return
			}
		}
	}
}

// IsBehind reports whether a segment needs another generation of the audit root.
func (t *Trail) IsBehind(ctx context.Context, name string, latest keyring.Generation) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, segmentTimeout)
	defer cancel()
	object, err := t.Archive.shelf.Read(ctx, name)
	if err != nil {
		return false, err
	}
	slot, body, err := split(object)
	if err != nil || bytes.HasPrefix(slot, latest.Prefix()) {
		return false, err
	}
	_, _, err = t.openUnder(ctx, name, body, latest)
	return err != nil, nil
}

// Rewrap stores a segment's key beside it, under the latest generation.
func (t *Trail) Rewrap(ctx context.Context, name string, latest keyring.Generation) error {
	ctx, cancel := context.WithTimeout(ctx, segmentTimeout)
	defer cancel()
	object, err := t.Archive.shelf.Read(ctx, name)
	if err != nil {
		return err
	}
	key, _, err := t.open(ctx, name, object)
	if err != nil {
		return err
	}
	slot, err := t.Roots.WrapContext(ctx, keyring.AuditRoot(t.Site.Tenant), key, purposeOf(name))
	if err != nil || !bytes.HasPrefix(slot, latest.Prefix()) {
		return err // after one more rotation, the next pass does it
	}
	if err = t.Archive.shelf.Add(ctx, keyName(name, latest), slot); errors.Is(err, store.ErrExists) {
		_, body, _ := split(object) // it has just been opened
		_, _, err = t.openUnder(ctx, name, body, latest)
	}
	return err
}
