package wire

import (
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// The root keys of a tenant.
const (
	KeyRing1 rings.Code = "ring1"
	KeyRing2 rings.Code = "ring2"
	KeyAudit rings.Code = "audit"
)

// KeyNames lists them all.
var KeyNames = []rings.Code{KeyRing1, KeyRing2, KeyAudit}

// A RootKey says how one root stands. It holds no secret.
type RootKey struct {
	Name       rings.Code `json:"name"`
	KeptIn     rings.Code `json:"kept_in" doc:"file or vault."`
	Generation int        `json:"generation"`
	Behind     int64      `json:"behind" doc:"The keys, Ring 2 objects or audit segments that still need an older generation."`
	Counting   bool       `json:"counting,omitempty" doc:"The objects are being counted, so behind says nothing yet."`
	Trouble    *Trouble   `json:"trouble,omitempty" doc:"Why the last rewrap did not finish."`
}

// IsDone reports that nothing stored is known to need an older generation, and that this was checked.
func (k RootKey) IsDone() bool { return k.Behind == 0 && !k.Counting }

// A Trouble is why work in the background is waiting.
type Trouble struct {
	Code rings.Code `json:"code"`
	Why  string     `json:"why"`
	Next string     `json:"next"`
}

// TroubleOf describes err, and returns nil for nil.
func TroubleOf(err error) *Trouble {
	if err == nil {
		return nil
	}
	return &Trouble{fault.CodeOf(err), fault.Describe(err), fault.HintOf(err)}
}
