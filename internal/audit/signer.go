package audit

import (
	"bytes"
	"crypto/ed25519"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

const (
	// endOfExport is signed into the last checkpoint, so that an export cut after
	// an earlier one does not pass for whole.
	endOfExport = "end of export\n"
	// statementHeading has a space, which the log's name in a checkpoint's first line cannot.
	statementHeading = "ringfence statement 1\n"
)

var (
	// ErrStatement reports text that [Open] does not accept.
	ErrStatement = fault.New("audit_statement", "the text is altered, or is not a statement signed by this key",
		"check that it is whole, and that the key is that of the clinic which signed it")
	errUnsignable = fault.New("audit_unsignable", "a statement must be UTF-8 with no control character but line feeds",
		"correct the calling program")
)

// A Signer signs the checkpoints of one tenant's log, and its statements.
type Signer struct {
	note note.Signer
	// PublicKey is what [Verify] and [Open] need.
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

func (s *Signer) sign(text string) (string, error) {
	signed, err := note.Sign(&note.Note{Text: text}, s.note)
	return string(signed), err
}

// Sign returns text as a signed note that cannot pass for a checkpoint.
func (s *Signer) Sign(text string) (string, error) {
	signed, err := s.sign(statementHeading + text + "\n")
	if err != nil {
		return "", err
	}
	if opened, err := Open(signed, s.PublicKey); err != nil || opened != text {
		return "", errUnsignable
	}
	return signed, nil
}

// Open returns the text that [Signer.Sign] signed. It fails with [ErrKey] or [ErrStatement].
func Open(signed, publicKey string) (text string, err error) {
	key, err := parseKey(publicKey)
	if err != nil {
		return "", err
	}
	opened, err := note.Open([]byte(asSigned(signed)), note.VerifierList(key))
	if err != nil || !strings.HasPrefix(opened.Text, statementHeading) {
		return "", ErrStatement
	}
	return strings.TrimSuffix(opened.Text[len(statementHeading):], "\n"), nil
}

// asSigned undoes what an editor or a mail program does to a note.
func asSigned(saved string) string {
	return strings.TrimSpace(strings.ReplaceAll(strings.TrimPrefix(saved, "\uFEFF"), "\r\n", "\n")) + "\n"
}

func parseKey(publicKey string) (note.Verifier, error) {
	key, err := note.NewVerifier(strings.TrimSpace(publicKey))
	if err != nil {
		return nil, ErrKey
	}
	return key, nil
}

func checkpointText(origin string, tree Tree) string {
	return origin + "\n" + strconv.FormatInt(tree.Size, 10) + "\n" + tree.Root().String() + "\n"
}

// A claim is what a checkpoint says.
type claim struct {
	size    int64
	root    tlog.Hash
	closing bool
}

func (c claim) holdsFor(tree Tree) bool { return c.size == tree.Size && c.root == tree.Root() }

func openCheckpoint(signed string, key note.Verifier) (c claim, ok bool) {
	opened, err := note.Open([]byte(signed), note.VerifierList(key))
	if err != nil || len(opened.UnverifiedSigs) > 0 {
		return c, false
	}
	lines := strings.SplitN(opened.Text, "\n", 4)
	if len(lines) < 4 || lines[0] != key.Name() {
		return c, false
	}
	if c.size, err = strconv.ParseInt(lines[1], 10, 64); err == nil {
		c.root, err = tlog.ParseHash(lines[2])
	}
	c.closing = lines[3] == endOfExport
	return c, err == nil && (c.closing || lines[3] == "")
}
