package wire

import (
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The workflows that one role starts on another's task queue.
const (
	// ReleaseWorkflow runs in the cloud: it takes a [ReleaseOrder] and returns a [ReleaseResult].
	ReleaseWorkflow = "release"
	// AuditWorkflow runs on the workstation: it commits one audit event of the cloud's.
	AuditWorkflow = "audit"
)

// CloudQueue is the task queue of a tenant's cloud workers.
func CloudQueue(tenant rings.ID) string { return "cloud-" + tenant.String() }

// WorkstationQueue is the task queue of one workstation. Ring 1 work runs there alone.
func WorkstationQueue(workstation rings.ID) string { return "workstation-" + workstation.String() }

// A ReleaseOrder asks the cloud to build a table from Ring 2 and publish what may be published.
type ReleaseOrder struct {
	// Table and Release are the objects to write, in Rings 2 and 3.
	Table   rings.Ref    `json:"table"`
	Release rings.Ref    `json:"release"`
	Actor   policy.Actor `json:"actor"`
	// Workstation keeps the audit events.
	Workstation rings.ID `json:"workstation"`
}

// A ReleaseResult is what the release gate decided.
type ReleaseResult struct {
	// Reason is empty if Table was published.
	Reason   rings.Code   `json:"reason,omitempty"`
	Table    policy.Table `json:"table"`
	Withheld []rings.Code `json:"withheld,omitempty"`
}
