// Package releaserows is the part of the catalog that holds the releases that were ordered, and where each stands.
package releaserows

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/internal/tables"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

// The states of a release.
const (
	StatePending   rings.Code = "pending"
	StatePublished rings.Code = "published"
	StateRefused   rings.Code = "refused"
)

// Tables are those of one tenant.
type Tables struct{ t tables.Tenant }

// New is called by the catalog.
func New(t tables.Tenant) Tables { return Tables{t} }

// A Release is one order to publish, and what came of it.
type Release struct {
	ID, Source rings.ID
	Actor      policy.Actor
	State      rings.Code
	Result     wire.ReleaseResult

	// The rest is for a release with a file. Digest names the draft that awaits approval, or had it.
	Plan     []byte
	Stage    rings.Code
	Digest   string
	Approver rings.ID
}

// ErrNotAwaiting reports a word on a draft that is not the one awaiting it.
var ErrNotAwaiting = fault.New("not_awaiting_approval", "the release is not awaiting approval, or the digest is not that of its current draft",
	"check its state with 'ringfence release list', then preview it again and copy the whole digest")

const selectReleases = `SELECT id, source, actor_kind, actor, state, result, plan, stage, digest, approver FROM releases WHERE tenant = ? `

func (r *Release) fields() []any {
	return []any{&r.ID, &r.Source, &r.Actor.Kind, &r.Actor.ID, &r.State, (*storedResult)(&r.Result), &r.Plan, &r.Stage, &r.Digest, &r.Approver}
}

type storedResult wire.ReleaseResult

func (r *storedResult) Scan(stored any) error {
	text, _ := stored.([]byte)
	return json.Unmarshal(text, r)
}

// Order adds the pending summary that event targets, with the event, and
// returns it. If one is pending, or one was published from Ring 2 as it stands,
// it returns that one and adds nothing.
func (c Tables) Order(ctx context.Context, event audit.Event) (Release, error) {
	return c.OrderPlan(ctx, event, nil)
}

// OrderPlan is [Tables.Order] for a release file. Only a pending release of the same file stands in for it.
func (c Tables) OrderPlan(ctx context.Context, event audit.Event, plan []byte) (Release, error) {
	var release Release
	err := c.t.DB.Write(ctx, func(tx database.Tx) error {
		var records int64
		if err := tx.QueryRow(`SELECT count(*) FROM captures WHERE tenant = ? AND state = 'ring2'`, c.t.ID).Scan(&records); err != nil {
			return err
		}
		err := tx.QueryRow(selectReleases+`AND plan = ? AND (state = 'pending' OR state = 'published' AND plan = '' AND records = ?)
			ORDER BY position DESC`, c.t.ID, string(plan), records).Scan(release.fields()...)
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		release = Release{ID: event.Target.ID, Source: rings.NewID(), Actor: event.Actor, State: StatePending, Plan: plan, Stage: wire.StageBuilding}
		if _, err := tx.Exec(`
			INSERT INTO releases (tenant, id, position, source, actor_kind, actor, records, state, result, plan)
			VALUES (?1, ?2, (SELECT count(*) FROM releases WHERE tenant = ?1), ?3, ?4, ?5, ?6, 'pending', ?7, ?8)`,
			c.t.ID, release.ID, release.Source, release.Actor.Kind, release.Actor.ID, records, []byte("{}"), string(plan)); err != nil {
			return err
		}
		return c.t.AppendEvents(tx, event)
	})
	return release, err
}

// AwaitApproval notes the draft that was built for a release.
func (c Tables) AwaitApproval(ctx context.Context, release Release, digest string) error {
	return c.advance(ctx, release, nil, `stage = ?, digest = ?`, wire.StageAwaiting, digest)
}

// Approve lets the draft be published, in the name of the event's actor.
func (c Tables) Approve(ctx context.Context, release Release, event audit.Event) error {
	return c.advance(ctx, release, []audit.Event{event}, `stage = ?, approver = ?`, wire.StagePublishing, event.Actor.ID)
}

// Reject ends a release for the event's reason.
func (c Tables) Reject(ctx context.Context, release Release, event audit.Event, why wire.Reason) error {
	result, err := json.Marshal(wire.ReleaseResult{Reason: why.Code, Why: why.Why, Next: why.Next})
	if err != nil {
		return err
	}
	return c.advance(ctx, release, []audit.Event{event}, `state = ?, result = ?`, StateRefused, result)
}

// Rebuild drops a draft and any approval of it.
func (c Tables) Rebuild(ctx context.Context, release Release, event audit.Event) error {
	return c.advance(ctx, release, []audit.Event{event}, `stage = ?, source = ?, digest = '', approver = NULL`, wire.StageBuilding, rings.NewID())
}

// advance changes a pending release if it still stands as it was read, and returns [ErrNotAwaiting] otherwise.
func (c Tables) advance(ctx context.Context, from Release, events []audit.Event, set string, values ...any) error {
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		changed, err := tx.Exec(`UPDATE releases SET `+set+` WHERE tenant = ? AND id = ? AND state = 'pending' AND stage = ? AND source = ?`,
			append(values, c.t.ID, from.ID, from.Stage, from.Source)...)
		if err != nil {
			return err
		}
		if changed == 0 {
			return ErrNotAwaiting
		}
		return c.t.AppendEvents(tx, events...)
	})
}

// Finish stores what the release gate decided.
func (c Tables) Finish(ctx context.Context, id rings.ID, result wire.ReleaseResult) error {
	text, err := json.Marshal(result)
	if err != nil {
		return err
	}
	state := StatePublished
	if result.Reason != "" {
		state = StateRefused
	}
	return c.t.DB.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`UPDATE releases SET state = ?, result = ? WHERE tenant = ? AND id = ? AND state = 'pending'`,
			state, text, c.t.ID, id)
		return err
	})
}

// Get returns one release.
func (c Tables) Get(ctx context.Context, id rings.ID) (Release, error) {
	return database.QueryOne(ctx, c.t.DB, (*Release).fields, selectReleases+`AND id = ?`, c.t.ID, id)
}

// List returns up to limit releases, the newest first. An empty state matches all.
func (c Tables) List(ctx context.Context, state rings.Code, limit int) ([]Release, error) {
	return database.Query(ctx, c.t.DB, (*Release).fields,
		selectReleases+`AND ? IN ('', state) ORDER BY position DESC LIMIT ?`, c.t.ID, state, limit)
}

// ToWorkOn returns the pending releases that do not wait for a person, the oldest first.
func (c Tables) ToWorkOn(ctx context.Context) ([]Release, error) {
	return database.Query(ctx, c.t.DB, (*Release).fields,
		selectReleases+`AND state = 'pending' AND stage != ? ORDER BY position`, c.t.ID, wire.StageAwaiting)
}
