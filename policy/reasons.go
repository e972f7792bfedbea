package policy

import "github.com/ringfence/ringfence/rings"

// Why a gate stops a move. The de-identification gate also gives the reasons of package deid.
const (
	ReasonInwardMove       rings.Code = "inward_move"
	ReasonSkippedRing      rings.Code = "skipped_ring"
	ReasonCrossTenant      rings.Code = "cross_tenant"
	ReasonNoSuchMove       rings.Code = "no_such_move"
	ReasonNoActor          rings.Code = "no_actor"
	ReasonIncompleteMove   rings.Code = "incomplete_move"
	ReasonWrongGate        rings.Code = "wrong_gate"
	ReasonKeepsIdentity    rings.Code = "profile_keeps_identity"
	ReasonRecordTooLarge   rings.Code = "record_too_large"
	ReasonGroupTooSmall    rings.Code = "group_too_small"
	ReasonNoGroupQualifies rings.Code = "no_group_qualifies"
	ReasonThresholdTooLow  rings.Code = "threshold_too_low"
)
