package wire

import (
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
)

// An AuditPage is some of the events that a search found.
type AuditPage struct {
	Entries []audit.Entry `json:"entries"`
	Next    int64         `json:"next,omitempty" doc:"If there are more, the value that gets them: of first, or of before if the newest come first."`
}

// An AuditCheckpoint is the workstation's signed word on the log so far.
type AuditCheckpoint struct {
	Size       int64  `json:"size"`
	Checkpoint string `json:"checkpoint" doc:"A signed note, against which a later export can be verified."`
}

// AuditStatus says how many events are in the log, under a checkpoint and in the archive.
type AuditStatus struct {
	Key            string   `json:"key" doc:"The public audit key."`
	Events         int64    `json:"events"`
	Signed         int64    `json:"signed"`
	Archived       int64    `json:"archived"`
	Locked         bool     `json:"locked" doc:"Whether the archive is a bucket under object lock, and not a folder."`
	Trouble        *Trouble `json:"trouble,omitempty" doc:"Why shipping waits."`
	OtherHistories []string `json:"other_histories" doc:"Archived histories that the log does not continue, as after a restore while the archive was unavailable."`
}

// A ReportedEvent is an event of another system. No field can hold free text.
type ReportedEvent struct {
	ID      rings.ID   `json:"id" doc:"Random. An event that is sent again is stored once."`
	Time    time.Time  `json:"time"`
	Type    audit.Type `json:"type"`
	Subtype rings.Code `json:"subtype,omitempty" doc:"One of the setting audit.external_subtypes. The default is external."`
	Outcome rings.Code `json:"outcome,omitempty" enum:"allowed,refused"`

	ActorKind  rings.Code `json:"actor_kind" enum:"user,system,device,ai"`
	Actor      rings.ID   `json:"actor"`
	TargetKind rings.Code `json:"target_kind" enum:"user,document,record"`
	Target     rings.ID   `json:"target"`
	Device     rings.ID   `json:"device"`

	Patient        rings.ID   `json:"patient,omitzero"`
	Represented    rings.ID   `json:"represented_patient,omitzero"`
	DelegationRole rings.Code `json:"delegation_role,omitempty" enum:"guardian,authorised_carer,parent,attorney"`

	Payload ReportedPayload `json:"payload,omitzero"`
}

// A ReportedPayload is the part of [audit.Payload] that another system may set.
type ReportedPayload struct {
	Session    rings.ID   `json:"session,omitzero"`
	ApprovedBy rings.ID   `json:"approved_by,omitzero"`
	Expires    time.Time  `json:"expires_at,omitzero"`
	Zone       rings.ID   `json:"zone,omitzero"`
	Modality   rings.Code `json:"modality,omitempty" enum:"audio,camera_event"`
	Meeting    rings.ID   `json:"meeting,omitzero"`
	Profile    rings.ID   `json:"profile,omitzero"`
}

// ReportedEvents are stored together or not at all.
type ReportedEvents struct {
	Events []ReportedEvent `json:"events" minItems:"1" maxItems:"100" nullable:"false"`
}
