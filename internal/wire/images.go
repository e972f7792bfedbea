package wire

import "github.com/ringfence/ringfence/rings"

// A HeldImage says why a capture's image or maps stay in Ring 1, though its record has left.
type HeldImage struct {
	Capture rings.ID `json:"capture"`
	Held    *Reason  `json:"held,omitempty"`
}

// What a reviewer can decide about the face of a series.
const (
	FaceDeface  rings.Code = "deface"
	FaceRelease rings.Code = "release"
	FaceReject  rings.Code = "reject"
)

// A FacePreview shows the outer surface of a series from its right, its front and its left.
type FacePreview struct {
	Held   int     `json:"held" doc:"How many of its captures wait for a decision about its face."`
	Before []byte  `json:"before,omitempty" doc:"A PNG file. Absent if the series is too thin to have a surface, or cannot be decoded."`
	After  []byte  `json:"after,omitempty" doc:"The same with the face removed. Absent if that is not sure to work."`
	Unsure *Reason `json:"unsure,omitempty" doc:"Why there is no after."`
}

// IsPHI implements phi.Marker.
func (FacePreview) IsPHI() {}

// A FaceDecision is about every capture of a series that waits for one.
type FaceDecision struct {
	Decision rings.Code `json:"decision" enum:"deface,release,reject" doc:"Remove the face, let it go to Ring 2 as it is, or keep the images and maps in Ring 1 permanently."`
	Held     int        `json:"held" minimum:"1" doc:"As in the preview. The decision is refused if the number has changed."`
}
