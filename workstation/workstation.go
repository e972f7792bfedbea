// Package workstation is the role at the centre of a clinic. It takes sealed
// captures from edges, keeps them in Ring 1 under a key for each patient, and
// runs the gate that writes de-identified records to Ring 2.
//
// Start with [LoadConfig] and [Run]. Importing it links the Temporal server.
package workstation

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"slices"

	"go.temporal.io/sdk/client"
	"go.temporal.io/sdk/worker"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/sitekeys"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/privacy"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/receiving/arrivals"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/receiving/intake"
	"github.com/ringfence/ringfence/workstation/internal/serving/api"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
)

// station holds the parts of a running workstation.
type station struct {
	cfg         Config
	log         *safelog.Logger
	credentials *pki.Credentials
	self        pki.Identity
	roots       *keyring.Keyring
	secrets     sitekeys.Keys
	state       backup.Site
	// backUp is nil without a scheduled backup.
	backUp func(context.Context) error
	// isNew says that the catalog was empty at the start.
	isNew bool

	patients *patients.Registry
	privacy  *privacy.Office
	observer *observe.Observer
	intake   *intake.Intake
	keeper   *gate.Keeper
	api      *api.Server
	// flushNotices returns once Ring 2 knows of every withdrawal, merge and erasure so far.
	flushNotices func(context.Context) error

	// temporal is set once the servers run, before any of loops starts.
	temporal client.Client
	// loops run until the stop, and registrations add workflows to the workstation's worker.
	loops         []func(context.Context) error
	registrations []func(worker.Registry)
	closers       []func() error
}

// Run serves until ctx ends, and then returns nil. Work that is cut short is
// taken up again at the next start.
func Run(ctx context.Context, cfg Config, log *safelog.Logger) (err error) {
	// A program from before these sections may build its Config without the defaults.
	if cfg.Retention = cmp.Or(cfg.Retention, retention.Default()); reflect.ValueOf(cfg.Releases).IsZero() {
		cfg.Releases = defaultReleases()
	}
	if err := cfg.validate(); err != nil {
		return err
	}
	s := &station{cfg: cfg, log: log.With(safelog.Code("role", pki.RoleWorkstation))}
	defer func() {
		for _, closePart := range slices.Backward(s.closers) {
			err = errors.Join(err, closePart())
		}
	}()
	if err := s.openIdentity(ctx); err != nil {
		if ctx.Err() != nil {
			return nil // stopped while it waited for Vault
		}
		return err
	}
	// A stop that comes during the rest of the start is no failure, so that is not cancelled.
	if err := s.assemble(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	return s.serve(s.observer.In(ctx))
}

func (s *station) openIdentity(ctx context.Context) (err error) {
	if s.credentials, s.self, err = s.cfg.TLS.LoadAs(pki.RoleWorkstation); err != nil {
		return err
	}
	return s.openKeys(ctx)
}

func (s *station) assemble(ctx context.Context) error {
	rules, err := s.cfg.Gate.Load()
	if err != nil {
		return err
	}
	secrets := s.secrets
	intakeSecret, err := wire.NewIntakeSecret(secrets.Intake)
	if err != nil {
		return err
	}
	signer, err := audit.NewSigner(s.self.Tenant, secrets.Audit)
	if err != nil {
		return err
	}
	registry, err := s.openDatabases(ctx)
	if err != nil {
		return err
	}
	registry.Index, s.patients = secrets.Index, registry
	ring2, err := objectstore.Open(s.cfg.Ring2)
	if err != nil {
		return fault.Wrap(err, "open [ring2]")
	}

	site, pending := audit.Source{Tenant: s.self.Tenant, Device: s.self.ID}, task.NewBell()
	registry.Site = site
	features := policy.Destination{Name: destinations.Ring2, Store: ring2, Keys: s.roots}
	if err := s.openPrivacy(features, signer, pending); err != nil {
		return err
	}
	if s.isNew && s.privacy.Warden.HasCopy(ctx) {
		return s.state.RefuseNew()
	}
	ring1 := s.privacy.Archive.Everywhere()
	board := &devices.Board{Site: site, Catalog: registry.Catalog, CertificateLife: s.cfg.Devices.CertificateLife, IntakeKey: intakeSecret.PublicKey(), Doubt: s.privacy.Warden.Admit}
	if board.Authority, err = secrets.OpenAuthority(s.cfg.AuthorityKeyFile, s.credentials.CA); err != nil {
		return err
	}
	s.intake = &intake.Intake{
		Devices: board, Incoming: filepath.Join(s.cfg.DataDir, "incoming"),
		Site: site, Catalog: registry.Catalog, Patients: registry, Objects: ring1,
		Secret: intakeSecret, Index: secrets.Index, Arrived: pending, Explain: gate.Explain, Arrivals: arrivals.NewWatch(s.cfg.Gate.QuietTime), Log: s.log,
	}
	s.keeper = &gate.Keeper{
		Site: site, Catalog: registry.Catalog, Patients: registry, Ring1: ring1, Rules: rules,
		Ring2: features, Editions: s.privacy.Editions, WorkDir: s.intake.Incoming,
		Destinations: s.privacy.Destinations, Announce: s.privacy.Notices.Flush, Log: s.log,
	}
	s.api = &api.Server{
		Site: site, Catalog: registry.Catalog, Devices: board, Intake: s.intake, Signer: signer, Keeper: s.keeper,
		Privacy: s.privacy, Library: s.privacy.Rights.Library, Pending: pending, Log: s.log,
	}
	s.registrations = append(s.registrations, s.keeper.Register)
	// The audit log first: after a restore, it catches up before anything is added to it.
	for _, step := range []func(context.Context) error{s.assembleAudit, s.assemblePrivacy, s.assembleAccess, s.assembleRecordings, s.assembleKeys, s.assembleReleases, board.Load, s.welcome, s.assembleObserver} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if err := registry.Catalog.SetResearchOptIn(ctx, s.cfg.Consent.ResearchOptIn); err != nil {
		return err
	}
	s.privacy.Warden.Reload = func(ctx context.Context) error {
		s.privacy.Records.Products.Forget()
		return cmp.Or(s.api.Access.Reload(ctx), board.Load(ctx), s.privacy.Retention.Load(ctx))
	}
	return s.state.NoteRunning()
}

func (s *station) openDatabases(ctx context.Context) (*patients.Registry, error) {
	lock, err := durable.Lock(s.cfg.DataDir)
	if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, lock.Close)
	if s.state, err = s.cfg.openState(audit.Source{}); err != nil {
		return nil, err
	}
	opened, err := s.state.OpenState(ctx, s.roots)
	if err != nil {
		return nil, err
	}
	rows := opened.Catalog
	s.closers, s.isNew = append(s.closers, opened.Close), opened.IsNew
	if s.cfg.Backup.Data != (backup.Place{}) {
		schedule := &backup.Schedule{Site: s.state, Config: s.cfg.Backup, Log: s.log}
		s.loops, s.backUp = append(s.loops, schedule.Run), schedule.Step
	}
	// A backup is not of one moment, so its Ring 2 may hold what its journal does not tell.
	survey := func(ctx context.Context) error { return s.privacy.Notices.Tell(ctx, rings.ID{}) }
	s.loops = append(s.loops, func(ctx context.Context) error { return s.state.RecordEvents(ctx, rows, survey, s.log) })
	return &patients.Registry{Catalog: rows, Keys: opened.Keys}, nil
}

