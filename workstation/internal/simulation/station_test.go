package simulation

import (
	"cmp"
	"context"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

// A station is one life of the workstation, put together as workstation.Run does it, without the servers.
type station struct {
	*privacy.Office
	*intake.Intake
	state    backup.State
	keeper   *gate.Keeper
	trail    *trail.Trail
	access   *access.Control
	schedule *backup.Schedule
}

func (w *world) path(names ...string) string {
	return filepath.Join(append([]string{w.dir}, names...)...)
}

func (w *world) folder(names ...string) store.Store {
	// Opening it tries a write, which is not one of the steps to be failed.
	durable.Interfere = nil
	defer func() { durable.Interfere = w.saboteur.step }()
	return Must(store.OpenFolder(w.path(names...)))
}

// site is on the machine. Ring 2, the archive and the backups are elsewhere.
func (w *world) site() backup.Site {
	data := w.path("machine", "data")
	return backup.Site{
		Source: w.source, Dir: data, Ledger: filepath.Join(data, "erasures"), Catalog: catalog.Place{File: filepath.Join(data, "catalog.db")},
		Ring1: watched{Store: w.folder("machine", "store"), saboteur: &w.saboteur}, Ring1Folder: w.path("machine", "store"),
		AuditArchive: trail.FolderOf(filepath.Join(data, "audit"), w.source.Tenant),
	}
}

func (w *world) scheduled() backup.Config {
	return backup.Config{Data: backup.Place{Folder: w.path("backup")}, Keys: backup.Place{Folder: w.path("keys")}}
}

func (w *world) start(ctx context.Context) (s *station, err error) {
	site, log := w.site(), safelog.Discard()
	s = &station{schedule: &backup.Schedule{Site: site, Config: w.scheduled(), Log: log}}
	Must(0, os.MkdirAll(site.Dir, 0o700))
	if s.state, err = site.OpenState(ctx, w.roots); err != nil {
		return nil, err
	}
	rows := s.state.Catalog
	registry := &patients.Registry{Site: w.source, Catalog: rows, Keys: s.state.Keys, Index: w.index}
	ring2 := policy.Destination{Name: destinations.Ring2, Keys: w.roots, Store: watched{Store: w.folder("ring2"), saboteur: &w.saboteur, isAway: &w.ring2IsAway}}
	outside := policy.Destination{Name: archiveName, Outside: true, Store: watched{Store: w.folder("archive"), saboteur: &w.saboteur, deleting: w.mayDelete,
		writing: func(ref rings.Ref) bool { return w.seeExport(ctx, rows, ref) }}}
	s.Office = privacy.New(privacy.Config{
		Patients: registry, Ring1: site.Ring1, Retention: officetest.DueAtOnce(), Ledger: site.Ledger, DataDir: site.Dir, BackUp: s.schedule.Step, Signer: w.signer, Log: log,
		Places: []destinations.Place{destinations.PlaceOf(ring2, objectstore.Config{Folder: "."}), destinations.PlaceOf(outside, objectstore.Config{Folder: "."})},
	})
	board := &devices.Board{Site: w.source, Catalog: rows, Doubt: s.Warden.Admit}
	s.Intake = &intake.Intake{Site: w.source, Catalog: rows, Patients: registry, Devices: board, Objects: s.Archive.Everywhere(), Secret: w.secret, Index: w.index, Log: log}
	s.keeper = &gate.Keeper{
		Site: w.source, Catalog: rows, Patients: registry, Ring1: s.Objects, Rules: w.rules,
		Ring2: ring2, Editions: s.Editions, Destinations: s.Destinations, Announce: s.Notices.Flush, Log: log,
	}
	segments := Must(trail.OpenArchive(objectstore.Config{Folder: filepath.Join(site.Dir, "audit")}, w.source.Tenant, time.Hour))
	s.trail = &trail.Trail{Site: w.source, Catalog: rows, Signer: w.signer, Roots: w.roots, Archive: segments, Every: time.Hour, Log: log}
	s.trail.Recover(ctx)
	err = rows.Record(ctx, w.source.Event(audit.TypeAction, "started", w.source.System(), rings.Ref{}))
	if err == nil {
		err = s.Warden.Start(ctx)
	}
	if err == nil {
		s.access, err = access.Open(ctx, access.Config{}, nil, registry, log)
	}
	if err == nil {
		s.Warden.Reload = func(ctx context.Context) error { return cmp.Or(s.access.Reload(ctx), board.Load(ctx)) }
		err = cmp.Or(board.Load(ctx), site.NoteRunning())
	}
	if err != nil {
		return nil, errors.Join(err, s.state.Close())
	}
	return s, nil
}

// settle does what the workstation's loops and workflows would, until nothing is pending.
func (s *station) settle(ctx context.Context) error {
	if err := s.Warden.Tend(ctx); err != nil {
		return err
	}
	if err := s.Archive.Resume(ctx); err != nil {
		return err
	}
	for busy := true; busy; {
		series, err := s.Catalog.PendingSeries(ctx, 100)
		places, placesErr := s.Catalog.PendingDestinations(ctx)
		err = cmp.Or(err, placesErr)
		for _, id := range series {
			if err == nil {
				_, err = s.keeper.GateBatch(ctx, id)
			}
		}
		for _, name := range places {
			if err == nil {
				_, err = s.Archive.SendBatch(ctx, name)
			}
		}
		if busy = len(series)+len(places) > 0; err != nil {
			return err
		}
	}
	for _, step := range []func(context.Context) error{s.Corrections.Sweep, func(ctx context.Context) error { return s.Eraser.Sweep(ctx, true) }, s.TellRing2, s.Warden.Tend} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

// ship has the audit log signed and archived, as at a stop.
func (s *station) ship(ctx context.Context) error {
	stopped, stop := context.WithCancel(ctx)
	stop()
	return s.trail.Run(stopped)
}
