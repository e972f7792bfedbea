package workstation

import (
	"context"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
)

// A Destination is a store outside the clinic that sealed Ring 1 objects may be exported to.
type Destination = destinations.Config

// openPrivacy comes before intake and the gate, which read Ring 1 through its archive.
func (s *station) openPrivacy(ring2 policy.Destination, signer *audit.Signer, pending task.Bell) error {
	outside, err := destinations.Open(s.cfg.Destinations, s.cfg.Ring1)
	if err != nil {
		return err
	}
	s.privacy = privacy.New(privacy.Config{
		Patients: s.patients, Ring1: s.state.Ring1, Places: append([]destinations.Place{destinations.PlaceOf(ring2, s.cfg.Ring2)}, outside...),
		Retention: s.cfg.Retention, Ledger: s.cfg.ledger(), DataDir: s.cfg.DataDir, BackUp: s.backUp, Pending: pending, Signer: signer, Log: s.log,
	})
	s.flushNotices = func(ctx context.Context) error {
		if err := s.privacy.TellRing2(ctx); err != nil {
			return err
		}
		return s.privacy.Labels.Flush(ctx, s.temporal)
	}
	return nil
}

func (s *station) assemblePrivacy(ctx context.Context) error {
	office := s.privacy
	s.registrations = append(s.registrations, office.Archive.RegisterWorkflow, office.Retention.RegisterWorkflow, office.Labels.RegisterWorkflow)
	s.loops = append(s.loops, office.Eraser.Run, office.Warden.Run, office.Corrections.Run, office.IndexOlder,
		func(ctx context.Context) error { return office.Archive.Run(ctx, s.temporal) },
		func(ctx context.Context) error { return office.Retention.Run(ctx, s.temporal) },
		func(ctx context.Context) error { return office.Labels.Run(ctx, s.temporal) },
		func(ctx context.Context) error { return office.Watch(ctx, s.resumeRing2) })
	if err := office.Warden.Start(ctx); err != nil {
		return err
	}
	return office.Retention.Load(ctx)
}

func (s *station) resumeRing2(ctx context.Context) error {
	resumed, err := s.keeper.Resume(ctx)
	if resumed {
		s.api.Pending.Ring()
	}
	return err
}
