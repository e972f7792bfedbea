package uplink

import (
	"context"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/imaging/dimse"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
)

const drainPoll = 100 * time.Millisecond

// Commit answers a scanner that wants to delete its own copies. Only the
// workstation can vouch for an instance, so it first waits for what was in the
// spool to get there.
func (u *Uplink) Commit(ctx context.Context, references []dimse.Reference, until time.Time) []dimse.Verdict {
	patience, cancel := context.WithDeadline(ctx, until)
	defer cancel()
	missing := dimse.CannotConfirm
	for asked := time.Now(); ; {
		if waiting, oldest := u.Spool.Backlog(); waiting == 0 || oldest.After(asked) {
			missing = dimse.NoSuchObject
			break
		}
		if !task.Sleep(patience, drainPoll) {
			break
		}
	}
	verdicts := make([]dimse.Verdict, 0, len(references))
	for batch := range slices.Chunk(references, wire.MaxBatch) {
		for _, holding := range u.holdings(ctx, patience, batch) {
			verdict := dimse.CannotConfirm
			switch holding {
			case wire.HoldingWhole:
				verdict = dimse.Committed
			case wire.HoldingOtherClass:
				verdict = dimse.ClassConflict
			case wire.HoldingNone:
				verdict = missing
			}
			verdicts = append(verdicts, verdict)
		}
	}
	return verdicts
}

// holdings asks once, and again while patience lasts. Without an answer, each holding is empty.
func (u *Uplink) holdings(ctx, patience context.Context, batch []dimse.Reference) []wire.Holding {
	instances := make([]wire.Instance, len(batch))
	for i, reference := range batch {
		instances[i] = wire.InstanceOf(reference.Class.Reveal(), reference.Instance.Reveal())
	}
	for pause := backoff(0); ; {
		holdings, err := Post[[]wire.Holding](ctx, u.Client, wire.HeldPath, instances)
		if err == nil && len(holdings) == len(batch) {
			return holdings
		}
		if u.after(patience, errNoAnswer.Because(err), &pause); patience.Err() != nil {
			return make([]wire.Holding, len(batch))
		}
	}
}
