package main

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

// operate runs a command of ringfenced on the workstation's settings.
func (c *clinic) operate(exit int, args ...string) *process {
	c.t.Helper()
	return ringfenced(c.t, c.env, append(args, "--config", c.Settings(pki.RoleWorkstation))...).wantExit(exit)
}

func TestALostWorkstationComesBackFromABackup(t *testing.T) {
	t.Parallel()
	c, safe := newClinic(t), t.TempDir()
	o, admin := officer{t, build(t, "ringfence"), c.contact}, c.as(t, wire.RoleAdmin)
	station, edge := c.start(pki.RoleWorkstation), c.start(pki.RoleEdge)
	awaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	edge.stop()
	data, keys := filepath.Join(safe, "data"), filepath.Join(safe, "keys")
	c.operate(1, "backup", c.path("workstation", "data", "inside")).wantOutput("lies inside")
	c.operate(0, "backup", data, "--keys", keys).wantOutput("Captures: 8")
	c.operate(1, "backup", data).wantOutput("not empty")
	o.await("backup_with_keys", "audit", "list")
	for path, content := range filesUnder(safe) {
		if bytes.Contains(content, []byte(synthetic.NameMarker)) || strings.HasPrefix(path, data) && strings.Contains(filepath.Base(path), "key") {
			t.Errorf("the backup has %s", path)
		}
	}

	gone, _ := o.find("SYNTHETIC-00001")
	kept, _ := o.find("SYNTHETIC-00002")
	o.expect(0, "Captures: 2", "", "patient", "erase", gone, "--yes")
	for path := range filesUnder(c.path("workstation", "store")) {
		Must(0, os.Remove(path))
	}
	c.operate(1, "backup", filepath.Join(safe, "lacking")).wantOutput("Lost: ", "restore --objects")
	c.operate(0, "restore", data, "--keys", keys, "--check").wantOutput("is whole")
	c.operate(1, "restore", data, "--replace").wantOutput("is running")
	c.operate(0, "restore", data, "--objects").wantOutput("Captures put back: 6")
	o.expect(0, "Saved", "", "patient", "export", kept, filepath.Join(t.TempDir(), "kept.zip"))
	station.kill()

	// All is lost but the settings and the passphrase. Ring 2 still knows of the erasure.
	for _, entry := range Must(os.ReadDir(c.path("workstation"))) {
		if !slices.Contains([]string{"workstation.toml", "passphrase"}, entry.Name()) {
			Must(0, os.RemoveAll(c.path("workstation", entry.Name())))
		}
	}
	c.operate(1, "restore", data).wantOutput("--keys")
	c.operate(1, "restore", keys).wantOutput("other half")
	c.operate(0, "restore", data, "--keys", keys).wantOutput("Captures put back: 8")
	awaitStatus(c.start(pki.RoleWorkstation), admin, wire.Status{Ring1: 6, Ring2: 6})
	o.expect(1, "erased", "", "patient", "export", gone, filepath.Join(t.TempDir(), "gone.zip"))
	o.expect(0, "Saved", "", "patient", "export", kept, filepath.Join(t.TempDir(), "kept.zip"))
	o.await("backup_restored", "audit", "list")
	verifiedLog(o, Must(c.Access()).AuditKey)
}

func TestASiteMovesToPostgreSQLAndBack(t *testing.T) {
	t.Parallel()
	c, server := newClinic(t), pgtest.Start(t)
	o, admin, onSQLite := officer{t, build(t, "ringfence"), c.contact}, c.as(t, wire.RoleAdmin), slices.Clone(c.env)
	c.start(pki.RoleEdge)
	var before []string
	// work adds two patients, and wants the log to begin with the very lines that it had.
	work := func(patients int) {
		writeImages(c.path("edge", "inbox"), patients, 2)
		station := c.start(pki.RoleWorkstation)
		awaitStatus(station, admin, wire.Status{Ring1: int64(2 * patients), Ring2: int64(2 * patients)})
		patient, _ := o.find("SYNTHETIC-00001")
		o.expect(0, "Saved", "", "patient", "export", patient, filepath.Join(t.TempDir(), "export.zip"))
		events := slices.DeleteFunc(strings.Split(string(verifiedLog(o, Must(c.Access()).AuditKey)), "\n"), func(line string) bool { return !strings.Contains(line, `"event":`) })
		if len(events) <= len(before) || !slices.Equal(events[:len(before)], before) {
			t.Errorf("the log of %d events does not begin with the earlier %d", len(events), len(before))
		}
		before = events
		c.operate(1, "move-catalog", "--to", "postgres").wantOutput("another Ringfence process")
		station.kill()
	}
	work(4)
	c.operate(2, "move-catalog", "--to", "mysql")
	c.operate(1, "move-catalog", "--to", "postgres").wantOutput("name no PostgreSQL")
	c.usePostgres(server.Config)
	c.operate(1, "workstation").wantOutput("move-catalog --to postgres")
	c.operate(0, "move-catalog", "--to", "postgres").wantOutput("unchanged", "replaced-")
	work(6)
	onServer := c.env
	c.env = onSQLite
	c.operate(1, "workstation").wantOutput("move-catalog --to sqlite")
	c.env = onServer
	c.operate(0, "move-catalog", "--to", "sqlite").wantOutput("unchanged")
	c.env = onSQLite
	work(8)
	c.env = onServer
	c.operate(1, "move-catalog", "--to", "postgres").wantOutput("holds another catalog")
}
