package wire

import (
	"crypto/sha256"
	"encoding/hex"
	"time"

	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// The roles of the API's accounts.
const (
	RoleAdmin      rings.Code = "admin"
	RoleClinician  rings.Code = "clinician"
	RoleAuditor    rings.Code = "auditor"
	RoleResearcher rings.Code = "researcher"
)

// Roles lists them all.
var Roles = []rings.Code{RoleAdmin, RoleClinician, RoleAuditor, RoleResearcher}

// TokenHash is the form in which settings hold an API token.
func TokenHash(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// Status counts captures and releases.
type Status struct {
	Ring1   int64 `json:"ring1" doc:"Every capture stored. Each is in exactly one of ring2, held, refused and pending."`
	Ring2   int64 `json:"ring2" doc:"Captures with a de-identified record in Ring 2."`
	Held    int64 `json:"held" doc:"Captures that wait in Ring 1 for a reviewer."`
	Refused int64 `json:"refused" doc:"Captures that stay in Ring 1 permanently."`
	Pending int64 `json:"pending" doc:"Captures that the gate has yet to decide."`
	Ring3   int64 `json:"ring3" doc:"Published releases."`
}

// A Reason says why a gate stopped something, and what to do about it.
type Reason struct {
	Code rings.Code `json:"code"`
	Why  string     `json:"why"`
	Next string     `json:"next"`
}

// A Stop is how many captures stay in Ring 1 for one reason.
type Stop struct {
	State    rings.Code `json:"state" enum:"held,image_held,refused" doc:"With image_held, the record is in Ring 2 and the image or its maps are not."`
	Reason   Reason     `json:"reason"`
	Captures int64      `json:"captures"`
}

// A Capture says where one capture stands.
type Capture struct {
	ID     rings.ID   `json:"id"`
	Device rings.ID   `json:"device"`
	Study  rings.ID   `json:"study,omitzero" required:"false"`
	State  rings.Code `json:"state" enum:"pending,ring2,held,refused"`
	Reason *Reason    `json:"reason,omitempty"`

	Kind   rings.Code `json:"kind,omitempty" doc:"photo, readings, events, clip, recording, transcript, voice_profile or report. DICOM and watched files have none."`
	Origin rings.ID   `json:"origin,omitzero" required:"false" doc:"The capture session or the zone that it came from."`
	Optics
	Taken       time.Time `json:"taken"`
	Expires     time.Time `json:"expires,omitzero" required:"false" doc:"When a clip or a recording is destroyed."`
	Archived    bool      `json:"archived,omitempty" doc:"It is in the archive alone, from where it is read when asked for."`
	UIDConflict bool      `json:"uid_conflict,omitempty" doc:"Another capture has the same SOP instance UID and other content."`
}

// A Trace is what de-identification did to one capture. It holds no value and no original UID.
type Trace struct {
	Capture   rings.ID        `json:"capture"`
	Event     rings.ID        `json:"event" doc:"The audit event that it was committed with."`
	Profile   string          `json:"profile"`
	Decisions []deid.Decision `json:"decisions"`
}

// A Device is an edge and its latest status.
type Device struct {
	ID       rings.ID     `json:"id"`
	Revoked  bool         `json:"revoked"`
	LastSeen time.Time    `json:"last_seen,omitzero" required:"false" doc:"Absent until it is heard from after the workstation's start."`
	Status   DeviceStatus `json:"status"`
}

// Warnings lists what a person should know of the device.
func (d Device) Warnings() (warnings []string) {
	if d.Revoked {
		warnings = append(warnings, "revoked")
	}
	if d.Status.Full {
		warnings = append(warnings, "disk full")
	}
	if d.Status.Unencrypted {
		warnings = append(warnings, "LUKS2 waived")
	}
	return warnings
}

// A MoveRequest asks for an object to go to a ring.
type MoveRequest struct {
	Object rings.ID   `json:"object"`
	From   rings.Ring `json:"from" minimum:"0" maximum:"3"`
	To     rings.Ring `json:"to" minimum:"0" maximum:"3"`
}

// A SignInLink opens the overview page once.
type SignInLink struct {
	Path    string    `json:"path"`
	Expires time.Time `json:"expires"`
}

// A Problem is the body of every error of the API, as RFC 9457 lays it out.
type Problem struct {
	Status int        `json:"status"`
	Title  string     `json:"title"`
	Code   rings.Code `json:"code"`
	Detail string     `json:"detail"`
	Next   string     `json:"next"`

	Correlation rings.ID    `json:"correlation_id,omitzero" required:"false"`
	Violations  []Violation `json:"violations,omitempty"`
}

// A Violation is one way in which a request does not fit its route.
type Violation struct {
	Location string `json:"location"`
	Rule     string `json:"rule"`
}
