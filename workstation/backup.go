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
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

var errBackupFolder = fault.New("backup_folder", "the backup's folder lies inside what it would copy, or is that of the keys too",
	"name a folder elsewhere, best on another disk, and another one for the keys")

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
	return backup.Site{
		Source: self, Dir: cfg.DataDir, Ledger: cfg.ledger(), Catalog: cfg.catalogPlace(self),
		KeyFiles: map[string]string{
			backup.KeyringFile: cfg.Keyring.File, "site-keys.json": cfg.SiteKeysFile, "ca-key.sealed": cfg.AuthorityKeyFile,
			"ca.pem": cfg.TLS.CA, "cert.pem": cfg.TLS.Certificate, "key.pem": cfg.TLS.Key,
		},
	}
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
	// Keys is optional.
	Data, Keys string
	// Replace lets [Restore] set an existing catalog aside.
	Replace bool
	// Objects has [Restore] put back lost Ring 1 objects alone, and Check has it change nothing. The workstation may be running then.
	Objects, Check bool
}

// Backup copies a workstation, which may be running, to new folders.
func Backup(ctx context.Context, cfg Config, to BackupOptions) (backup.Taken, error) {
	for _, own := range []string{cfg.DataDir, cfg.Ring1.Folder, cfg.Ring2.Folder, cfg.ErasureLedger} {
		if own != "" && (durable.Inside(to.Data, own) || to.Keys != "" && (durable.Inside(to.Keys, own) || durable.Inside(to.Data, to.Keys))) {
			return backup.Taken{}, errBackupFolder
		}
	}
	site, err := cfg.openState(audit.Source{})
	if err != nil {
		return backup.Taken{}, err
	}
	return site.Take(ctx, to.Data, to.Keys)
}

// Restore checks a backup against its hashes, and then puts it back.
func Restore(ctx context.Context, cfg Config, from BackupOptions) (done backup.Restored, err error) {
	checked, err := backup.Open(ctx, from.Data, from.Keys)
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
