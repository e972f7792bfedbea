// Package releases takes a release from its order to Ring 3: it has the cloud build it, holds it for a second
// person, and has the cloud publish it. It also lets approved services read the feature tables.
// The catalog holds each release's stage, so no workflow has to outlive a wait for a person.
package releases

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/temporal"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/releaserows"
)

const (
	sweepEvery = time.Minute
	retryPause = 2 * time.Second
)

// ErrCloud reports a step that no cloud worker finished.
var ErrCloud = fault.New("cloud_unavailable", "no cloud worker has finished the step",
	"check that ringfenced cloud runs and can reach Temporal, read its log, and try again")

// A Desk handles one tenant's releases.
type Desk struct {
	Site    audit.Source
	Catalog *catalog.Catalog
	Ring2   store.Store
	Keys    *keyring.Keyring
	// Temporal is not called before the workstation serves.
	Temporal func() client.Client
	// FlushNotices returns once Ring 2 knows of every withdrawal, merge and erasure so far.
	FlushNotices func(context.Context) error
	Notices      *notices.Sender
	// Work rings when a release has been ordered or approved, and Changed when the tables should be refreshed.
	Work, Changed task.Bell
	Log           *safelog.Logger

	catalog atomic.Pointer[catalogAddress]
}

// Run takes each release as far as it can go, one at a time, until ctx ends.
func (d *Desk) Run(ctx context.Context) error {
	for pause := time.Duration(0); d.Work.Wait(ctx, pause); {
		pending, err := d.Catalog.Releases.ToWorkOn(ctx)
		for _, release := range pending {
			err = errors.Join(err, d.advance(ctx, release))
		}
		if pause = sweepEvery; err != nil && ctx.Err() == nil {
			d.Log.Warn("a release will be started again", safelog.Err(err))
			pause = retryPause
		}
	}
	return nil
}

func (d *Desk) advance(ctx context.Context, release releaserows.Release) error {
	workflow := wire.DraftWorkflow
	order := wire.ReleaseOrder{
		Table: d.Catalog.Ref(rings.Features, release.Source), Release: d.Catalog.Ref(rings.Public, release.ID), Actor: release.Actor,
	}
	switch {
	case len(release.Plan) == 0:
		workflow = wire.ReleaseWorkflow
	case release.Stage == wire.StagePublishing:
		workflow, order.Approver, order.Digest = wire.PublishWorkflow, policy.Actor{Kind: policy.ActorUser, ID: release.Approver}, release.Digest
	default:
		order.Plan = release.Plan
	}
	var result wire.ReleaseResult
	err := d.inCloud(ctx, workflow, release.ID, order, &result)
	if refusal, ok := errors.AsType[*temporal.ApplicationError](err); ok && refusal.NonRetryable() {
		// A gate's refusal is final. Its type is its reason.
		err = result.Reason.UnmarshalText([]byte(refusal.Type()))
	}
	switch {
	case err != nil:
		return err
	case result.Stale:
		err = d.rebuild(ctx, release)
	case result.Digest != "":
		err = d.Catalog.Releases.AwaitApproval(ctx, release, result.Digest)
	default:
		err = d.Catalog.Releases.Finish(ctx, release.ID, result)
	}
	if errors.Is(err, releaserows.ErrNotAwaiting) {
		return nil // it was rejected meanwhile
	}
	return err
}

func (d *Desk) inCloud(ctx context.Context, workflow string, id rings.ID, order wire.ReleaseOrder, result any) error {
	if err := d.FlushNotices(ctx); err != nil {
		return err
	}
	last, err := d.Notices.LastEntry(ctx)
	if err != nil {
		return err
	}
	order.Workstation, order.Journaled, order.LastEntry = d.Site.Device, true, last
	if err := flow.Execute(ctx, d.Temporal(), wire.CloudQueue(d.Site.Tenant), workflow, id.String(), order, result); err != nil {
		return ErrCloud.Because(err)
	}
	return nil
}

func (d *Desk) rebuild(ctx context.Context, release releaserows.Release) error {
	defer d.Work.Ring()
	return d.Catalog.Releases.Rebuild(ctx, release, d.event(audit.TypeAction, "release_rebuild", d.Site.System(), release))
}

func (d *Desk) event(kind audit.Type, subtype rings.Code, actor policy.Actor, release releaserows.Release) audit.Event {
	event := d.Site.Event(kind, subtype, actor, d.Catalog.Ref(rings.Features, release.Source))
	event.To = d.Catalog.Ref(rings.Public, release.ID)
	return event
}
