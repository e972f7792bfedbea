package releases

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/releaserows"
)

const (
	// A page is drawn without its link to the catalog rather than wait longer for the cloud.
	addressWaits = 3 * time.Second
	addressLasts = time.Minute
)

// ErrNotPublished reports a release with no files in Ring 3.
var ErrNotPublished = fault.New("not_published", "the release has no published files", "get the release to see where it stands; a summary's figures come with it")

type catalogAddress struct {
	url   string
	asked time.Time
}

func (d *Desk) show(ctx context.Context, release rings.Ref, patience time.Duration) (shown wire.Published, err error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	err = flow.Execute(ctx, d.Temporal(), wire.CloudQueue(d.Site.Tenant), wire.ShowWorkflow, rings.NewID().String(), wire.ReleaseOrder{Release: release}, &shown)
	if err != nil {
		return shown, ErrCloud.Because(err)
	}
	return shown, nil
}

// CatalogURL returns the public catalog's address as a cloud worker last gave it, or "".
func (d *Desk) CatalogURL(ctx context.Context) string {
	known := cmp.Or(d.catalog.Load(), &catalogAddress{})
	if time.Since(known.asked) > addressLasts && d.Temporal != nil {
		shown, _ := d.show(ctx, rings.Ref{}, addressWaits)
		known = &catalogAddress{cmp.Or(shown.CatalogURL, known.url), time.Now()}
		d.catalog.Store(known)
	}
	return known.url
}

// Published returns the first rows and the report of a release as they are in Ring 3.
func (d *Desk) Published(ctx context.Context, release releaserows.Release) (wire.Draft, error) {
	if release.State != releaserows.StatePublished || len(release.Plan) == 0 {
		return wire.Draft{}, ErrNotPublished
	}
	shown, err := d.show(ctx, d.Catalog.Ref(rings.Public, release.ID), readerWaits)
	if err == nil && shown.Report == nil {
		err = ErrNotPublished
	}
	return shown.Draft, err
}

// Try has the cloud build and check a release file as an order would, and returns what came of it. Nothing is kept.
func (d *Desk) Try(ctx context.Context, actor policy.Actor, file []byte) (trial wire.Trial, err error) {
	release := releaserows.Release{ID: rings.NewID(), Source: rings.NewID()}
	event := d.event(audit.TypeView, "release_trial", actor, release)
	ctx, cancel := context.WithTimeout(ctx, readerWaits)
	defer cancel()
	var result wire.ReleaseResult
	if err := d.inCloud(ctx, wire.DraftWorkflow, release.ID, wire.ReleaseOrder{Table: event.Target, Release: event.To, Actor: actor, Plan: file}, &result); err != nil {
		return trial, err
	}
	if result.Reason != "" {
		return wire.Trial{Reason: new(Explain(result))}, nil
	}
	var draft wire.Draft
	if err = d.read(ctx, event, &draft); errors.Is(err, store.ErrNotFound) {
		return trial, ErrNoDraft
	}
	draft.Preview.Digest = ""
	return wire.Trial{Preview: &draft.Preview}, errors.Join(err, d.Ring2.Delete(context.WithoutCancel(ctx), event.Target))
}
