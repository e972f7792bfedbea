package wire

import "github.com/ringfence/ringfence/rings"

// The lines that a lease's holder sends, in a request's body that stays open.
const (
	// LeaseRenew asks for another [Lease].
	LeaseRenew = "renew"
	// LeaseRelease says that the holder has stopped relying on the lease, for good.
	LeaseRelease = "release"
)

// A Lease lets its holder show captures that it has fetched, without asking for each read.
type Lease struct {
	Milliseconds int        `json:"milliseconds" doc:"How long it lasts, counted from before the holder asked. Zero revokes it."`
	Captures     []rings.ID `json:"captures,omitempty" doc:"What it covers, in the first line alone."`
}
