package edge

import (
	"context"
	"crypto/tls"
	"io"
	"net"
	"path/filepath"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	"github.com/ringfence/ringfence/edge/internal/desk"
	"github.com/ringfence/ringfence/edge/internal/operators"
	"github.com/ringfence/ringfence/edge/internal/sensors"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/watch"
	"github.com/ringfence/ringfence/internal/imaging/dimse"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
)

var errListen = fault.New("listen", "cannot listen", "set dicom.listen and http.listen to a free host:port each")

// openSources readies those that the settings name. A taken port fails the start.
func (a *agent) openSources(ctx context.Context) error {
	room := &session.Room{Journal: a.journal, Life: a.cfg.HTTP.SessionLife, Log: a.log}
	a.loops = append(a.loops, room.Run)
	for _, source := range []struct {
		setting string
		open    func() error
	}{
		{a.cfg.Watch.Folder, func() error { return a.openFolder(room) }},
		{a.cfg.DICOM.Listen, func() error { return a.openDICOM(ctx, room) }},
		{a.cfg.HTTP.Listen, func() error { return a.openHTTP(ctx, room) }},
		{a.cfg.Sensors.Address, func() error { return a.openSensors(room) }},
	} {
		if source.setting == "" {
			continue
		}
		if err := source.open(); err != nil {
			return err
		}
	}
	return nil
}

func (a *agent) openFolder(room *session.Room) error {
	cfg := a.cfg.Watch
	capture := func(ctx context.Context, file io.Reader) error { return room.Capture(ctx, a.spool, file) }
	watcher, err := watch.New(watch.Config{
		Folder: phi.New(cfg.Folder), Ledger: filepath.Join(a.cfg.DataDir, "watched"),
		Settle: cfg.Settle, Every: cfg.Every, Delete: cfg.Delete, Capture: capture, Begin: a.spool.BeginRun, Log: a.log,
	})
	if err != nil {
		return err
	}
	a.loops, a.reports = append(a.loops, watcher.Run), append(a.reports, watcher.Report)
	return nil
}

// listen also returns the TLS settings that files give, or nil if they are unset.
func (a *agent) listen(ctx context.Context, address string, files pki.Files) (net.Listener, *tls.Config, error) {
	config, err := files.ForEquipment()
	if err != nil {
		return nil, nil, err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, nil, errListen.About(address).Because(err)
	}
	a.closers = append(a.closers, listener)
	return listener, config, nil
}

func (a *agent) openDICOM(ctx context.Context, room *session.Room) error {
	cfg := a.cfg.DICOM
	listener, config, err := a.listen(ctx, cfg.Listen, cfg.TLS)
	if err != nil {
		return err
	}
	a.dicomAddress = listener.Addr().String()
	store := func(ctx context.Context, instance io.Reader) error {
		a.uplink.Heard()
		defer a.uplink.Heard()
		return room.Capture(ctx, a.spool, instance)
	}
	server := &dimse.Server{
		Store: store, Begin: a.spool.BeginRun, Commit: a.uplink.Commit, Worklist: room.Worklist, Step: room.Step,
		Title: cfg.Title, Callers: cfg.Callers, TLS: config, Log: a.log,
		Refused: func(why error) { a.journal.Refused(wire.EventCallerRefused, a.journal.System(), why) },
	}
	a.loops = append(a.loops, func(ctx context.Context) error { return server.Serve(ctx, listener) })
	return nil
}

func (a *agent) openHTTP(ctx context.Context, room *session.Room) error {
	zones := &ambient.Zones{Limits: a.cfg.Zones, File: filepath.Join(a.cfg.DataDir, "zones.json"), Spool: a.spool, Journal: a.journal, Log: a.log}
	if err := zones.Load(); err != nil {
		return err
	}
	listener, config, err := a.listen(ctx, a.cfg.HTTP.Listen, a.cfg.HTTP.TLS)
	if err != nil {
		return err
	}
	scheme := "http://"
	if config != nil {
		scheme, listener = "https://", tls.NewListener(listener, config)
	}
	if a.cfg.OnDesk != nil {
		a.cfg.OnDesk(scheme + listener.Addr().String())
	}
	roster := &operators.Roster{
		Client: a.uplink.Client, Journal: a.journal, Log: a.log, Wanted: task.NewBell(),
		Heartbeat: a.cfg.MQTT.Heartbeat, OfflineLimit: a.cfg.HTTP.OfflineLimit, Idle: a.cfg.HTTP.IdleSignOut,
	}
	front := &desk.Desk{Roster: roster, Spool: a.spool, Room: room, Zones: zones, Journal: a.journal, Status: a.status, Log: a.log}
	front.SetAccounts(a.cfg.HTTP.Accounts)
	a.loops = append(a.loops, roster.Run, func(ctx context.Context) error { return a.followAccounts(ctx, front) })
	a.loops = append(a.loops, func(ctx context.Context) error { return httpserve.Serve(ctx, listener, front.Handler(), a.log) })
	return nil
}

func (a *agent) openSensors(room *session.Room) (err error) {
	cfg := a.cfg.Sensors
	link := mqttlink.Link{Address: cfg.Address, ClientID: a.device.ID, Log: a.log}
	if link.TLS, err = a.cfg.sensorsTLS(a.device); err != nil {
		return err
	}
	gatherer, err := sensors.New(sensors.Config{
		Link: link, Filter: cfg.Topic, Window: cfg.Window, Batch: cfg.Batch, Ledger: filepath.Join(a.cfg.DataDir, "sensors.json"),
		Spool: a.spool, Room: room, Journal: a.journal,
	})
	if err != nil {
		return err
	}
	a.loops = append(a.loops, gatherer.Run)
	return nil
}

func (cfg Config) sensorsTLS(device *pki.Device) (*tls.Config, error) {
	if cfg.Sensors.Plaintext || cfg.Sensors.TLS != (pki.Files{}) {
		return cfg.Sensors.TLS.ForEquipment()
	}
	return device.Client(), nil
}
