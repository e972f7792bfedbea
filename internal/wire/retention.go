package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// A RetentionOrder asks for a run of the retention rules.
type RetentionOrder struct {
	DryRun bool      `json:"dry_run,omitempty"`
	AsOf   time.Time `json:"as_of,omitzero" required:"false" doc:"For a dry run: the day to plan for."`
}

// A RetentionReport counts what a run did, or would do.
type RetentionReport struct {
	DryRun       bool      `json:"dry_run"`
	AsOf         time.Time `json:"as_of"`
	ToArchive    int64     `json:"to_archive" doc:"Due, and covered by a BAA and consent. Each local copy goes once the archive's has been read back."`
	Flagged      []Wait    `json:"flagged" doc:"Due, but without a BAA or consent, so they stay on the workstation."`
	OnHold       int64     `json:"on_hold" doc:"Deletions that a legal hold prevents."`
	Recalled     int64     `json:"recalled" doc:"Brought back and deleted from the archive, because consent has ended."`
	Ring2Expired int64     `json:"ring2_expired"`
	TermEnded    int64     `json:"term_ended" doc:"Destroyed in every ring, at the end of their term."`
	CasesEnded   int64     `json:"cases_ended" doc:"Destroyed, since nothing in them has changed for the whole term."`
	Unclaimed    int64     `json:"unclaimed" doc:"Destroyed, because no one said whose they are."`
	Failed       int64     `json:"failed" doc:"Left for the next run, because a store failed. The log has the cause."`
}

// Retention is the rules in force.
type Retention struct {
	LocalDays     int        `json:"local_days"`
	Ring2Days     int        `json:"ring2_days"`
	Archive       rings.Code `json:"archive"`
	Schedule      string     `json:"schedule"`
	TermDays      int        `json:"term_days" doc:"0 for none."`
	MinimumDays   int        `json:"minimum_days" doc:"0 for none."`
	UnclaimedDays int        `json:"unclaimed_days" doc:"0 for never."`
	NextRun       time.Time  `json:"next_run,omitzero" required:"false" doc:"Absent while Temporal does not have the schedule."`
}

// A HoldOrder asks for a legal hold.
type HoldOrder struct {
	Target    rings.ID `json:"target,omitzero" required:"false" doc:"A patient or a capture. Without one, the hold covers everything."`
	Reference string   `json:"reference" pattern:"\\S" maxLength:"500" doc:"The matter that it is for. It is stored encrypted."`
}

// IsPHI implements phi.Marker.
func (HoldOrder) IsPHI() {}

// A Hold blocks deletion and erasure until it is released.
type Hold struct {
	ID rings.ID `json:"id"`
	HoldOrder
	Placed   time.Time `json:"placed"`
	Released time.Time `json:"released,omitzero" required:"false"`
}

// An ErasureOrder asks that a patient be erased.
type ErasureOrder struct {
	KeepRing2 bool `json:"keep_ring2,omitempty" doc:"Leave the de-identified records. They are in no later release either way."`
}

// An Erasure is an entry of the ledger.
type Erasure struct {
	ID          rings.ID   `json:"id"`
	Patients    []rings.ID `json:"patients"`
	Ordered     time.Time  `json:"ordered"`
	OrderedBy   rings.ID   `json:"ordered_by"`
	Captures    int        `json:"captures"`
	KeepRing2   bool       `json:"keep_ring2"`
	Certificate string     `json:"certificate,omitempty" doc:"Signed by the audit key. Absent while a store has yet to delete something."`
}

// ErasureHeading is the first line of an erasure certificate.
const ErasureHeading = "Ringfence erasure certificate, version 1\n"

// A Disclosure is what one recipient got of a patient on one day, on the same grounds.
type Disclosure struct {
	Date      string   `json:"date"`
	Recipient string   `json:"recipient"`
	Address   string   `json:"address"`
	What      string   `json:"what"`
	Count     int      `json:"count"`
	Purpose   string   `json:"purpose"`
	Grounds   string   `json:"grounds"`
	Event     rings.ID `json:"event" doc:"The first of the audit events that it stands for."`
}

// RetentionRules are those that an admin may change.
type RetentionRules struct {
	LocalDays     int `json:"local_days" minimum:"0" maximum:"36525"`
	Ring2Days     int `json:"ring2_days" minimum:"1" maximum:"36525"`
	TermDays      int `json:"term_days" minimum:"0" maximum:"36525" doc:"0 for none."`
	MinimumDays   int `json:"minimum_days" minimum:"0" maximum:"36525" doc:"No less than the settings file's."`
	UnclaimedDays int `json:"unclaimed_days" minimum:"0" maximum:"36525" doc:"0 for none."`
}
