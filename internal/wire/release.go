package wire

import (
	"encoding/json"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// The workflows that one role starts on another's task queue. Those of the cloud take a [ReleaseOrder].
const (
	// ReleaseWorkflow publishes a summary, DraftWorkflow builds and checks the release of a file,
	// and PublishWorkflow publishes that once it is approved. Each returns a [ReleaseResult].
	ReleaseWorkflow = "release"
	DraftWorkflow   = "draft-release"
	PublishWorkflow = "publish-release"
	// TablesWorkflow brings the feature tables up to date, and returns the id of their manifest,
	// or for an order that is not Journaled that of their [FeatureTables].
	TablesWorkflow = "refresh-tables"
	// ShowWorkflow returns what is [Published] of the order's release, if it names one.
	ShowWorkflow = "show-release"
	// AuditWorkflow runs on the workstation: it commits one audit event of the cloud's.
	AuditWorkflow = "audit"
)

// CloudQueue is the task queue of a tenant's cloud workers.
func CloudQueue(tenant rings.ID) string { return "cloud-" + tenant.String() }

// WorkstationQueue is the task queue of one workstation. Ring 1 work runs there alone.
func WorkstationQueue(workstation rings.ID) string { return "workstation-" + workstation.String() }

// A ReleaseOrder asks the cloud for one step.
type ReleaseOrder struct {
	// Table and Release are the objects to write, in Rings 2 and 3.
	Table   rings.Ref    `json:"table"`
	Release rings.Ref    `json:"release"`
	Actor   policy.Actor `json:"actor"`
	// Workstation keeps the audit events.
	Workstation rings.ID `json:"workstation"`
	// Journaled says that it tells Ring 2's journal of all that it writes and deletes. LastEntry is its latest, if it knows one.
	Journaled bool `json:"journaled,omitempty"`
	LastEntry int  `json:"last_entry,omitempty"`

	// Plan is the release file. Approver has approved the draft with Digest.
	Plan     json.RawMessage `json:"plan,omitempty"`
	Approver policy.Actor    `json:"approver,omitzero"`
	Digest   string          `json:"digest,omitempty"`
}

// A ReleaseResult is what came of a step.
type ReleaseResult struct {
	// Reason is empty unless the release is refused. Why and Next, if set, explain it.
	Reason rings.Code `json:"reason,omitempty"`
	Why    string     `json:"why,omitempty"`
	Next   string     `json:"next,omitempty"`

	// Table and Withheld are a summary's.
	Table    policy.Table `json:"table"`
	Withheld []rings.Code `json:"withheld,omitempty"`

	// Digest names the draft that was built. Stale says that it must be built again.
	Digest string `json:"digest,omitempty"`
	Stale  bool   `json:"stale,omitempty"`
	// Key verifies what was published.
	Key string `json:"key,omitempty"`
	// SameAs is the earlier release that says the same.
	SameAs rings.ID `json:"same_as,omitzero"`
}

// The stages of a pending release.
const (
	StageBuilding   rings.Code = "building"
	StageAwaiting   rings.Code = "awaiting_approval"
	StagePublishing rings.Code = "publishing"
)

// A Release is an order to publish, and what came of it.
type Release struct {
	ID    rings.ID   `json:"id"`
	State rings.Code `json:"state" enum:"pending,published,refused"`
	Stage rings.Code `json:"stage,omitempty" enum:"building,awaiting_approval,publishing" doc:"Where a pending release stands."`
	Title string     `json:"title,omitempty" doc:"From the release file. A summary has none."`
	Kind  string     `json:"kind,omitempty" enum:"cohort,aggregate"`

	Table  *policy.Table `json:"table,omitempty" doc:"What Ring 3 holds of a summary."`
	Digest string        `json:"digest,omitempty" doc:"The hash of datapackage.json."`
	Key    string        `json:"key,omitempty" doc:"The public key that verifies the signature."`
	Reason *Reason       `json:"reason,omitempty" doc:"Why nothing was published."`
	SameAs rings.ID      `json:"same_as,omitzero" required:"false" doc:"The published release that says the same."`

	Source     rings.ID     `json:"source,omitzero" required:"false" doc:"The Ring 2 table. Researchers are not told."`
	Withheld   []rings.Code `json:"withheld,omitempty" doc:"The groups left out of a summary. Researchers are not told."`
	OrderedBy  rings.ID     `json:"ordered_by,omitzero" required:"false" doc:"Researchers are not told."`
	ApprovedBy rings.ID     `json:"approved_by,omitzero" required:"false" doc:"Researchers are not told."`
}

// A Preview is what a release would publish.
type Preview struct {
	Digest      string           `json:"digest" doc:"Send it with the approval."`
	Title       string           `json:"title"`
	K           int              `json:"k"`
	People      int              `json:"people" doc:"In the cohort, before anyone is withheld."`
	Rows        int              `json:"rows"`
	Classes     int              `json:"classes" doc:"A cohort's classes, or an aggregate's groups."`
	Smallest    int              `json:"smallest" doc:"People in the smallest of them."`
	Loss        float64          `json:"loss" doc:"The share of a cohort's information that is lost, or of an aggregate's figures that are left out."`
	Notes       []string         `json:"notes,omitempty" doc:"What is withheld, and what the approver should weigh."`
	SmallGroups []string         `json:"small_groups,omitempty" doc:"An aggregate's groups of fewer than k people."`
	Header      []string         `json:"header"`
	Sample      [][]string       `json:"sample" doc:"The first rows."`
	Columns     []ReleasedColumn `json:"columns,omitempty"`
	Budget      *Budget          `json:"budget,omitempty" doc:"For a release with epsilon."`
}

// A ReleasedColumn says what became of one column.
type ReleasedColumn struct {
	Name string  `json:"name"`
	Role string  `json:"role"`
	Type string  `json:"type" doc:"The type that it got, and what Safe Harbor did to it."`
	Loss float64 `json:"loss" doc:"The share of a quasi column's information that is lost."`
}

// A Budget is where a release leaves the tenant's differential privacy.
type Budget struct {
	Epsilon float64 `json:"epsilon" doc:"What this release spends."`
	Left    float64 `json:"left" doc:"What is left after it."`
	Total   float64 `json:"total"`
}

// An Approval is a second person's word on the draft that they previewed.
type Approval struct {
	Digest string `json:"digest" maxLength:"100"`
}

// A Draft is as much of the Ring 2 document of an unpublished release as the workstation reads.
type Draft struct {
	Preview Preview `json:"preview"`
	// Review is the approver's report, and Report the one that is published.
	Review []byte `json:"review"`
	Report []byte `json:"report"`
}

// The feature tables.
const (
	TableStudies  = "studies"
	TableSubjects = "subjects"
)

// FeatureTables is a Ring 2 document that holds them whole, by name, for a workstation that knows no parts.
type FeatureTables struct {
	Version int                     `json:"version"`
	Kind    rings.Code              `json:"kind"`
	Tables  map[string]FeatureTable `json:"tables"`
}

// A FeatureTable is a Parquet file, and the names of its columns.
type FeatureTable struct {
	Columns []string `json:"columns"`
	Parquet []byte   `json:"parquet"`
}
