package workstation

import (
	"cmp"
	"context"

	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/setup/doctor"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/gauges"
)

func (s *station) assembleObserver(ctx context.Context) (err error) {
	if s.observer, err = observe.Open(ctx, s.cfg.Metrics, s.cfg.Traces, pki.RoleWorkstation, s.log); err != nil {
		return err
	}
	s.closers, s.loops, s.api.Health = append(s.closers, s.observer.Close), append(s.loops, s.observer.Run), s.observer.AddHealth
	collector := &gauges.Collector{
		Catalog: s.api.Catalog, Trail: s.api.Trail.Log, Archive: s.privacy.Archive, Devices: s.api.Devices, Hooks: s.api.Hooks,
		CertificateEnds: s.credentials.Expires(), Log: s.log,
	}
	s.observer.Registry.MustRegister(collector)
	// Not Ring 2 or the archives: while they are away, the clinic must still be able to capture and to view.
	s.observer.Needs("catalog", func(ctx context.Context) error {
		_, err := s.api.Catalog.LogSize(ctx)
		return err
	})
	s.observer.Needs("disk", func(context.Context) error {
		return cmp.Or(durable.CheckRoom(s.cfg.DataDir), durable.CheckRoom(s.cfg.ErasureLedger), durable.CheckRoom(s.cfg.Ring1.Folder))
	})
	s.observer.Needs("keyring", func(ctx context.Context) error { return doctor.TryKey(ctx, s.roots, s.self.Tenant, rings.Local) })
	s.observer.Needs("ring1", func(ctx context.Context) error {
		return doctor.TryStore(ctx, s.privacy.Archive.Local, s.self.Tenant, rings.Local)
	})
	s.observer.Needs("temporal", func(ctx context.Context) error { return doctor.TryTemporal(ctx, s.temporal) })
	return collector.Start(ctx)
}
