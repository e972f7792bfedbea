// Package cloud is the role that sees Ring 2 alone. It builds tables from the
// de-identified records there, and publishes to Ring 3 what the release gate
// clears. Its state is in Ring 2, so any number of workers can run.
//
// Start with [LoadConfig] and [Run].
package cloud

import (
	"context"
	"crypto/tls"
	"math"
	"net"
	"net/url"
	"runtime"

	"github.com/ringfence/ringfence/cloud/internal/portal"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/flow"
	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	"github.com/ringfence/ringfence/internal/platform/observe"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/setup/doctor"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring/vault"
)

var (
	errThreshold = fault.New("bad_setting", "release.k is too low", "raise it in the cloud's settings file; 11 is usual")
	errBudget    = fault.New("bad_setting", "release.epsilon_budget must be a number of 0 or more", "correct it in the cloud's settings file")
	errPortalURL = fault.New("bad_setting", "portal.url is not a web address", "write it in full, such as https://data.example/")
	errListen    = fault.New("listen", "the catalog cannot listen", "set portal.listen to a free host:port")
	errPortalTLS = fault.New("tls_file", "cannot read the catalog's certificate or key", "check portal.cert_file and portal.key_file")
)

// Run works until ctx ends, and then returns nil. While Temporal is away, it waits.
func Run(ctx context.Context, cfg Config, log *safelog.Logger) error {
	if cfg.Release.K < policy.LeastK {
		return errThreshold.With("least", policy.LeastK)
	}
	if budget := cfg.Release.EpsilonBudget; !(budget >= 0) || math.IsInf(budget, 0) {
		return errBudget
	}
	if link, err := url.Parse(cfg.Portal.URL); cfg.Portal.URL != "" && (err != nil || link.Host == "" || link.Scheme != "https" && link.Scheme != "http") {
		return errPortalURL
	}
	credentials, self, err := cfg.TLS.LoadAs(pki.RoleCloud)
	if err != nil {
		return err
	}
	log = log.With(safelog.Code("role", pki.RoleCloud))
	keys, closeKeys, err := vault.Open(cfg.Keyring)
	if err != nil {
		return err
	}
	defer closeKeys() //nolint:errcheck // It only ends the renewal of a token.
	// Opening a keyring file takes 64 MiB, and the heap would otherwise grow to twice that before its next collection.
	runtime.GC()
	if err := checkKeys(ctx, keys, self.Tenant, log); ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	ring2, err := objectstore.Open(cfg.Ring2)
	if err != nil {
		return fault.Wrap(err, "open [ring2]")
	}
	ring3, err := objectstore.Open(cfg.Ring3)
	if err != nil {
		return fault.Wrap(err, "open [ring3]")
	}
	temporalClient, err := flow.Dial(cfg.Temporal, flow.Caller{Identity: self, Credentials: credentials, Keys: keys, Log: log})
	if err != nil {
		return err
	}
	defer temporalClient.Close()

	record, err := auditOnWorkstation(temporalClient, cfg)
	if err != nil {
		return err
	}
	worker := &releaser{
		self:   audit.Source{Tenant: self.Tenant, Device: self.ID},
		record: record,
		ring2:  policy.Destination{Name: "ring2_store", Store: ring2, Keys: keys},
		ring3:  policy.Destination{Name: "ring3_store", Store: ring3},
		k:      cfg.Release.K,
		budget: cfg.Release.EpsilonBudget,
		log:    log,
	}
	observer, err := observe.Open(ctx, cfg.Metrics, cfg.Traces, pki.RoleCloud, log)
	if err != nil {
		return err
	}
	defer observer.Close()
	observer.Needs("keyring", func(ctx context.Context) error { return doctor.TryKey(ctx, keys, self.Tenant, rings.Features) })
	observer.Needs("ring2", func(ctx context.Context) error { return doctor.TryStore(ctx, ring2, self.Tenant, rings.Features) })
	observer.Needs("ring3", func(ctx context.Context) error { return doctor.TryStore(ctx, ring3, self.Tenant, rings.Public) })
	observer.Needs("temporal", func(ctx context.Context) error { return doctor.TryTemporal(ctx, temporalClient) })
	loops := []func(context.Context) error{observer.Run, func(ctx context.Context) error {
		return flow.Serve(ctx, temporalClient, wire.CloudQueue(self.Tenant), log, worker.register)
	}, func(ctx context.Context) error {
		return flow.ServeAtMost(ctx, temporalClient, partsQueue(wire.CloudQueue(self.Tenant)), partsAtOnce(), log, worker.registerParts)
	}}
	var address string
	worker.catalogURL = cfg.Portal.URL
	if cfg.Portal.Listen != "" {
		listener, err := listen(ctx, cfg)
		if err != nil {
			return err
		}
		defer listener.Close()
		public := &portal.Portal{Tenant: self.Tenant, Ring3: ring3, Key: worker.publicKey, Log: log}
		address, worker.catalogURL = listener.Addr().String(), catalogURL(cfg, listener.Addr())
		loops = append(loops, func(ctx context.Context) error { return httpserve.Serve(ctx, listener, public.Handler(), log) })
	}
	log.Info("cloud worker started", safelog.Int("k", cfg.Release.K))
	if cfg.OnReady != nil {
		cfg.OnReady(address)
	}
	return task.All(observer.In(ctx), loops...)
}

func listen(ctx context.Context, cfg Config) (net.Listener, error) {
	var secure *tls.Config
	if cfg.Portal.CertFile != "" || cfg.Portal.KeyFile != "" {
		certificate, err := tls.LoadX509KeyPair(cfg.Portal.CertFile, cfg.Portal.KeyFile)
		if err != nil {
			return nil, errPortalTLS.Because(err)
		}
		secure = &tls.Config{MinVersion: tls.VersionTLS12, Certificates: []tls.Certificate{certificate}}
	}
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(ctx), "tcp", cfg.Portal.Listen)
	if err != nil {
		return nil, errListen.About(cfg.Portal.Listen).Because(err)
	}
	if secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	return listener, nil
}
