package trail

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

// catchUp brings into the log what only the archive has. A history that continues
// the log is taken as it is. Any other stays in the archive, and its events are appended.
func (t *Trail) catchUp(ctx context.Context) error {
	unknown, err := t.survey(ctx)
	if t.listed = err == nil; err != nil {
		return err
	}
	known, err := t.Catalog.OtherHistories(ctx)
	if err != nil {
		return err
	}
	// Continuing comes first, because any event that is appended rules it out.
	var others [][]span
	var recovered int64
	for _, last := range lastOnes(unknown) {
		if err == nil && !slices.Contains(known, last.name()) {
			var rest []span
			if rest, err = t.follow(ctx, leadingTo(last, unknown), &recovered); len(rest) > 0 {
				others = append(others, rest)
			}
		}
	}
	if recovered > 0 {
		t.Log.Warn("the audit log was shorter than its archive, as after a restore; the missing events are back", safelog.Int("events", recovered))
		event := t.Site.Event(audit.TypeAction, "audit_recovered", t.Site.System(), rings.Ref{})
		event.Payload.Count = recovered
		err = errors.Join(err, t.Catalog.Record(ctx, event))
	}
	for _, history := range others {
		if err == nil {
			err = t.takeIn(ctx, history)
		}
	}
	t.caughtUp = err == nil
	return err
}

// survey finds where shipping goes on, and returns the archive's segments that the log knows nothing of.
func (t *Trail) survey(ctx context.Context) (unknown []span, err error) {
	shipped, err := t.Catalog.Shipped(ctx, t.Archive.place)
	if err != nil {
		return nil, err
	}
	t.shipped.Store(shipped)
	// From one segment earlier, to see that this is still the archive that got them.
	before, err := t.Catalog.CheckpointUpTo(ctx, shipped-1)
	if err != nil {
		return nil, err
	}
	spans, err := t.list(ctx, before.Tree.Size)
	if err == nil && shipped > 0 && !slices.ContainsFunc(spans, func(s span) bool { return s.to.size == shipped }) {
		t.Log.Warn("the audit archive lacks what was shipped to it; shipping it all again")
		t.shipped.Store(0)
		spans, err = t.list(ctx, 0)
	}
	for _, s := range spans {
		own, err := t.isOwn(ctx, s.to)
		if err != nil {
			return nil, err
		}
		if !own {
			unknown = append(unknown, s)
		}
	}
	return unknown, err
}

// follow continues the log along chain as far as it can, and returns the rest.
func (t *Trail) follow(ctx context.Context, chain []span, recovered *int64) ([]span, error) {
	for i, s := range chain {
		segment, err := t.readSigned(ctx, s)
		if err == nil {
			var added int64
			added, err = t.Catalog.Continue(ctx, segment)
			*recovered += added
		}
		if errors.Is(err, catalog.ErrOtherHistory) || errors.Is(err, sealed.ErrDamaged) {
			return chain[i:], nil
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, nil
}

func (t *Trail) takeIn(ctx context.Context, history []span) error {
	name := history[len(history)-1].name()
	event := t.Site.Event(audit.TypeAction, "audit_other_history", t.Site.System(), rings.Ref{})
	// From the name, so that a later restore does not report the history again.
	hash := sha256.Sum256([]byte(name))
	event.ID, _ = rings.ParseID(hex.EncodeToString(hash[:16]))
	for _, s := range history {
		segment, err := t.readSigned(ctx, s)
		if errors.Is(err, sealed.ErrDamaged) {
			t.Log.Error("a segment of the audit archive is damaged", safelog.Int("first_event", s.from.size))
			event = event.Stopped(policy.OutcomeHeld, fault.CodeOf(err))
			continue
		}
		if err != nil {
			return err
		}
		added, err := t.Catalog.TakeIn(ctx, segment.Events)
		if event.Payload.Count += added; err != nil {
			return err
		}
	}
	t.Log.Warn("the audit archive holds another history; both are kept, and its events were appended to the log; see 'ringfence audit status'",
		safelog.Int("from_event", history[0].from.size), safelog.Int("events", event.Payload.Count))
	return t.Catalog.AddOtherHistory(ctx, name, event)
}

func (t *Trail) readSigned(ctx context.Context, s span) (audit.Segment, error) {
	segment, err := t.read(ctx, s)
	if err == nil && (spanOf(segment) != s || !t.Signer.Signed(segment.Checkpoint)) {
		return audit.Segment{}, sealed.ErrDamaged
	}
	return segment, err
}
