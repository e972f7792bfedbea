package ring2doc

import (
	"bytes"
	"encoding/json"

	"github.com/ringfence/ringfence/rings"
)

// Heading returns the version and the kind with which every document starts. Its first hundred
// bytes are enough. What is not one of our documents has no kind.
func Heading(start []byte) (version int, kind rings.Code) {
	words := json.NewDecoder(bytes.NewReader(start))
	if open, err := words.Token(); err != nil || open != json.Delim('{') {
		return 0, ""
	}
	for version == 0 || kind == "" {
		name, err := words.Token()
		switch {
		case err != nil:
		case name == "version":
			err = words.Decode(&version)
		case name == "kind":
			err = words.Decode(&kind)
		default:
			err = words.Decode(new(json.RawMessage))
		}
		if err != nil {
			break
		}
	}
	return version, kind
}
