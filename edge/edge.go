// Package edge is the role that runs beside a scanner, a camera or a sensor. It
// takes captures into locked memory, seals them into a spool that it cannot read
// back, and deletes each when the workstation has given its receipt.
//
// Start with [LoadConfig] and [Run].
package edge

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/hardware"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

var (
	errIntakeKey = fault.New("intake_key_file", "cannot read the workstation's intake key",
		"check workstation.intake_key_file in the settings")
	errUnencrypted = fault.New("spool_not_encrypted", "the edge keeps captures only on an encrypted volume",
		"put data_dir on one, with 'ringfence-edge volume create' and 'volume open'; or set spool.allow_unencrypted = true, which is audited")
)

// agent holds the parts of a running edge.
type agent struct {
	cfg     Config
	log     *safelog.Logger
	device  *pki.Device
	journal *journal.Journal
	spool   *spool.Spool
	uplink  *uplink.Uplink

	unencrypted  bool
	dicomAddress string

	loops []func(context.Context) error
	// reports fill in a status, in this order.
	reports []func(*wire.DeviceStatus)
	closers []io.Closer
}

// Run captures and uploads until ctx ends, and then returns nil. While the
// workstation or the broker is away, it keeps capturing.
func Run(ctx context.Context, cfg Config, log *safelog.Logger) error {
	if defaults := DefaultConfig().HTTP; cfg.file == "" {
		// A program from before these settings may build its Config without the defaults.
		cfg.HTTP.IdleSignOut, cfg.HTTP.OfflineLimit = cmp.Or(cfg.HTTP.IdleSignOut, defaults.IdleSignOut), cmp.Or(cfg.HTTP.OfflineLimit, defaults.OfflineLimit)
	}
	if err := cfg.validate(); err != nil {
		return err
	}
	device, err := cfg.TLS.LoadDevice()
	if err != nil {
		return err
	}
	a := &agent{cfg: cfg, device: device, log: log.With(safelog.Code("role", pki.RoleEdge), safelog.ID("device", device.ID))}
	defer func() {
		for _, part := range slices.Backward(a.closers) {
			_ = part.Close() // none holds anything unwritten
		}
	}()
	if err := a.openStorage(); err != nil {
		return err
	}
	if err := a.openSources(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	// Sources report before the spool, so a file is never counted as captured yet missing from the backlog.
	a.reports = append(a.reports, a.spool.Report, a.uplink.Report, a.journal.Report)
	if err := a.auditStart(); err != nil {
		return err
	}
	a.log.Info("edge started", safelog.Int("ring0_bytes", a.spool.Memory.Size()), safelog.Bool("encryption_waived", a.unencrypted))
	if cfg.OnReady != nil {
		cfg.OnReady(a.dicomAddress)
	}
	return task.All(ctx, append(a.loops, a.spool.Run, a.uplink.Run, a.publishStatus)...)
}

func (a *agent) openStorage() error {
	if err := a.cfg.checkEncrypted(); err != nil {
		if a.unencrypted = true; !a.cfg.Spool.AllowUnencrypted {
			return errUnencrypted.Because(err)
		}
	}
	intakeKey, _, err := a.cfg.intakeKey()
	if err != nil {
		return err
	}
	client, err := uplink.NewClient(a.cfg.Workstation.URL, a.device.Client(), a.cfg.Workstation.BytesPerSecond)
	if err != nil {
		return err
	}
	lock, err := durable.Lock(a.cfg.DataDir)
	if err != nil {
		return err
	}
	a.closers = append(a.closers, lock)
	memory, err := ring0.New(a.cfg.Ring0Bytes)
	if err != nil {
		return err
	}
	a.closers = append(a.closers, memory)
	source := audit.Source{Tenant: a.device.Tenant, Device: a.device.ID}
	if a.journal, err = journal.Open(filepath.Join(a.cfg.DataDir, "audit"), source, a.log); err != nil {
		return err
	}
	a.spool, err = spool.Open(spool.Config{
		Dir: a.cfg.spoolDir(), Device: source, IntakeKey: intakeKey, Memory: memory,
		Reserve: a.cfg.Spool.ReserveBytes, Free: spool.FreeSpace, Audit: a.journal.Record, Log: a.log,
	})
	a.uplink = &uplink.Uplink{
		Client: client, Spool: a.spool, Journal: a.journal, Device: a.device, Log: a.log,
		GiveWay: a.cfg.Workstation.GiveWay, SharesMachine: pki.IsLoopback(net.JoinHostPort(client.Host(), "0")),
	}
	return errors.Join(err, durable.Sweep(a.cfg.DataDir, 0))
}

// auditStart goes without its events only on a full disk, which nothing but a running uplink can empty.
func (a *agent) auditStart() error {
	events := []audit.Event{a.journal.Action(wire.EventStarted, a.journal.System(), a.device.ID)}
	if a.unencrypted {
		events = append(events, a.journal.Action(wire.EventWaiver, a.journal.System(), a.device.ID))
	}
	record := func() error {
		if err := a.auditSettings(a.cfg); err != nil {
			return err
		}
		return a.journal.Record(events...)
	}
	err := record()
	if !errors.Is(err, syscall.ENOSPC) {
		return err
	}
	a.loops = append(a.loops, func(ctx context.Context) error {
		for record() != nil && task.Sleep(ctx, time.Second) {
			a.log.Debug("the start is not audited yet")
		}
		return nil
	})
	return nil
}

// checkEncrypted looks at the spool and the data folder, or at where they would be made.
func (cfg Config) checkEncrypted() error {
	return cmp.Or(hardware.CheckEncrypted(existing(cfg.DataDir)), hardware.CheckEncrypted(existing(cfg.spoolDir())))
}

// existing returns path, or the nearest folder above it that exists.
func existing(path string) string {
	if _, err := os.Stat(path); err != nil && path != filepath.Dir(path) {
		return existing(filepath.Dir(path))
	}
	return path
}

func (cfg Config) intakeKey() (key wire.IntakeKey, text string, err error) {
	stored, err := os.ReadFile(cfg.Workstation.IntakeKeyFile)
	if err != nil {
		return key, "", errIntakeKey.About(cfg.Workstation.IntakeKeyFile).Because(err)
	}
	key, err = wire.ParseIntakeKey(string(stored))
	return key, string(stored), err
}
