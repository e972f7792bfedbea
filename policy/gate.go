package policy

import (
	"context"
	"crypto/sha256"
	"slices"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy/deid"
	"github.com/ringfence/ringfence/rings"
)

// The outcomes of a [Decision].
const (
	OutcomeAllowed rings.Code = "allowed"
	OutcomeHeld    rings.Code = "held"    // stays where it is, for a person to decide
	OutcomeRefused rings.Code = "refused" // stays where it is, for good
)

// A Decision is what a gate made of a move.
type Decision struct {
	Move    Move
	Gate    rings.Code // empty if the table allows no such move
	Outcome rings.Code
	Reason  rings.Code // empty if allowed
	// Trace lists what de-identification did, if it ran. Commit it with the decision.
	Trace *deid.Trace
	// Agreement and Consent are what the move rests on, where it needs grounds.
	Agreement, Consent rings.ID
	// Batch is set if the decision is about captures of a series, and then has their traces.
	Batch *Batch
}

// An Auditor commits a decision. If it fails, the move does not happen.
type Auditor func(context.Context, Decision) error

// A Refusal is the error for a move that a gate held or refused, and audited.
// Asking again gives the same answer. Any other error from a gate is a fault of
// the source or of the auditor, and may be retried.
type Refusal struct {
	Outcome rings.Code
	Reason  rings.Code
}

func (r *Refusal) Error() string { return "move " + string(r.Outcome) + ": " + string(r.Reason) }

// Unwrap carries the reason to the logger, which does not trust Error.
func (r *Refusal) Unwrap() error { return fault.New(r.Reason, "a gate stopped the move", "") }

// A Gate decides the moves of one tenant. It is safe for concurrent use if its auditor is.
type Gate struct {
	tenant  rings.ID
	audit   Auditor
	grounds func(context.Context) (Grounds, error)
}

// NewGate returns a gate that commits every decision to audit.
func NewGate(tenant rings.ID, audit Auditor) *Gate { return &Gate{tenant: tenant, audit: audit} }

// Check returns the gate that move would have to pass, and permits nothing.
// A move that the table does not allow is audited, and gives a [Refusal].
func (g *Gate) Check(ctx context.Context, move Move) (rings.Code, error) {
	gate, reason := move.route(g.tenant)
	if reason != "" {
		return "", g.stop(ctx, Decision{Move: move}, OutcomeRefused, reason)
	}
	return gate, nil
}

// Carry permits the moves that need no inspection: a capture into Ring 1, and a
// transfer within Ring 1 or Ring 2.
func (g *Gate) Carry(ctx context.Context, move Move) (Permit, error) {
	decision, err := g.enter(ctx, move, GateCapture, GateTransfer)
	if err != nil {
		return Permit{}, err
	}
	return g.allow(ctx, decision, nil)
}

// enter refuses move unless the table sends it through one of gates, and holds it without grounds.
func (g *Gate) enter(ctx context.Context, move Move, gates ...rings.Code) (Decision, error) {
	gate, err := g.Check(ctx, move)
	if err != nil {
		return Decision{}, err
	}
	decision := Decision{Move: move, Gate: gate}
	if !slices.Contains(gates, gate) {
		return Decision{}, g.stop(ctx, decision, OutcomeRefused, ReasonWrongGate)
	}
	if err := g.judge(ctx, &decision); err != nil {
		return Decision{}, err
	}
	return decision, nil
}

// allow is the only place where a permit is made.
func (g *Gate) allow(ctx context.Context, decision Decision, content []byte) (Permit, error) {
	decision.Outcome, decision.Reason = OutcomeAllowed, ""
	if err := g.record(ctx, decision); err != nil {
		return Permit{}, err
	}
	permit := Permit{move: decision.Move}
	if g.grounds != nil {
		permit.condition = &condition{g, decision}
	}
	if content != nil {
		permit.content = new(sha256.Sum256(content))
	}
	return permit, nil
}

func (g *Gate) stop(ctx context.Context, decision Decision, outcome, reason rings.Code) error {
	decision.Outcome, decision.Reason = outcome, reason
	if err := g.record(ctx, decision); err != nil {
		return err
	}
	return &Refusal{outcome, reason}
}

var errNoAuditor = fault.New("no_auditor", "the gate has no audit log", "make gates with NewGate and an Auditor")

func (g *Gate) record(ctx context.Context, decision Decision) error {
	if g.audit == nil {
		return errNoAuditor
	}
	return fault.Wrap(g.audit(ctx, decision), "audit a gate's decision")
}
