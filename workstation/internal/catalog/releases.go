package catalog

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/database"
)

// A Release is one order to publish, and what came of it.
type Release struct {
	ID, Source rings.ID
	Actor      policy.Actor
	State      rings.Code
	Result     wire.ReleaseResult
}

const selectReleases = `SELECT id, source, actor_kind, actor, state, result FROM releases WHERE tenant = ? `

func (r *Release) fields() []any {
	return []any{&r.ID, &r.Source, &r.Actor.Kind, &r.Actor.ID, &r.State, (*storedResult)(&r.Result)}
}

type storedResult wire.ReleaseResult

func (r *storedResult) Scan(stored any) error {
	text, _ := stored.([]byte)
	return json.Unmarshal(text, r)
}

// OrderRelease adds the pending release that event targets, with the event, and
// returns it. If one is pending, or one was published from Ring 2 as it stands,
// it returns that one and adds nothing.
func (c *Catalog) OrderRelease(ctx context.Context, event audit.Event) (Release, error) {
	var release Release
	err := c.db.Write(ctx, func(tx database.Tx) error {
		var records int64
		if err := tx.QueryRow(`SELECT count(*) FROM captures WHERE tenant = ? AND state = 'ring2'`, c.tenant).Scan(&records); err != nil {
			return err
		}
		err := tx.QueryRow(selectReleases+`AND (state = 'pending' OR state = 'published' AND records = ?) ORDER BY position DESC`,
			c.tenant, records).Scan(release.fields()...)
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		release = Release{ID: event.Target.ID, Source: rings.NewID(), Actor: event.Actor, State: StatePending}
		if _, err := tx.Exec(`
			INSERT INTO releases (tenant, id, position, source, actor_kind, actor, records, state, result)
			VALUES (?1, ?2, (SELECT count(*) FROM releases WHERE tenant = ?1), ?3, ?4, ?5, ?6, 'pending', ?7)`,
			c.tenant, release.ID, release.Source, release.Actor.Kind, release.Actor.ID, records, []byte("{}")); err != nil {
			return err
		}
		return c.appendEvents(tx, event)
	})
	return release, err
}

// FinishRelease stores what the release gate decided.
func (c *Catalog) FinishRelease(ctx context.Context, id rings.ID, result wire.ReleaseResult) error {
	text, err := json.Marshal(result)
	if err != nil {
		return err
	}
	state := StatePublished
	if result.Reason != "" {
		state = StateRefused
	}
	return c.db.Write(ctx, func(tx database.Tx) error {
		_, err := tx.Exec(`UPDATE releases SET state = ?, result = ? WHERE tenant = ? AND id = ? AND state = 'pending'`,
			state, text, c.tenant, id)
		return err
	})
}

// Release returns one release.
func (c *Catalog) Release(ctx context.Context, id rings.ID) (Release, error) {
	return database.QueryOne(ctx, c.db, (*Release).fields, selectReleases+`AND id = ?`, c.tenant, id)
}

// Releases returns up to limit releases, the newest first. An empty state matches all.
func (c *Catalog) Releases(ctx context.Context, state rings.Code, limit int) ([]Release, error) {
	return database.Query(ctx, c.db, (*Release).fields,
		selectReleases+`AND ? IN ('', state) ORDER BY position DESC LIMIT ?`, c.tenant, state, limit)
}
