package wire

import "github.com/ringfence/ringfence/rings"

// A HeldImage says why a capture's image or maps stay in Ring 1, though its record has left.
type HeldImage struct {
	Capture rings.ID `json:"capture"`
	Held    *Reason  `json:"held,omitempty"`
}
