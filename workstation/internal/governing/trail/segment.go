package trail

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/sealed"
)

const (
	magic      = "RFAUDIT"
	version    = 1
	headerSize = len(magic) + 1 + 2
	nameFormat = "%016d-%016d-%016x-%016x"
)

// A point is a log at one size. root is the start of its hash, which tells histories apart.
type point struct {
	size int64
	root uint64
}

func pointOf(tree audit.Tree) point {
	root := tree.Root()
	return point{tree.Size, binary.BigEndian.Uint64(root[:])}
}

// A span is a segment's name. Two histories never use the same one for different events.
type span struct{ from, to point }

func spanOf(segment audit.Segment) span { return span{pointOf(segment.Start), pointOf(segment.Tree)} }

func (s span) name() string {
	return fmt.Sprintf(nameFormat, s.from.size, s.to.size, s.from.root, s.to.root)
}

func parseSpan(name string) (s span, ok bool) {
	_, err := fmt.Sscanf(name, nameFormat, &s.from.size, &s.to.size, &s.from.root, &s.to.root)
	return s, err == nil && s.name() == name && 0 <= s.from.size && s.from.size < s.to.size
}

// heading is the first line of a segment. Its events follow, one a line.
type heading struct {
	Start      audit.Tree `json:"start"`
	Checkpoint string     `json:"checkpoint"`
}

func encode(segment audit.Segment) []byte {
	first, _ := json.Marshal(heading{segment.Start, segment.Note}) // numbers, hashes and text
	return bytes.Join(slices.Concat([][]byte{first}, segment.Events), []byte("\n"))
}

func decode(plain []byte) (audit.Segment, error) {
	lines := bytes.Split(plain, []byte("\n"))
	var first heading
	if json.Unmarshal(lines[0], &first) != nil || !first.Start.Valid() || first.Start.Size > 1<<50 {
		return audit.Segment{}, sealed.ErrDamaged
	}
	end := audit.Checkpoint{Tree: first.Start.With(lines[1:]...), Note: first.Checkpoint}
	return audit.Segment{Start: first.Start, Events: lines[1:], Checkpoint: end}, nil
}

func purposeOf(name string) string { return "audit segment " + name }

func (t *Trail) seal(ctx context.Context, name string, segment audit.Segment) ([]byte, error) {
	key := rings.NewKey()
	slot, err := t.Roots.WrapContext(ctx, keyring.AuditRoot(t.Site.Tenant), key, purposeOf(name))
	if err != nil {
		return nil, err
	}
	header := binary.BigEndian.AppendUint16(append([]byte(magic), version), uint16(len(slot)))
	return slices.Concat(header, slot, sealed.Encrypt(key, encode(segment), purposeOf(name))), nil
}

// split returns a segment's wrapped key, and what that encrypts.
func split(object []byte) (slot, body []byte, err error) {
	if len(object) < headerSize || !bytes.HasPrefix(object, []byte(magic)) {
		return nil, nil, sealed.ErrDamaged
	}
	if object[len(magic)] != version {
		return nil, nil, sealed.ErrVersion
	}
	end := min(len(object), headerSize+int(binary.BigEndian.Uint16(object[headerSize-2:])))
	return object[headerSize:end], object[end:], nil
}

func (t *Trail) decrypt(ctx context.Context, name string, slot, body []byte) (rings.Key, []byte, error) {
	key, err := t.Roots.UnwrapContext(ctx, keyring.AuditRoot(t.Site.Tenant), slot, purposeOf(name))
	if err != nil {
		return key, nil, err
	}
	plain, err := sealed.Decrypt(key, body, purposeOf(name))
	return key, plain, err
}

// unseal does not check the signature.
func (t *Trail) unseal(ctx context.Context, name string, object []byte) (audit.Segment, error) {
	_, plain, err := t.open(ctx, name, object)
	if err != nil {
		return audit.Segment{}, err
	}
	return decode(plain)
}

func (t *Trail) read(ctx context.Context, s span) (audit.Segment, error) {
	ctx, cancel := context.WithTimeout(ctx, segmentTimeout)
	defer cancel()
	object, err := t.Archive.shelf.Read(ctx, s.name())
	if err != nil {
		return audit.Segment{}, err
	}
	return t.unseal(ctx, s.name(), object)
}
