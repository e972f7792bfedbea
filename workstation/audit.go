package workstation

import (
	"cmp"
	"context"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/settings"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/auditapi"
)

const (
	sevenYearsInDays = 2557
	// A lock cannot be shortened, so a slip of the finger must not set one for ever.
	mostRetentionDays = 36525
)

// AuditConfig is the section [audit] of the settings. docs/reference/audit.md describes each key.
type AuditConfig struct {
	// Archive defaults to the folder audit-archive in the data folder.
	Archive         objectstore.Config `toml:"archive"`
	RetentionDays   int                `toml:"retention_days"`
	CheckpointEvery time.Duration      `toml:"checkpoint_every"`
	// ExternalSubtypes are those that other systems may give their events.
	ExternalSubtypes []rings.Code `toml:"external_subtypes"`
}

func defaultAudit() AuditConfig {
	return AuditConfig{RetentionDays: sevenYearsInDays, CheckpointEvery: 30 * time.Second}
}

func (cfg Config) auditArchive() objectstore.Config {
	return cmp.Or(cfg.Audit.Archive, objectstore.Config{Folder: filepath.Join(cfg.DataDir, "audit-archive")})
}

func (s *station) assembleAudit(ctx context.Context) error {
	cfg := s.cfg.Audit
	if cfg.RetentionDays == 0 && cfg.CheckpointEvery == 0 {
		// A Config that was written as a literal, before there was this section.
		cfg.RetentionDays, cfg.CheckpointEvery = sevenYearsInDays, defaultAudit().CheckpointEvery
	}
	switch {
	case cfg.RetentionDays < 1 || cfg.RetentionDays > mostRetentionDays:
		return errSetting.About("audit.retention_days must be from 1 to 36525")
	case cfg.CheckpointEvery < 100*time.Millisecond:
		return errSetting.About("audit.checkpoint_every must be at least 100ms")
	}
	archive, err := trail.OpenArchive(s.cfg.auditArchive(), s.self.Tenant, time.Duration(cfg.RetentionDays)*24*time.Hour)
	if err != nil {
		return fault.Wrap(err, "open [audit.archive]")
	}
	log := &trail.Trail{
		Site: s.api.Site, Catalog: s.api.Catalog, Signer: s.api.Signer, Roots: s.roots, Archive: archive, Every: cfg.CheckpointEvery, Log: s.log,
	}
	s.api.Trail, s.loops = auditapi.Trail{Log: log, ExternalSubtypes: cfg.ExternalSubtypes}, append(s.loops, log.Run)
	log.Recover(ctx)

	values, err := settings.Values(s.cfg)
	if err != nil {
		return err
	}
	roles := map[rings.ID]rings.Code{}
	for _, account := range s.cfg.API.Accounts {
		roles[account.ID] = account.Role
	}
	key := s.secrets.Index.Derive("audited settings")
	s.keeper.NoteSettings = func(ctx context.Context, worker rings.ID, digests map[string][]byte) error {
		return log.NoteWorkerSettings(ctx, key, worker, digests)
	}
	return log.NoteSettings(ctx, key, values, roles)
}
