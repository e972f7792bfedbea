package workstation

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/postgres"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

var errBackupFolder = fault.New("backup_folder", "the backup's folder lies inside what it would copy, or is that of the keys too",
	"name a folder elsewhere, best on another disk, and another one for the keys")

var errNoPlace = fault.New("backup_place", "no folder is named, and the settings have no [backup.data]", "name the backup's folder")

// catalogPlace gives each workstation a schema of its own, unless the settings name one.
func (cfg Config) catalogPlace(self audit.Source) catalog.Place {
	place := catalog.Place{File: filepath.Join(cfg.DataDir, "catalog.db"), Server: cfg.Catalog.Postgres}
	if place.Server != (postgres.Config{}) {
		place.Server.Schema = cmp.Or(place.Server.Schema, "ringfence_"+self.Device.String())
	}
	return place
}

// state says where a workstation keeps what a backup needs, apart from its stores.
func (cfg Config) state(self audit.Source) backup.Site {
	site := backup.Site{
		Ring1Folder: cfg.Ring1.Folder,
		Source:      self, Dir: cfg.DataDir, Ledger: cfg.ledger(), Catalog: cfg.catalogPlace(self),
		KeyFiles: map[string]string{
			backup.KeyringFile: cfg.Keyring.File, backup.SiteKeysFile: cfg.SiteKeysFile, "ca-key.sealed": cfg.AuthorityKeyFile,
			"ca.pem": cfg.TLS.CA, "cert.pem": cfg.TLS.Certificate, "key.pem": cfg.TLS.Key,
		},
	}
	if archive := cfg.auditArchive(); archive.Folder != "" {
		site.AuditArchive = trail.FolderOf(archive.Folder, self.Tenant)
	}
	return site
}

func (cfg Config) ledger() string {
	return cmp.Or(cfg.ErasureLedger, filepath.Join(cfg.DataDir, "erasures"))
}

// openState takes the workstation's identity from its certificate, or if that is lost, from ifLost.
func (cfg Config) openState(ifLost audit.Source) (site backup.Site, err error) {
	if cfg.DataDir == "" {
		return site, errSetting.About("data_dir is not set")
	}
	_, self, err := cfg.TLS.LoadAs(pki.RoleWorkstation)
	switch {
	case err == nil:
		site = cfg.state(audit.Source{Tenant: self.Tenant, Device: self.ID})
	case errors.Is(err, fs.ErrNotExist) && ifLost != audit.Source{}:
		site = cfg.state(ifLost)
	default:
		return site, err
	}
	if site.Ring1, err = objectstore.Open(cfg.Ring1); err != nil {
		return site, fault.Wrap(err, "open [ring1]")
	}
	if cfg.Ring2.Folder != "" {
		site.Ring2, err = objectstore.Open(cfg.Ring2)
	}
	return site, fault.Wrap(err, "open [ring2]")
}

// BackupOptions name the folders of a backup. docs/guides/backup.md describes it.
type BackupOptions struct {
	// Keys is optional. Without Data, both places are those of the section [backup].
	Data, Keys string
	// Replace lets [Restore] set an existing catalog aside.
	Replace bool
	// Objects has [Restore] put back lost Ring 1 objects alone, and Check has it change nothing. The workstation may be running then.
	Objects, Check bool
}

func (cfg Config) places(named BackupOptions) (data, keys backup.Place, err error) {
	if data, keys = (backup.Place{Folder: named.Data}), (backup.Place{Folder: named.Keys}); named.Data == "" {
		data, keys = cfg.Backup.Data, cmp.Or(keys, cfg.Backup.Keys)
	}
	if data == (backup.Place{}) {
		err = errNoPlace
	}
	return data, keys, err
}

func (cfg Config) checkApart(data, keys string) error {
	inside := func(dir, other string) bool { return dir != "" && other != "" && durable.Inside(dir, other) }
	for _, own := range []string{cfg.DataDir, cfg.Ring1.Folder, cfg.Ring2.Folder, cfg.ErasureLedger} {
		if inside(data, own) || inside(keys, own) || inside(data, keys) || inside(keys, data) {
			return errBackupFolder
		}
	}
	return nil
}

// Backup copies a workstation, which may be running, to new folders or onto an earlier backup.
func Backup(ctx context.Context, cfg Config, to BackupOptions) (backup.Taken, error) {
	data, keys, err := cfg.places(to)
	if err = cmp.Or(err, cfg.checkApart(data.Folder, keys.Folder)); err != nil {
		return backup.Taken{}, err
	}
	site, err := cfg.openState(audit.Source{})
	if err != nil {
		return backup.Taken{}, err
	}
	return site.Take(ctx, data, keys)
}

// Restore checks a backup against its hashes, and then puts it back.
func Restore(ctx context.Context, cfg Config, from BackupOptions) (done backup.Restored, err error) {
	data, keys, err := cfg.places(from)
	if err != nil {
		return done, err
	}
	if from.Objects {
		keys = backup.Place{}
	}
	checked, err := backup.Open(ctx, data, keys)
	if err != nil {
		return done, err
	}
	var site backup.Site
	if !from.Check {
		site, err = cfg.openState(checked.Source())
	}
	switch {
	case err != nil || from.Check:
	case from.Objects:
		done, err = site.RestoreObjects(ctx, checked)
	default:
		done, err = site.Restore(ctx, checked, from.Replace)
	}
	done.Taken = checked.Taken()
	return done, err
}

// MoveCatalog takes a stopped workstation's catalog from SQLite to the PostgreSQL server of cfg, or back.
func MoveCatalog(ctx context.Context, cfg Config, toPostgres bool) (backup.Moved, error) {
	site, err := cfg.openState(audit.Source{})
	if err != nil {
		return backup.Moved{}, err
	}
	return site.Move(ctx, toPostgres)
}
