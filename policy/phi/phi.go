// Package phi holds identifiers so that printing one by accident shows nothing.
//
// A type is PHI if it has the method of [Marker], or holds a type that does.
// The checker that make lint runs keeps such types, and what is read out of
// them, away from log calls, errors, panics and workflow arguments.
package phi

import (
	"fmt"
	"io"
)

// Placeholder is what a [Text] prints as.
const Placeholder = "[phi]"

// Marker is implemented by every type that holds protected health information.
type Marker interface{ IsPHI() }

// Text is an identifier: a name, a date, a record number, a UID, a file name.
// It prints as [Placeholder] under fmt, encoding/json, slog and zap.
// The zero Text is empty.
type Text struct {
	// fmt skips methods inside unexported fields, but it cannot see into a closure.
	value func() string
}

// New wraps an identifier.
func New(value string) Text { return Text{func() string { return value }} }

// Reveal returns the identifier itself.
func (t Text) Reveal() string {
	if t.value == nil {
		return ""
	}
	return t.value()
}

// IsEmpty reports whether the identifier is the empty string.
func (t Text) IsEmpty() bool { return t.Reveal() == "" }

// IsPHI implements [Marker].
func (Text) IsPHI() {}

// String returns [Placeholder].
func (Text) String() string { return Placeholder }

// Format prints [Placeholder] under every verb.
func (Text) Format(state fmt.State, _ rune) { _, _ = io.WriteString(state, Placeholder) }

// MarshalText returns [Placeholder].
func (Text) MarshalText() ([]byte, error) { return []byte(Placeholder), nil }
