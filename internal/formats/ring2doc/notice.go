package ring2doc

import (
	"encoding/json"

	"github.com/ringfence/ringfence/rings"
)

// KindNotice is the kind of a [Notice].
const KindNotice rings.Code = "notice"

// A Notice tells the cloud how a subject stands now. Of one subject's notices,
// that with the highest Sequence holds, and it overrides the subject's records.
// A subject without one may be released.
type Notice struct {
	Version  int        `json:"version"`
	Kind     rings.Code `json:"kind"`
	Subject  rings.ID   `json:"subject"`
	Sequence int64      `json:"sequence"`
	// Excluded keeps the subject out of every later release and table. It does not say why.
	Excluded bool `json:"excluded,omitempty"`
	// Training says that the subject allows models to be trained on their records.
	Training bool `json:"training,omitempty"`
	// Purge asks that whatever was derived from the subject's records be deleted.
	Purge bool `json:"purge,omitempty"`
	// SameAs is the subject that this one has been merged into. That one has none itself.
	SameAs      rings.ID `json:"same_as,omitzero"`
	Provisional bool     `json:"provisional,omitempty"`
}

// ParseNotice reads a document of [KindNotice].
func ParseNotice(content []byte) (Notice, error) {
	var n Notice
	if err := json.Unmarshal(content, &n); err != nil || n.Version != Version || n.Kind != KindNotice || n.Subject.IsZero() {
		return Notice{}, ErrFormat
	}
	return n, nil
}

// KindKeepsake is the kind of a [Keepsake].
const KindKeepsake rings.Code = "keepsake"

// A Keepsake is something that a workstation must find again after a restore.
// It is sealed under a key of that workstation, so the cloud can only keep it.
type Keepsake struct {
	Version int        `json:"version"`
	Kind    rings.Code `json:"kind"`
	Sealed  []byte     `json:"sealed"`
}

// A Note is a Ring 2 document that holds nothing of a capture.
type Note interface{ isNote() }

func (Notice) isNote()   {}
func (Keepsake) isNote() {}
