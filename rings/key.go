package rings

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// KeySize is the length of every [Key] in bytes.
const KeySize = 32

const keyPlaceholder = "[key]"

// A Key is a 256-bit secret. It prints and marshals as a placeholder.
// The zero Key is unset, and using it panics.
type Key struct {
	// fmt skips methods inside unexported fields, but it cannot see into a closure.
	secret func() [KeySize]byte
}

// NewKey returns a fresh random key.
func NewKey() Key {
	var b [KeySize]byte
	rand.Read(b[:])
	return keyOf(b)
}

// KeyFromBytes copies [KeySize] bytes into a key.
func KeyFromBytes(b []byte) (Key, error) {
	if len(b) != KeySize {
		return Key{}, errors.New("a key is 32 bytes")
	}
	return keyOf([KeySize]byte(b)), nil
}

func keyOf(b [KeySize]byte) Key { return Key{func() [KeySize]byte { return b }} }

// IsZero reports whether k is unset.
func (k Key) IsZero() bool { return k.secret == nil }

// Reveal returns a copy of the secret.
func (k Key) Reveal() []byte {
	b := k.secret()
	return b[:]
}

// Derive returns an independent key for one purpose, by HKDF-SHA256.
func (k Key) Derive(purpose string) Key {
	b, err := hkdf.Key(sha256.New, k.Reveal(), nil, purpose, KeySize)
	if err != nil {
		panic("rings: HKDF refused a 32-byte key")
	}
	return keyOf([KeySize]byte(b))
}

// MAC returns the HMAC-SHA256 of parts. Each part is prefixed with its length,
// so moving a byte from one part to the next changes the result.
func (k Key) MAC(parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, k.Reveal())
	for _, part := range parts {
		mac.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part))))
		mac.Write(part)
	}
	return mac.Sum(nil)
}

// Format prints the placeholder under every verb.
func (Key) Format(state fmt.State, _ rune) { _, _ = io.WriteString(state, keyPlaceholder) }

// MarshalText returns the placeholder.
func (Key) MarshalText() ([]byte, error) { return []byte(keyPlaceholder), nil }
