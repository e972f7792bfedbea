package catalog

import (
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/accountrows"
	"github.com/ringfence/ringfence/workstation/internal/storing/database"
)

func openAt(t testing.TB, place Place, tenant rings.ID) *Catalog {
	t.Helper()
	c, err := place.Open(t.Context(), tenant)
	if err != nil {
		t.Fatal(fault.Explain(err))
	}
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func (c *Catalog) try(t *testing.T, statement string, args ...any) error {
	return c.db.Write(t.Context(), func(tx database.Tx) error { _, err := tx.Exec(statement, args...); return err })
}

func (c *Catalog) lines(t *testing.T, query string, args ...any) []string {
	t.Helper()
	lines, err := database.Query(t.Context(), c.db, database.Column[string], query, args...)
	if err != nil {
		t.Fatal(fault.Explain(err))
	}
	return lines
}

func TestOnAServer(t *testing.T) {
	server := pgtest.Start(t)
	in := func(schema string) Place {
		place := Place{Server: server.Config}
		place.Server.Schema = schema
		return place
	}
	t.Run("the schemas agree", func(t *testing.T) { testSchemas(t, in("schemas")) })
	t.Run("rows are kept to their tenant", func(t *testing.T) { testTenants(t, in("tenants")) })
	t.Run("records only grow", func(t *testing.T) { testTriggers(t, in("triggers")) })
	t.Run("a copy is the same", func(t *testing.T) { testCopy(t, in("copy")) })

	t.Run("one process writes, also after a crash of the server", func(t *testing.T) {
		c := openAt(t, in("owned"), rings.NewID())
		server.Crash()
		if err := c.Record(t.Context(), c.sampleEvent()); !errors.Is(err, postgres.ErrUnreachable) {
			t.Errorf("with the server away: %v", err)
		}
		server.Resume()
		c.sampleCapture(t)
		if _, err := in("owned").Open(t.Context(), c.tenant); !errors.Is(err, database.ErrOwned) {
			t.Errorf("a second process: %v", err)
		}
		openAt(t, in("owned_by_another_workstation"), c.tenant)
		testenv.Eventually(t, "reads work again", func() bool {
			status, _ := c.Status(t.Context())
			return status.Ring1 == 1
		})
	})
}

const (
	sqliteSchema = `
		WITH t AS (SELECT name, sql FROM sqlite_schema WHERE type = 'table' AND name NOT IN ('goose_db_version', 'sqlite_sequence'))
		SELECT concat_ws(' ', t.name, c.name, CASE c.type WHEN 'TEXT' THEN 'text C' WHEN 'BLOB' THEN 'bytea' WHEN 'INTEGER' THEN 'bigint' END,
			iif(c."notnull", 'not null', NULL), replace(c.dflt_value, 'x''', '''\x')) FROM t, pragma_table_info(t.name) c
		UNION ALL SELECT concat_ws(' ', t.name, iif(i.origin = 'c', i.name, i.origin), iif(i."unique", 'unique', NULL), iif(i.partial, 'partial', NULL),
			(SELECT iif(count(*) = count(name), group_concat(name ORDER BY seqno), NULL) FROM pragma_index_info(i.name))) FROM t, pragma_index_list(t.name) i
		UNION ALL SELECT concat_ws(' ', t.name, group_concat(k."from" ORDER BY k.seq), 'refers to', k."table", iif(k.on_delete = 'CASCADE', 'cascade', NULL))
			FROM t, pragma_foreign_key_list(t.name) k GROUP BY t.name, k.id
		UNION ALL SELECT name || ' checks ' || ((length(sql) - length(replace(sql, 'CHECK (', ''))) / 7) FROM t
		UNION ALL SELECT name FROM sqlite_schema WHERE type = 'trigger' AND name NOT LIKE '%_no_replace'`
	postgresSchema = `
		WITH t AS (SELECT oid, relname FROM pg_class WHERE relnamespace = current_schema()::regnamespace AND relkind = 'r' AND relname != 'goose_db_version'),
		a AS (SELECT * FROM pg_attribute WHERE attrelid IN (SELECT oid FROM t) AND attnum > 0 AND NOT attisdropped)
		SELECT concat_ws(' ', relname, attname, atttypid::regtype, (SELECT collname FROM pg_collation WHERE oid = attcollation), CASE WHEN attnotnull THEN 'not null' END,
			(SELECT split_part(pg_get_expr(adbin, adrelid), '::', 1) FROM pg_attrdef WHERE (adrelid, adnum) = (attrelid, attnum)))
			FROM t JOIN a ON attrelid = t.oid WHERE attgenerated = ''
		UNION ALL SELECT concat_ws(' ', relname,
			coalesce((SELECT CASE contype WHEN 'p' THEN 'pk' ELSE 'u' END FROM pg_constraint WHERE conindid = indexrelid AND contype != 'f'), indexrelid::regclass::text),
			CASE WHEN indisunique THEN 'unique' END, CASE WHEN indpred IS NOT NULL THEN 'partial' END,
			(SELECT string_agg(attname, ',' ORDER BY n) FROM unnest(indkey::int2[]) WITH ORDINALITY k (number, n) JOIN a ON (attrelid, attnum) = (t.oid, number)
				HAVING bool_and(attgenerated = ''))) FROM t JOIN pg_index ON indrelid = t.oid
		UNION ALL SELECT concat_ws(' ', relname,
			(SELECT string_agg(attname, ',' ORDER BY n) FROM unnest(conkey) WITH ORDINALITY k (number, n) JOIN a ON (attrelid, attnum) = (t.oid, number)),
			'refers to', confrelid::regclass, CASE confdeltype WHEN 'c' THEN 'cascade' END) FROM t JOIN pg_constraint ON conrelid = t.oid AND contype = 'f'
		UNION ALL SELECT relname || ' checks ' || (SELECT count(*) FROM pg_constraint WHERE conrelid = t.oid AND contype = 'c') FROM t
		UNION ALL SELECT tgname::text FROM t JOIN pg_trigger ON tgrelid = t.oid WHERE NOT tgisinternal AND tgname != 'no_truncate' AND tgname NOT LIKE '%_in_order'`
)

func testSchemas(t *testing.T, place Place) {
	described := func(c *Catalog, query string) (lines []string) {
		for _, line := range c.lines(t, query) {
			lines = append(lines, strings.ToLower(line))
		}
		return lines
	}
	onServer := openAt(t, place, rings.NewID())
	file := described(openAt(t, Place{File: filepath.Join(t.TempDir(), "catalog.db")}, rings.NewID()), sqliteSchema)
	server := described(onServer, postgresSchema)
	for _, line := range slices.Concat(file, server) {
		if inFile, inServer := slices.Contains(file, line), slices.Contains(server, line); inFile != inServer {
			t.Errorf("%q: SQLite %v, PostgreSQL %v", line, inFile, inServer)
		}
	}
	unguarded := onServer.lines(t, `SELECT relname::text FROM pg_class c WHERE relnamespace = current_schema()::regnamespace AND relkind = 'r'
		AND NOT (relrowsecurity AND relforcerowsecurity AND EXISTS (SELECT 1 FROM pg_trigger WHERE tgrelid = c.oid AND tgname = 'no_truncate'))`)
	if len(file) < 200 || !slices.Equal(unguarded, []string{"goose_db_version"}) {
		t.Errorf("%d facts were compared; without keep_to_tenant are %v", len(file), unguarded)
	}
}

// This needs no server, so a migration that is added for one database alone fails on every machine.
func TestBothDatabasesHaveTheLatestMigration(t *testing.T) {
	latest := func(folder string) string {
		names, _ := fs.Glob(migrations, folder+"/*.sql")
		number, _, _ := strings.Cut(filepath.Base(slices.Max(names)), "_")
		return number
	}
	if file, server := latest("migrations"), latest("postgres"); file != server {
		t.Errorf("SQLite is at %s and PostgreSQL at %s", file, server)
	}
}

func testTenants(t *testing.T, place Place) {
	mine, theirs := openAt(t, place, rings.NewID()), openAt(t, place, rings.NewID())
	own, other := mine.sampleCapture(t), theirs.sampleCapture(t)
	// None of these names the tenant.
	if got := mine.lines(t, `SELECT id FROM captures`); !slices.Equal(got, []string{own.ID.String()}) {
		t.Errorf("it reads %v", got)
	}
	if err := mine.try(t, `DELETE FROM captures`); err != nil || !slices.Contains(theirs.lines(t, `SELECT id FROM captures`), other.ID.String()) {
		t.Errorf("it deleted the other's row: %v", err)
	}
	for _, statement := range []string{`INSERT INTO devices (tenant, id) VALUES (?, 'planted')`, `UPDATE patients SET tenant = ?`} {
		if err := mine.try(t, statement, theirs.tenant); fault.CodeOf(err) != "postgres_denied" {
			t.Errorf("%s: %v", statement, err)
		}
	}
	if err := mine.try(t, `UPDATE patients SET erased = CAST(? AS bigint)`, "CANARY"); err == nil || strings.Contains(fault.Explain(err)+err.Error(), "CANARY") {
		t.Errorf("a bad value gave %v", err)
	}
}

func testTriggers(t *testing.T, place Place) {
	c := openAt(t, place, rings.NewID())
	event := c.sampleEvent()
	if err := errors.Join(c.Record(t.Context(), event), c.try(t, `INSERT INTO audit_checkpoints VALUES (?, 1, x'', '')`, c.tenant)); err != nil {
		t.Fatal(err)
	}
	statements := []string{
		`INSERT INTO audit_events (tenant, position, id, event) SELECT tenant, -1, 'earlier', event FROM audit_events`,
		`INSERT INTO audit_checkpoints SELECT tenant, 0, tree, note FROM audit_checkpoints`,
		`INSERT INTO consents SELECT * FROM consents ON CONFLICT (tenant, id) DO UPDATE SET status = 'granted'`,
		`UPDATE trace_parts SET tenant = tenant`, `UPDATE declarations SET tenant = tenant`, `TRUNCATE devices`,
	}
	for _, table := range []string{"audit_events", "audit_checkpoints", "traces", "consents", "consent_texts"} {
		statements = append(statements, `UPDATE `+table+` SET tenant = tenant`, `DELETE FROM `+table, `TRUNCATE `+table+` CASCADE`)
	}
	for _, statement := range statements {
		if err := c.try(t, statement); err == nil || err.Error() != "a database operation failed (SQLSTATE 23001)" {
			t.Errorf("%s: want a trigger's refusal, got %v", statement, err)
		}
	}
	events := make([]audit.Event, 500)
	for i := range events {
		events[i] = c.sampleEvent()
	}
	if err := errors.Join(c.Record(t.Context(), events...), c.try(t, `ANALYZE audit_events`)); err != nil {
		t.Fatal(err)
	}
	for _, filter := range []audit.Filter{{Target: event.ID}, {Patient: event.ID}, {Represented: event.ID}} {
		query, id := eventQuery(filter, forwards)
		if plan := strings.Join(c.lines(t, `EXPLAIN `+query+` ORDER BY position`, c.tenant, 0, id), "\n"); !strings.Contains(plan, "audit_by_") {
			t.Errorf("the plan is\n%s", plan)
		}
	}
}

func testCopy(t *testing.T, place Place) {
	ctx, dir, tenant := t.Context(), t.TempDir(), rings.NewID()
	first := openAt(t, Place{File: filepath.Join(dir, "first.db")}, tenant)
	openAt(t, Place{File: filepath.Join(dir, "first.db")}, rings.NewID()).sampleCapture(t)
	for range 70 {
		capture, event := first.sampleCapture(t), first.sampleEvent()
		if err := first.Accounts.AddCare(ctx, accountrows.Care{ID: capture.ID, Account: capture.ID, Patient: capture.Patient}, event); err != nil {
			t.Fatal(err)
		}
	}
	there, err := first.CopyTo(ctx, place)
	again, againErr := first.CopyTo(ctx, place)
	if err != nil || againErr != nil || there != 6*70 || again != there {
		t.Fatalf("%d rows, then %d: %v, %v", there, again, err, againErr)
	}
	onServer, last := openAt(t, place, tenant), Place{File: filepath.Join(dir, "last.db")}
	if _, err := onServer.CopyTo(ctx, last); err != nil {
		t.Fatal(err)
	}
	const events = `SELECT event FROM audit_events ORDER BY position`
	back := openAt(t, last, tenant)
	if want := first.lines(t, events); !slices.Equal(onServer.lines(t, events), want) || !slices.Equal(back.lines(t, events), want) ||
		len(back.lines(t, `SELECT c.id FROM captures c JOIN care r ON r.id = c.id WHERE sop_class IS NULL AND r.reason = x''`)) != 70 {
		t.Error("something changed on the way")
	}
	back.sampleCapture(t)
	if _, err := onServer.CopyTo(ctx, last); !errors.Is(err, database.ErrNotEmpty) {
		t.Errorf("onto other rows: %v", err)
	}
}
