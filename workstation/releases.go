package workstation

import (
	"context"
	"slices"
	"time"

	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/releases"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/releaseapi"
)

// ReleasesConfig is the section [releases] of the settings.
type ReleasesConfig struct {
	// Summaries allows the release without a file, which needs no approval.
	Summaries bool `toml:"summaries"`
	// TableReaders are the accounts that may read the feature tables of Ring 2.
	TableReaders []rings.ID `toml:"table_readers"`
	// RefreshEvery is the longest that the feature tables go without a refresh.
	RefreshEvery time.Duration `toml:"refresh_every"`
}

func defaultReleases() ReleasesConfig {
	return ReleasesConfig{Summaries: true, RefreshEvery: time.Hour}
}

func (s *station) assembleReleases(context.Context) error {
	cfg := s.cfg.Releases
	if cfg.RefreshEvery < time.Second {
		return errSetting.About("releases.refresh_every must be at least a second")
	}
	desk := &releases.Desk{
		Site: s.api.Site, Catalog: s.api.Catalog, Ring2: s.keeper.Ring2.Store, Keys: s.roots, Log: s.log,
		Temporal:     func() client.Client { return s.temporal },
		FlushNotices: func(ctx context.Context) error { return s.flushNotices(ctx) },
		Notices:      s.privacy.Notices,
		Work:         task.NewBell(), Changed: task.NewBell(),
	}
	s.privacy.Notices.Sent = desk.Changed.Ring
	s.api.Publishing = releaseapi.Publishing{Desk: desk, Summaries: cfg.Summaries, TableReaders: slices.Clone(cfg.TableReaders)}
	s.loops = append(s.loops, desk.Run, func(ctx context.Context) error { return desk.KeepFresh(ctx, cfg.RefreshEvery) })
	return nil
}
