package releases

import (
	"context"
	"errors"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/releaserows"
)

var (
	// ErrOwnRelease reports an approval by the account that gave the order.
	ErrOwnRelease = fault.New(policy.ReasonNoSecondPerson, "a release needs the approval of someone who did not order it",
		"ask another admin or an auditor")
	// ErrNoDraft reports a release with nothing to show.
	ErrNoDraft = fault.New("no_draft", "the release has no draft: it is not built yet, or a withdrawal, merge or erasure has made it out of date",
		"get the release to see where it stands; one that is pending is built again")

	errRejected    = fault.New("rejected", "it was rejected", "change the release file, and order it again")
	errNotApproved = fault.New(policy.ReasonNotApproved, "the files are not those that were approved", "order it again, and report this message")
	errCheck       = fault.New(policy.ReasonCheckFailed, "the output failed the independent privacy check", "report this message; it holds no patient data")
)

// Explain says why a release was refused.
func Explain(result wire.ReleaseResult) wire.Reason {
	if result.Why != "" {
		return wire.Reason{Code: result.Reason, Why: result.Why, Next: result.Next}
	}
	for _, err := range []error{ErrOwnRelease, errNotApproved, errCheck} {
		if fault.CodeOf(err) == result.Reason {
			return reasonOf(err)
		}
	}
	return gate.Explain(result.Reason)
}

func reasonOf(err error) wire.Reason {
	return wire.Reason{Code: fault.CodeOf(err), Why: fault.Describe(err), Next: fault.HintOf(err)}
}

// Approve lets the draft with digest be published.
func (d *Desk) Approve(ctx context.Context, actor policy.Actor, release releaserows.Release, digest string) error {
	event := d.event(audit.TypeAction, "release_approve", actor, release)
	switch {
	case actor.ID == release.Actor.ID:
		return d.Refuse(ctx, event, ErrOwnRelease)
	case release.State != releaserows.StatePending || release.Stage != wire.StageAwaiting || !sameDigest(release.Digest, digest):
		return d.Refuse(ctx, event, releaserows.ErrNotAwaiting)
	}
	defer d.Work.Ring()
	return d.Catalog.Releases.Approve(ctx, release, event)
}

// sameDigest takes a digest with or without its prefix and in either case, as other tools print hashes.
func sameDigest(draft, given string) bool {
	return strings.EqualFold(draft, given) || strings.EqualFold(draft, "sha256:"+given)
}

// Reject ends a release that has a file and is not yet approved. The one who ordered it may do so too.
func (d *Desk) Reject(ctx context.Context, actor policy.Actor, release releaserows.Release) error {
	event := d.event(audit.TypeAction, "release_reject", actor, release)
	if release.State != releaserows.StatePending || release.Stage == wire.StagePublishing || len(release.Plan) == 0 {
		return d.Refuse(ctx, event, releaserows.ErrNotAwaiting)
	}
	return d.Catalog.Releases.Reject(ctx, release, event, reasonOf(errRejected))
}

// Refuse audits event as refused, and returns why.
func (d *Desk) Refuse(ctx context.Context, event audit.Event, why error) error {
	if err := d.Catalog.Record(ctx, event.Stopped(policy.OutcomeRefused, fault.CodeOf(why))); err != nil {
		return err
	}
	return why
}

// Draft returns what a release would publish, or did. Review is empty for anyone but an approver.
func (d *Desk) Draft(ctx context.Context, actor policy.Actor, release releaserows.Release) (draft wire.Draft, err error) {
	if release.Digest == "" || release.State == releaserows.StateRefused {
		return draft, ErrNoDraft
	}
	err = d.read(ctx, d.event(audit.TypeView, "release_preview", actor, release), &draft)
	if errors.Is(err, store.ErrNotFound) {
		// A withdrawal or an erasure deletes the draft, but what is published stays.
		if release.State == releaserows.StatePublished {
			return d.Published(ctx, release)
		}
		if err = ErrNoDraft; release.Stage == wire.StageAwaiting {
			err = errors.Join(err, d.rebuild(ctx, release))
		}
	}
	if actor.ID == release.Actor.ID || !release.Approver.IsZero() && actor.ID != release.Approver {
		draft.Review = nil
	}
	return draft, err
}
