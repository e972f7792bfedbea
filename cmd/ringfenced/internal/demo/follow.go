package demo

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/cli"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

const pollEvery = 50 * time.Millisecond

var errInwardAllowed = fault.New("inward_allowed", "the gate let an inward move through", "report this; do not use this build")

// follow sets the pipeline going, waits for it, and gathers what happened.
func (d *demo) follow(ctx context.Context, admin *apiclient.Client) (*account, error) {
	story := &account{dir: d.Dir, tenant: d.access.Tenant, roles: &d.roles}
	source := "the input folder"
	if d.synthetic {
		source = "a synthetic clinic"
	}
	fmt.Fprintf(d.Out, "Ringfence is carrying %s through the four rings.\n", source)

	before, err := apiclient.JSON[wire.Status](ctx, admin, http.MethodGet, "/v1/status")
	if err != nil {
		return nil, err
	}
	if err := agree(ctx, admin); err != nil {
		return nil, err
	}
	if err := d.roles.startEdge(); err != nil {
		return nil, err
	}
	if err := d.awaitGate(ctx, admin, story); err != nil {
		return nil, err
	}
	gated, err := apiclient.JSON[wire.Status](ctx, admin, http.MethodGet, "/v1/status")
	if err != nil {
		return nil, err
	}
	if err := d.publish(ctx, admin, story, gated.Ring2 != before.Ring2); err != nil {
		return nil, err
	}
	if d.synthetic {
		if err := addCases(ctx, admin); err != nil {
			return nil, err
		}
		if story.inward, err = tryInwardMove(ctx, admin, story.release.Source); err != nil {
			return nil, err
		}
	}
	if story.stops, err = apiclient.JSON[[]wire.Stop](ctx, admin, http.MethodGet, "/v1/stops"); err != nil {
		return nil, err
	}
	story.status, err = apiclient.JSON[wire.Status](ctx, admin, http.MethodGet, "/v1/status")
	story.added = story.status.Ring1 - before.Ring1
	return story, err
}

// awaitGate returns when the edge has nothing left to send and the gate nothing left to decide.
func (d *demo) awaitGate(ctx context.Context, admin *apiclient.Client, story *account) error {
	bar := cli.Progress{Out: d.Out, Animate: d.Animate, Counts: "captures decided"}
	defer bar.Finish()
	for task.Sleep(ctx, pollEvery) {
		// The edge first: what it has handed over by then is in the counts that follow.
		devices, err := apiclient.JSON[[]wire.Device](ctx, admin, http.MethodGet, "/v1/devices")
		if err != nil {
			return err
		}
		status, err := apiclient.JSON[wire.Status](ctx, admin, http.MethodGet, "/v1/status")
		if err != nil {
			return err
		}
		if len(devices) == 0 {
			continue
		}
		story.edge = devices[0].Status
		// Until a scan ends, the files that it has captured still count as waiting.
		unsent := max(story.edge.Backlog, story.edge.Waiting-story.edge.Delivered)
		bar.Draw(status.Ring1-status.Pending, status.Ring1+unsent)
		if story.edge.Scanned && story.edge.Waiting+story.edge.Backlog+story.edge.Events+status.Pending == 0 {
			return nil
		}
	}
	return ctx.Err()
}

// tryInwardMove asks, as the administrator, for a Ring 2 table to be put back in Ring 1.
func tryInwardMove(ctx context.Context, admin *apiclient.Client, table rings.ID) (*wire.Reason, error) {
	_, err := admin.Do(ctx, http.MethodPost, "/v1/moves", wire.MoveRequest{Object: table, From: rings.Features, To: rings.Local})
	if err == nil {
		return nil, errInwardAllowed
	}
	if refusal, ok := errors.AsType[*apiclient.Refusal](err); ok && refusal.Status == http.StatusForbidden {
		return &wire.Reason{Code: refusal.Code, Why: refusal.Detail, Next: refusal.Next}, nil
	}
	return nil, err
}
