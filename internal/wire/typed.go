package wire

import (
	"bytes"
	"encoding/json"
	"io"
	"unicode/utf8"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const maxTypedBytes = 64 << 10

// ErrTyped reports JSON that [DecodeTyped] does not take.
var ErrTyped = fault.New("bad_request", "the input is not one UTF-8 JSON object with the expected fields, of at most 64 KiB",
	"compare it with docs/reference/desk.md, or for a zone with edge.md; an id and a date are text in quotes")

// DecodeTyped reads JSON that a person wrote. It refuses a misspelt field, and
// text in another encoding, which would otherwise become another name.
func DecodeTyped(source io.Reader, into any) error {
	text, err := io.ReadAll(io.LimitReader(source, maxTypedBytes+1))
	defer clear(text)
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(text, []byte("\uFEFF"))))
	decoder.DisallowUnknownFields()
	if err != nil || len(text) > maxTypedBytes || !utf8.Valid(text) || decoder.Decode(into) != nil || decoder.More() {
		return ErrTyped
	}
	return nil
}
