package sealed

import (
	"crypto/aes"
	"crypto/cipher"

	"github.com/ringfence/ringfence/rings"
)

const smallVersion = 1

// Encrypt seals a small value, such as a column or a key, in one piece.
// It opens only with the same context, which should say whose value it is and
// where it belongs.
func Encrypt(key rings.Key, value []byte, context string) []byte {
	return smallCipher(key).Seal([]byte{smallVersion}, nil, value, smallContext(context)) //nolint:gosec // The cipher draws its own nonce.
}

// Decrypt opens what [Encrypt] returned.
func Decrypt(key rings.Key, sealed []byte, context string) ([]byte, error) {
	if len(sealed) == 0 {
		return nil, errDamaged
	}
	if sealed[0] != smallVersion {
		return nil, ErrVersion
	}
	value, err := smallCipher(key).Open(nil, nil, sealed[1:], smallContext(context))
	if err != nil {
		return nil, errDamaged
	}
	return value, nil
}

// WrapKey is [Encrypt] for a key.
func WrapKey(outer, inner rings.Key, context string) []byte {
	return Encrypt(outer, inner.Reveal(), context)
}

// UnwrapKey opens what [WrapKey] returned.
func UnwrapKey(outer rings.Key, wrapped []byte, context string) (rings.Key, error) {
	secret, err := Decrypt(outer, wrapped, context)
	if err != nil {
		return rings.Key{}, err
	}
	defer clear(secret)
	return rings.KeyFromBytes(secret)
}

func smallContext(context string) []byte { return append([]byte{smallVersion}, context...) }

func smallCipher(key rings.Key) cipher.AEAD {
	// The derived key keeps encryption apart from any use of key for MACs.
	block, err := aes.NewCipher(key.Derive("ringfence small value").Reveal())
	if err != nil {
		panic("sealed: AES refused a 32-byte key")
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic("sealed: GCM refused AES")
	}
	return aead
}
