package policy

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/rings"
)

// What an [Agreement] may cover.
const (
	ScopeArchive rings.Code = "ring1_archive"
	ScopeRing2   rings.Code = "ring2"
)

// What a patient may have said.
const (
	ConsentGranted   rings.Code = "granted"
	ConsentDenied    rings.Code = "denied"
	ConsentWithdrawn rings.Code = "withdrawn"
)

// Why a move waits for its grounds.
const (
	ReasonNoBAA            rings.Code = "no_baa"
	ReasonBAANotStarted    rings.Code = "baa_not_started"
	ReasonBAAExpired       rings.Code = "baa_expired"
	ReasonBAAScope         rings.Code = "baa_wrong_scope"
	ReasonBAARegion        rings.Code = "baa_wrong_region"
	ReasonNoConsent        rings.Code = "no_consent"
	ReasonConsentDenied    rings.Code = "consent_denied"
	ReasonConsentWithdrawn rings.Code = "consent_withdrawn"
	ReasonConsentExpired   rings.Code = "consent_expired"
	ReasonNoTLS            rings.Code = "no_tls"
	ReasonNotSealed        rings.Code = "not_sealed"
)

// An Agreement is a business associate agreement with whoever runs a destination.
type Agreement struct {
	ID     rings.ID
	Scopes []rings.Code
	Region string
	// It holds from From, until just before Until.
	From, Until time.Time
}

// A Consent is a patient's current word on one use. The zero Consent is none.
type Consent struct {
	ID     rings.ID
	Status rings.Code
	// Expires is zero for never.
	Expires time.Time
}

// Lack returns why c allows nothing at that time, or "" if it is granted.
func (c Consent) Lack(now time.Time) rings.Code {
	switch {
	case c.Status == ConsentDenied:
		return ReasonConsentDenied
	case c.Status == ConsentWithdrawn:
		return ReasonConsentWithdrawn
	case c.Status != ConsentGranted:
		return ReasonNoConsent
	case !c.Expires.IsZero() && !now.Before(c.Expires):
		return ReasonConsentExpired
	}
	return ""
}

// Grounds are the facts that a move to someone else rests on. The zero Grounds allow nothing.
type Grounds struct {
	// Agreements are all those of the destination, current or not.
	Agreements []Agreement
	// Region is where the destination is, if its store says.
	Region string
	// OnPremises says that the destination is the clinic's own disk. Until it
	// has an agreement, it takes Ring 2 without one.
	OnPremises bool
	// SafeLink says that the bytes cross no network, or cross it under TLS.
	SafeLink bool
	// Consent is the patient's, to storage in the cloud.
	Consent Consent
}

// Judge returns the agreement that covers a move of this scope, or else why the move must wait.
func (g Grounds) Judge(scope rings.Code, now time.Time) (agreement rings.ID, lack rings.Code) {
	if scope == ScopeRing2 && g.OnPremises && len(g.Agreements) == 0 {
		return rings.ID{}, ""
	}
	if agreement, lack = g.cover(scope, now); lack != "" || scope == ScopeRing2 {
		return agreement, lack
	}
	if lack = g.Consent.Lack(now); lack == "" && !g.SafeLink {
		lack = ReasonNoTLS
	}
	return agreement, lack
}

// cover names the fault of the agreement that comes nearest to fitting.
func (g Grounds) cover(scope rings.Code, now time.Time) (rings.ID, rings.Code) {
	nearness := []rings.Code{ReasonNoBAA, ReasonBAAScope, ReasonBAAExpired, ReasonBAANotStarted, ReasonBAARegion}
	nearest := 0
	for _, a := range g.Agreements {
		var lack rings.Code
		switch {
		case !slices.Contains(a.Scopes, scope):
			lack = ReasonBAAScope
		case !now.Before(a.Until):
			lack = ReasonBAAExpired
		case now.Before(a.From):
			lack = ReasonBAANotStarted
		case g.Region != "" && !strings.EqualFold(g.Region, a.Region):
			lack = ReasonBAARegion
		default:
			return a.ID, ""
		}
		nearest = max(nearest, slices.Index(nearness, lack))
	}
	return rings.ID{}, nearness[nearest]
}

// Under returns a gate that holds a move to Ring 2, or an export, unless it has
// grounds. It calls current for the decision, and again whenever the bytes move.
func (g *Gate) Under(current func(context.Context) (Grounds, error)) *Gate {
	under := *g
	under.grounds = current
	return &under
}

// judge notes in decision what the move rests on, or holds the move.
func (g *Gate) judge(ctx context.Context, decision *Decision) error {
	scope := ScopeRing2
	var grounds Grounds
	switch {
	case decision.Gate == GateExport:
		scope = ScopeArchive
	case decision.Gate != GateDeidentify || g.grounds == nil:
		return nil
	}
	if g.grounds != nil {
		var err error
		if grounds, err = g.grounds(ctx); err != nil {
			return err
		}
	}
	agreement, lack := grounds.Judge(scope, time.Now())
	if decision.Agreement, decision.Consent = agreement, grounds.Consent.ID; lack != "" {
		return g.stop(ctx, *decision, OutcomeHeld, lack)
	}
	return nil
}

// A condition is what must still hold when a permit is used.
type condition struct {
	gate     *Gate
	decision Decision
}

func (c *condition) check(ctx context.Context) error {
	if c == nil {
		return nil
	}
	decision := c.decision
	if decision.Trace = nil; decision.Batch != nil {
		decision.Batch = &Batch{Captures: decision.Batch.Captures, OfImages: decision.Batch.OfImages}
	}
	return c.gate.judge(ctx, &decision)
}