func (s *station) serve(ctx context.Context) error {
	ready := Ready{AuditKey: s.api.Signer.PublicKey}
	serveIntake, err := s.listen(ctx, s.cfg.Intake.Listen, &ready.Intake, s.credentials.OpenServer(), s.intake.Handler())
	if err != nil {
		return err
	}
	s.api.Devices.IntakePort = portOf(ready.Intake)
	serveAPI, err := s.listen(ctx, s.cfg.API.Listen, &ready.API, s.credentials.Server(), s.api.Handler())
	if err != nil {
		return err
	}
	if ready.MQTT, err = s.startBroker(); err != nil {
		return err
	}
	if ready.Temporal, err = s.startTemporal(); err != nil {
		return err
	}
	s.temporal, err = flow.Dial(
		s.cfg.temporalAt(ready.Temporal),
		flow.Caller{Identity: s.self, Credentials: s.credentials, Keys: s.roots, Log: s.log})
	if err != nil {
		return err
	}
	defer s.temporal.Close()
	reconciler := &gate.Reconciler{
		Catalog: s.api.Catalog, Temporal: s.temporal, Workstation: s.self.ID, Arrivals: s.intake.Arrivals, Wake: s.api.Pending, Log: s.log,
	}
	broker := mqttlink.Link{Address: ready.MQTT, TLS: s.credentials.Client(), ClientID: s.self.ID, Log: s.log}

	s.log.Info("workstation started", safelog.ID("tenant", s.self.Tenant), safelog.ID("workstation", s.self.ID))
	if s.cfg.OnReady != nil {
		s.cfg.OnReady(ready)
	}
	return task.All(ctx, append(s.loops, serveIntake, serveAPI, reconciler.Run, s.intake.Run,
		func(ctx context.Context) error { return s.api.Devices.Follow(ctx, broker, s.self.Tenant) },
		func(ctx context.Context) error {
			return flow.Serve(ctx, s.temporal, wire.WorkstationQueue(s.self.ID), s.log, func(registry worker.Registry) {
				for _, register := range s.registrations {
					register(registry)
				}
			})
		})...)
}
