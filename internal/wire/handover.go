package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A Recipient is who gets a copy of a study, as the accounting of disclosures will name them.
type Recipient struct {
	Name    string `json:"recipient" minLength:"1" maxLength:"200" doc:"The person or body that gets the copy."`
	Address string `json:"address,omitempty" maxLength:"300"`
	Grounds string `json:"grounds,omitempty" maxLength:"300" doc:"The request, order or ticket that calls for it."`
}

// IsPHI implements phi.Marker.
func (Recipient) IsPHI() {}

// A HandoverOrder asks for a copy of a study that still names its patient.
type HandoverOrder struct {
	Recipient
	Profile string   `json:"profile" enum:"foi-legal,foi-patient,internal-repair"`
	Pixels  string   `json:"pixels,omitempty" enum:"auto,mask,keep" doc:"Under an FOI profile: auto masks burned-in text and leaves out what it cannot clear, mask trusts the masking, and keep leaves the pixels as they are."`
	Set     []string `json:"set,omitempty" maxItems:"64" doc:"Corrections under internal-repair, each as Keyword=value."`
}

// A HandoverManifest closes the copy.
type HandoverManifest struct {
	Version int       `json:"version"`
	Study   rings.ID  `json:"study"`
	Event   rings.ID  `json:"event"`
	Profile string    `json:"profile"`
	Made    time.Time `json:"made"`
	// SHA256 is by the name of each file.
	SHA256  map[string]string `json:"sha256"`
	Copied  int               `json:"copied"`
	LeftOut []LeftOut         `json:"left_out"`
}

// LeftOut is a capture that a copy lacks.
type LeftOut struct {
	Capture rings.ID `json:"capture"`
	Reason  Reason   `json:"reason"`
}

// A FoundTrace is the decisions that a search picks, from one look at one capture.
type FoundTrace struct {
	Trace
	Study rings.ID  `json:"study,omitzero" required:"false"`
	Time  time.Time `json:"time"`
}

// FoundTraces is one page of a search.
type FoundTraces struct {
	Items      []FoundTrace `json:"items"`
	NextCursor string       `json:"next_cursor,omitempty" doc:"Present while there is more to search, even if this page has no item."`
}
