package route

import (
	"bytes"
	"encoding/json"
	"errors"
	"unicode/utf8"

	"github.com/danielgtaylor/huma/v2"
)

// errEncoding is worded as huma's own rules are, so that a problem repeats it.
var errEncoding = errors.New("expected JSON in UTF-8")

// JSON refuses a body in another encoding, whose letters would be stored as question marks.
var JSON = huma.Format{Marshal: huma.DefaultJSONFormat.Marshal, Unmarshal: func(body []byte, into any) error {
	if !utf8.Valid(body) {
		return errEncoding
	}
	return json.Unmarshal(WithoutMark(body), into)
}}

// WithoutMark drops the byte-order mark that Windows programs write.
func WithoutMark(body []byte) []byte { return bytes.TrimPrefix(body, []byte("\ufeff")) }
