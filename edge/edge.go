// Package edge is the role that runs beside a scanner or a camera. It takes
// captures into locked memory, seals them into a spool that it cannot read
// back, and deletes each when the workstation has given its receipt.
//
// Start with [LoadConfig] and [Run].
package edge

import (
	"context"
	"net"
	"os"
	"path/filepath"

	"github.com/ringfence/ringfence/edge/internal/ring0"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/edge/internal/uplink"
	"github.com/ringfence/ringfence/edge/internal/watch"
	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/dimse"
	"github.com/ringfence/ringfence/internal/durable"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/pki"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/policy/safelog"
)

var (
	errIntakeKey = fault.New("intake_key_file", "cannot read the workstation's intake key",
		"check workstation.intake_key_file in the settings")
	errListen = fault.New("dicom_listen", "cannot listen for DICOM", "set dicom.listen to a free host:port")
)

// Run captures and uploads until ctx ends, and then returns nil. While the
// workstation or the broker is away, it keeps capturing.
func Run(ctx context.Context, cfg Config, log *safelog.Logger) error {
	if err := cfg.validate(); err != nil {
		return err
	}
	credentials, device, err := cfg.TLS.LoadAs(pki.RoleEdge)
	if err != nil {
		return err
	}
	log = log.With(safelog.Code("role", pki.RoleEdge), safelog.ID("device", device.ID))
	lock, err := durable.Lock(cfg.DataDir)
	if err != nil {
		return err
	}
	defer lock.Close()
	memory, err := ring0.New(cfg.Ring0Bytes)
	if err != nil {
		return err
	}
	defer memory.Close()
	captures, err := openSpool(cfg, device, memory)
	if err != nil {
		return err
	}
	link, err := uplink.New(captures, cfg.Workstation.URL, credentials.Client(), log)
	if err != nil {
		return err
	}

	// Sources report before the spool, so a file is never counted as captured yet missing from the backlog.
	status := &reporter{cfg: cfg, device: device, credentials: credentials, log: log}
	loops := []func(context.Context) error{link.Run, status.run}
	if cfg.Watch.Folder != "" {
		watcher, err := watch.New(watch.Config{
			Folder: phi.New(cfg.Watch.Folder), Ledger: filepath.Join(cfg.DataDir, "watched"),
			Settle: cfg.Watch.Settle, Every: cfg.Watch.Every, Capture: captures.Capture, Log: log,
		})
		if err != nil {
			return err
		}
		loops, status.parts = append(loops, watcher.Run), append(status.parts, watcher.Report)
	}
	status.parts = append(status.parts, captures.Report, link.Report)

	var dicomAddress string
	if cfg.DICOM.Listen != "" {
		listener, err := net.Listen("tcp", cfg.DICOM.Listen)
		if err != nil {
			return errListen.About(cfg.DICOM.Listen).Because(err)
		}
		defer listener.Close()
		dicomAddress = listener.Addr().String()
		server := &dimse.Server{Store: captures.Capture, Log: log}
		loops = append(loops, func(ctx context.Context) error { return server.Serve(ctx, listener) })
	}

	log.Info("edge started", safelog.Int("ring0_bytes", memory.Size()))
	if cfg.OnReady != nil {
		cfg.OnReady(dicomAddress)
	}
	return task.All(ctx, loops...)
}

func openSpool(cfg Config, device pki.Identity, memory *ring0.Pool) (*spool.Spool, error) {
	text, err := os.ReadFile(cfg.Workstation.IntakeKeyFile)
	if err != nil {
		return nil, errIntakeKey.About(cfg.Workstation.IntakeKeyFile).Because(err)
	}
	intakeKey, err := wire.ParseIntakeKey(string(text))
	if err != nil {
		return nil, err
	}
	return spool.Open(spool.Config{
		Dir:    filepath.Join(cfg.DataDir, "spool"),
		Device: audit.Source{Tenant: device.Tenant, Device: device.ID}, IntakeKey: intakeKey, Memory: memory,
	})
}
