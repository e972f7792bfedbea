package audit

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"io"
	"iter"
	"strconv"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/rings"
)

// checkpointEvery bounds how far verification has to look for a changed event.
const checkpointEvery = 256

// line is one line of an export: an event with its place, or a checkpoint.
type line struct {
	Version    int             `json:"version"`
	Index      *int64          `json:"index,omitempty"`
	Event      json.RawMessage `json:"event,omitempty"`
	Checkpoint string          `json:"checkpoint,omitempty"`
}

const (
	exportVersion = 1
	// endOfExport is signed into the last checkpoint, so that an export cut after
	// an earlier one does not pass for whole.
	endOfExport = "end of export\n"
)

// A Signer signs the checkpoints of one tenant's log.
type Signer struct {
	note note.Signer
	// PublicKey is what [Verify] needs.
	PublicKey string
}

// NewSigner derives the signing key from a secret.
func NewSigner(tenant rings.ID, secret rings.Key) (*Signer, error) {
	seed := bytes.NewReader(secret.Reveal()[:ed25519.SeedSize])
	private, public, err := note.GenerateKey(seed, "ringfence/"+tenant.String())
	if err != nil {
		return nil, fault.Wrap(err, "derive the audit key")
	}
	signer, err := note.NewSigner(private)
	if err != nil {
		return nil, fault.Wrap(err, "derive the audit key")
	}
	return &Signer{signer, public}, nil
}

// Export writes events, each as the JSON that was stored, with signed checkpoints.
func (s *Signer) Export(w io.Writer, events iter.Seq2[[]byte, error]) error {
	out := bufio.NewWriter(w)
	lines := json.NewEncoder(out)
	var log tree
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := lines.Encode(line{Version: exportVersion, Index: new(log.size), Event: event}); err != nil {
			return err
		}
		if err := log.add(event); err != nil {
			return err
		}
		if log.size%checkpointEvery == 0 {
			if err := s.checkpoint(lines, &log, ""); err != nil {
				return err
			}
		}
	}
	if err := s.checkpoint(lines, &log, endOfExport); err != nil {
		return err
	}
	return out.Flush()
}

func (s *Signer) checkpoint(lines *json.Encoder, log *tree, extension string) error {
	text, err := log.checkpoint(s.note.Name())
	if err != nil {
		return err
	}
	signed, err := note.Sign(&note.Note{Text: text + extension}, s.note)
	if err != nil {
		return err
	}
	return lines.Encode(line{Version: exportVersion, Checkpoint: string(signed)})
}

// tree is the Merkle tree of the events so far, as package tlog stores it.
type tree struct {
	size   int64
	hashes []tlog.Hash
}

func (t *tree) add(event []byte) error {
	hashes, err := tlog.StoredHashes(t.size, event, t)
	t.hashes = append(t.hashes, hashes...)
	t.size++
	return err
}

// ReadHashes implements [tlog.HashReader].
func (t *tree) ReadHashes(indexes []int64) ([]tlog.Hash, error) {
	hashes := make([]tlog.Hash, len(indexes))
	for i, index := range indexes {
		hashes[i] = t.hashes[index]
	}
	return hashes, nil
}

// checkpoint returns the text to sign: the log's name, its size and its root hash.
func (t *tree) checkpoint(origin string) (string, error) {
	root, err := tlog.TreeHash(t.size, t)
	return origin + "\n" + strconv.FormatInt(t.size, 10) + "\n" + root.String() + "\n", err
}
