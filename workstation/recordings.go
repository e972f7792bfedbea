package workstation

import (
	"context"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
)

func (s *station) assembleRecordings(ctx context.Context) error {
	desk := &recordings.Desk{
		Config: s.cfg.Speech, Intake: s.intake, Consent: s.privacy.Consent, Corrections: s.privacy.Corrections, Account: s.api.Access.Standing, Ordered: task.NewBell(),
	}
	s.api.Recordings, s.loops = desk, append(s.loops, desk.Run, desk.Watch)
	return desk.OfferConsents(ctx)
}
