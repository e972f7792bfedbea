package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// Gates says whether anything may be sent out or deleted.
type Gates struct {
	Open       bool    `json:"open"`
	Reason     *Reason `json:"reason,omitempty" doc:"Why they are shut."`
	AdminsOnly bool    `json:"admins_only" doc:"Other accounts, and every device, are turned away meanwhile."`
	Copied     bool    `json:"copied" doc:"Ring 2 has a copy of every withdrawal, hold and revocation."`
}

// CorrectionReasons are codes, so that the audit log can keep them.
var CorrectionReasons = []rings.Code{"wrong_patient", "test_capture", "duplicate", "unusable", "not_ours"}

// A Withdrawal asks that a study or a capture be destroyed in every ring.
type Withdrawal struct {
	Reason rings.Code `json:"reason" enum:"wrong_patient,test_capture,duplicate,unusable,not_ours"`
}

// A Transfer asks that a study or a capture go to another patient.
type Transfer struct {
	Patient rings.ID `json:"patient"`
	Withdrawal
}

// Corrected says what a move or a withdrawal did.
type Corrected struct {
	Captures int      `json:"captures"`
	Study    rings.ID `json:"study,omitzero" required:"false" doc:"The study that they are in now."`
	Swept    bool     `json:"swept" doc:"Ring 2 and the archives have nothing of them under the former patient. Otherwise a store is away, and that follows when it is back."`
}

// A Contest is one study UID under several patients.
type Contest struct {
	Studies []WorklistItem `json:"studies"`
}

// An UnclaimedCapture belongs to no patient.
type UnclaimedCapture struct {
	Capture
	Ends time.Time `json:"ends,omitzero" required:"false" doc:"When retention will destroy it. Absent until retention has seen it, or if that rule is off."`
}

// Refused is a capture that stays in Ring 1, as its device's technician is shown it.
type Refused struct {
	Capture rings.ID  `json:"capture"`
	Taken   time.Time `json:"taken"`
	Reason  Reason    `json:"reason"`
}
