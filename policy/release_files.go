package policy

import (
	"context"

	"github.com/ringfence/ringfence/internal/disclosure/bundle"
	"github.com/ringfence/ringfence/internal/disclosure/check"
	"github.com/ringfence/ringfence/rings"
)

// Why [Gate.Publish] stops a release.
const (
	ReasonNoSecondPerson rings.Code = "no_second_person"
	ReasonNotApproved    rings.Code = "not_as_approved"
	ReasonCheckFailed    rings.Code = "check_failed"
)

// A Publication is a finished and signed release. Ringfence's cloud role makes it.
type Publication struct {
	Files    bundle.Files
	Evidence check.Evidence
	// Key is the public key that Files are signed with.
	Key string
	// Orderer asked for the release. The move's actor approved the descriptor with the hash Approved.
	Orderer  Actor
	Approved string
	// LeastK is the tenant's.
	LeastK int
}

// A ClearedFile may be written to Ring 3.
type ClearedFile struct {
	Ref     rings.Ref
	Content []byte
	Permit  Permit
}

// Publish passes a release from Ring 2 to Ring 3, if a second person approved these very files and the checker
// agrees with them. move.To is the descriptor, which comes last and should be written last.
func (g *Gate) Publish(ctx context.Context, move Move, p Publication) ([]ClearedFile, error) {
	decision, err := g.enter(ctx, move, GateRelease)
	if err != nil {
		return nil, err
	}
	described, err := bundle.Open(p.Files, p.Key)
	var reason rings.Code
	switch {
	case move.Actor.Kind != ActorUser || !p.Orderer.Valid() || p.Orderer.ID == move.Actor.ID:
		reason = ReasonNoSecondPerson
	case err != nil || described.ID != move.To.ID || described.Match(p.Files) != nil || bundle.Hash(p.Files[bundle.Descriptor]) != p.Approved:
		reason = ReasonNotApproved
	case p.Evidence.K < max(p.LeastK, LeastK):
		reason = ReasonThresholdTooLow
	case described.Ringfence.K != p.Evidence.K || check.Output(p.Files[bundle.CSV], p.Evidence, true) != nil:
		reason = ReasonCheckFailed
	}
	if reason != "" {
		return nil, g.stop(ctx, decision, OutcomeRefused, reason)
	}
	var cleared []ClearedFile
	for _, name := range bundle.Names {
		decision.Move.To.ID = described.Object(name)
		// Never nil, which would leave the permit open to any content.
		content := append([]byte{}, p.Files[name]...)
		permit, err := g.allow(ctx, decision, content)
		if err != nil {
			return nil, err
		}
		cleared = append(cleared, ClearedFile{decision.Move.To, content, permit})
	}
	return cleared, nil
}
