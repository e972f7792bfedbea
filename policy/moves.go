// Package policy decides what may move between rings.
//
// Start with [Gate]. It checks a [Move] against the one table of allowed moves,
// inspects the data where the table says so, commits its [Decision] to the
// audit log, and only then returns a [Permit]. A [Destination] writes nothing
// without one.
package policy

import "github.com/ringfence/ringfence/rings"

// The gates, as named in a [Decision].
const (
	GateCapture    rings.Code = "capture"    // seals a capture as it leaves memory
	GateTransfer   rings.Code = "transfer"   // hands an object on within its ring
	GateDeidentify rings.Code = "deidentify" // removes identity
	GateRelease    rings.Code = "release"    // publishes groups of at least k patients
)

// allowedMoves is the whole of what may move. What it does not list is refused.
var allowedMoves = map[[2]rings.Ring]rings.Code{
	{rings.RAM, rings.Local}:         GateCapture,
	{rings.Local, rings.Local}:       GateTransfer,
	{rings.Local, rings.Features}:    GateDeidentify,
	{rings.Features, rings.Features}: GateTransfer,
	{rings.Features, rings.Public}:   GateRelease,
}

// The kinds of [Actor].
const (
	ActorUser   rings.Code = "user"
	ActorDevice rings.Code = "device"
	ActorSystem rings.Code = "system"
)

// An Actor is who asks for a move: a person's account, a device or a server.
type Actor struct {
	Kind rings.Code `json:"kind"`
	ID   rings.ID   `json:"id"`
}

// Valid reports whether a names someone.
func (a Actor) Valid() bool {
	return !a.ID.IsZero() && (a.Kind == ActorUser || a.Kind == ActorDevice || a.Kind == ActorSystem)
}

// A Move asks to make the object To, at Destination, out of the object From.
type Move struct {
	Actor       Actor
	From, To    rings.Ref
	Destination rings.Code
}

// route returns the gate that m must pass, or else the reason why none will do.
func (m Move) route(tenant rings.ID) (gate, reason rings.Code) {
	switch {
	case !m.Actor.Valid():
		return "", ReasonNoActor
	case !m.From.Valid() || !m.To.Valid() || !m.Destination.Valid():
		return "", ReasonIncompleteMove
	case m.From.Tenant != tenant || m.To.Tenant != tenant:
		return "", ReasonCrossTenant
	}
	gate, allowed := allowedMoves[[2]rings.Ring{m.From.Ring, m.To.Ring}]
	switch {
	case allowed:
		return gate, ""
	case m.To.Ring < m.From.Ring:
		return "", ReasonInwardMove
	case m.To.Ring > m.From.Ring+1:
		return "", ReasonSkippedRing
	}
	return "", ReasonNoSuchMove
}
