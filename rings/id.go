package rings

import (
	"crypto/rand"
	"database/sql/driver"
	"encoding/hex"
	"errors"
)

// An ID is an opaque name for a tenant, a device, a patient or an object.
// It is random, so it carries neither an identity nor a date.
type ID struct{ b [16]byte }

// ErrBadID reports text that is not an id. It never quotes the text.
var ErrBadID = errors.New("an id is 32 hexadecimal digits")

// NewID returns a fresh random id.
func NewID() ID {
	var id ID
	rand.Read(id.b[:])
	return id
}

// ParseID reads the form that [ID.String] writes.
func ParseID(text string) (ID, error) {
	var id ID
	if len(text) != hex.EncodedLen(len(id.b)) {
		return ID{}, ErrBadID
	}
	if _, err := hex.Decode(id.b[:], []byte(text)); err != nil {
		return ID{}, ErrBadID
	}
	return id, nil
}

// IsZero reports whether id is unset.
func (id ID) IsZero() bool { return id == ID{} }

// String returns 32 lower-case hexadecimal digits.
func (id ID) String() string { return hex.EncodeToString(id.b[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id.b[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// Value stores id in a database as text, or as NULL when it is unset.
func (id ID) Value() (driver.Value, error) {
	if id.IsZero() {
		return nil, nil
	}
	return id.String(), nil
}

// Scan reads what [ID.Value] stored.
func (id *ID) Scan(stored any) error {
	switch text := stored.(type) {
	case nil:
		*id = ID{}
		return nil
	case string:
		return id.UnmarshalText([]byte(text))
	case []byte:
		return id.UnmarshalText(text)
	}
	return ErrBadID
}
