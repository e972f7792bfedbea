package deid

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"hash"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/rings"
)

// The first byte of each message keeps the uses of the key apart.
const (
	forUID byte = iota + 1
	forPseudonym
	forShift
	forChecksum
	forMark
	forClock
)

// A date moves back by one to ten years.
const (
	leastShift = 366
	mostShift  = 3652
)

// keyed derives all that depends on the key, through one HMAC-SHA256 that it reuses.
type keyed struct {
	mac     hash.Hash
	message []byte
	sum     []byte
}

func newKeyed(key rings.Key) keyed {
	return keyed{mac: hmac.New(sha256.New, key.Derive("ringfence deid 1").Reveal()), message: make([]byte, 0, 2<<10)}
}

// finish returns the MAC of message, which is good until the next call.
func (k *keyed) finish(message []byte) []byte {
	k.mac.Reset()
	k.mac.Write(message)
	k.message, k.sum = message, k.mac.Sum(k.sum[:0])
	return k.sum
}

func (k *keyed) of(use byte, parts ...string) []byte {
	k.message = append(k.message[:0], use)
	for _, part := range parts {
		k.message = append(binary.BigEndian.AppendUint32(k.message, uint32(len(part))), part...)
	}
	return k.finish(k.message)
}

func (k *keyed) standIn(uid string) [16]byte { return [16]byte(k.of(forUID, uid)) }

func (k *keyed) pseudonym(identity []string) string {
	return hex.EncodeToString(k.of(forPseudonym, identity...)[:16])
}

// mark returns eight consonants, which spell no word and no number.
func (k *keyed) mark(parts ...string) string {
	const consonants = "bcdfghjklmnpqrstvwxz"
	letters := make([]byte, 8)
	for i, b := range k.of(forMark, parts...)[:len(letters)] {
		letters[i] = consonants[int(b)%len(consonants)]
	}
	return string(letters)
}

func (k *keyed) shiftInDays(pseudonym string) int {
	return -leastShift - int(binary.BigEndian.Uint64(k.of(forShift, pseudonym))%(mostShift-leastShift+1))
}

// chain returns the checksum of elements, following on from that of earlier ones.
func (k *keyed) chain(earlier checksum, elements ...dicom.Element) checksum {
	return checksum(k.finish(appendElements(append(append(k.message[:0], forChecksum), earlier[:]...), elements)))
}

// appendElements lets the length of bulk data stand for it, so that it need not be read.
func appendElements(message []byte, elements []dicom.Element) []byte {
	for i := range elements {
		e := &elements[i]
		length := int64(len(e.Value) + len(e.Items))
		if e.Bulk != nil {
			length = e.Bulk.Length
		}
		message = binary.BigEndian.AppendUint32(message, uint32(e.Tag))
		message = append(binary.BigEndian.AppendUint32(message, uint32(length)), e.Value...)
		for _, item := range e.Items {
			message = appendElements(message, item.Elements)
		}
	}
	return message
}
