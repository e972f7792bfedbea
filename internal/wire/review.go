package wire

import "github.com/ringfence/ringfence/rings"

// A HeldGroup is the captures of a study that wait for one reason.
type HeldGroup struct {
	Reason    Reason     `json:"reason"`
	ImageOnly bool       `json:"image_only,omitempty" doc:"Their de-identified records are in Ring 2."`
	Captures  []rings.ID `json:"captures"`
}

// A HeldStudy is a study with all that waits in it for a reviewer.
type HeldStudy struct {
	WorklistItem
	Held []HeldGroup `json:"held"`
}

// HeldStudies is one page of the held queue.
type HeldStudies struct {
	Items      []HeldStudy `json:"items"`
	NextCursor string      `json:"next_cursor,omitempty"`
}

// What a reviewer may decide.
const (
	ReviewRelease rings.Code = "release"
	ReviewRetry   rings.Code = "retry"
	ReviewReject  rings.Code = "reject"
)

// Reviews is one decision on many held captures.
type Reviews struct {
	Decision rings.Code `json:"decision" enum:"release,retry,reject"`
	Captures []Reviewed `json:"captures" minItems:"1" maxItems:"250"`
}

// Reviewed is one of them.
type Reviewed struct {
	ID    rings.ID `json:"id"`
	Masks []string `json:"masks,omitempty" maxItems:"256" doc:"Boxes to paint black, each as x,y,width,height."`
}

// A ReviewResult says what became of one of them.
type ReviewResult struct {
	Capture rings.ID `json:"capture"`
	Failure *Reason  `json:"failure,omitempty" doc:"Why the decision was not taken. Without it, it was."`
}
