package operations

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

func TestALostWorkstationComesBackFromABackup(t *testing.T) {
	t.Parallel()
	c, safe := NewClinic(t), t.TempDir()
	o, admin := NewOfficer(t, c.Contact), c.As(t, wire.RoleAdmin)
	station, edge := c.Start(pki.RoleWorkstation), c.Start(pki.RoleEdge)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	edge.Stop()
	data, keys := filepath.Join(safe, "data"), filepath.Join(safe, "keys")
	c.Operate(1, "backup", c.Path("workstation", "data", "inside")).WantOutput("lies inside")
	c.Operate(0, "backup", data, "--keys", keys).WantOutput("Captures: 8")
	c.Operate(1, "backup", safe).WantOutput("not this workstation's backup")
	o.Await("backup_with_keys", "audit", "list")
	for path, content := range FilesUnder(safe) {
		if bytes.Contains(content, []byte(synthetic.NameMarker)) || strings.HasPrefix(path, data) && strings.Contains(filepath.Base(path), "key") {
			t.Errorf("the backup has %s", path)
		}
	}

	gone, _ := o.Find("SYNTHETIC-00001")
	kept, _ := o.Find("SYNTHETIC-00002")
	o.Expect(0, "Captures: 2", "", "patient", "erase", gone, "--yes")
	for path := range FilesUnder(c.Path("workstation", "store")) {
		Must(0, os.Remove(path))
	}
	c.Operate(1, "backup", filepath.Join(safe, "lacking")).WantOutput("Lost: ", "restore --objects")
	c.Operate(0, "restore", data, "--keys", keys, "--check").WantOutput("is intact")
	c.Operate(1, "restore", data, "--replace").WantOutput("is running")
	c.Operate(0, "restore", data, "--objects").WantOutput("Captures put back: 6")
	o.Expect(0, "Saved", "", "patient", "export", kept, filepath.Join(t.TempDir(), "kept.zip"))
	station.Kill()

	// All is lost but the settings and the passphrase. Ring 2 still knows of the erasure.
	for _, entry := range Must(os.ReadDir(c.Path("workstation"))) {
		if !slices.Contains([]string{"workstation.toml", "passphrase"}, entry.Name()) {
			Must(0, os.RemoveAll(c.Path("workstation", entry.Name())))
		}
	}
	c.Operate(1, "restore", data).WantOutput("--keys")
	c.Operate(1, "restore", keys).WantOutput("other half")
	c.Operate(0, "restore", data, "--keys", keys).WantOutput("Captures put back: 8")
	AwaitStatus(c.Start(pki.RoleWorkstation), admin, wire.Status{Ring1: 6, Ring2: 6})
	o.Expect(1, "erased", "", "patient", "export", gone, filepath.Join(t.TempDir(), "gone.zip"))
	o.Expect(0, "Saved", "", "patient", "export", kept, filepath.Join(t.TempDir(), "kept.zip"))
	o.Await("backup_restored", "audit", "list")
	VerifiedLog(o, c.Access().AuditKey)
}

func TestASiteMovesToPostgreSQLAndBack(t *testing.T) {
	t.Parallel()
	c, server := NewClinic(t), pgtest.Start(t)
	o, admin, onSQLite := NewOfficer(t, c.Contact), c.As(t, wire.RoleAdmin), slices.Clone(c.Env)
	c.Start(pki.RoleEdge)
	var before []string
	// work adds two patients, and wants the log to begin with the very lines that it had.
	work := func(patients int) {
		WriteImages(c.Path("edge", "inbox"), patients, 2)
		station := c.Start(pki.RoleWorkstation)
		AwaitStatus(station, admin, wire.Status{Ring1: int64(2 * patients), Ring2: int64(2 * patients)})
		patient, _ := o.Find("SYNTHETIC-00001")
		o.Expect(0, "Saved", "", "patient", "export", patient, filepath.Join(t.TempDir(), "export.zip"))
		events := slices.DeleteFunc(strings.Split(string(VerifiedLog(o, c.Access().AuditKey)), "\n"), func(line string) bool { return !strings.Contains(line, `"event":`) })
		if len(events) <= len(before) || !slices.Equal(events[:len(before)], before) {
			t.Errorf("the log of %d events does not begin with the earlier %d", len(events), len(before))
		}
		before = events
		c.Operate(1, "move-catalog", "--to", "postgres").WantOutput("another Ringfence process")
		station.Kill()
	}
	work(4)
	c.Operate(2, "move-catalog", "--to", "mysql")
	c.Operate(1, "move-catalog", "--to", "postgres").WantOutput("name no PostgreSQL")
	c.UsePostgres(server.Config)
	c.Operate(1, "workstation").WantOutput("move-catalog --to postgres")
	c.Operate(0, "move-catalog", "--to", "postgres").WantOutput("unchanged", "replaced-")
	work(6)
	onServer := c.Env
	c.Env = onSQLite
	c.Operate(1, "workstation").WantOutput("move-catalog --to sqlite")
	c.Env = onServer
	c.Operate(0, "move-catalog", "--to", "sqlite").WantOutput("unchanged")
	c.Env = onSQLite
	work(8)
	c.Env = onServer
	c.Operate(1, "move-catalog", "--to", "postgres").WantOutput("holds another catalog")
}
