package workstation

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/internal/platform/socket"
	"github.com/ringfence/ringfence/workstation/internal/embedded/broker"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
)

var errListen = fault.New("listen", "cannot listen", "set api.listen and intake.listen to a free host:port each")

// listen binds address at once, so that a taken port fails the start, and
// returns the loop that serves it.
func (s *station) listen(ctx context.Context, address string, bound *string, config *tls.Config, handler http.Handler) (func(context.Context) error, error) {
	listener, err := new(net.ListenConfig).Listen(context.WithoutCancel(ctx), "tcp", address)
	if err != nil {
		return nil, errListen.About(address).Because(err)
	}
	s.closers = append(s.closers, func() error {
		_ = listener.Close() // closed already, unless the start failed
		return nil
	})
	*bound = listener.Addr().String()
	return func(ctx context.Context) error {
		return httpserve.Serve(ctx, tls.NewListener(socket.Listener{Listener: listener}, config), handler, s.log)
	}, nil
}

// startBroker returns the address of the outside broker, or starts the embedded one.
func (s *station) startBroker() (string, error) {
	if s.cfg.MQTT.Address != "" {
		board := s.api.Devices
		if board.MQTT = s.cfg.MQTT.Address; s.cfg.MQTT.DynamicSecurity {
			board.Mosquitto = devices.NewMosquitto()
			board.Disconnect = board.Mosquitto.Disconnect
		}
		return s.cfg.MQTT.Address, nil
	}
	running, err := broker.Start(broker.Config{
		Listen: s.cfg.MQTT.Listen, Dir: filepath.Join(s.cfg.DataDir, "broker"),
		Tenant: s.self.Tenant, Credentials: s.credentials, IsRevoked: s.api.Devices.IsRevoked, Log: s.log,
	})
	if err != nil {
		return "", err
	}
	s.closers, s.loops = append(s.closers, running.Stop), append(s.loops, running.Run)
	s.api.Devices.MQTT, s.api.Devices.Disconnect = ":"+portOf(running.Address), running.Disconnect
	return running.Address, nil
}

func portOf(address string) string {
	_, port, _ := net.SplitHostPort(address)
	return port
}

// startTemporal returns the address of the outside server, or starts the embedded one.
func (s *station) startTemporal() (string, error) {
	if s.cfg.Temporal.Address != "" {
		return s.cfg.Temporal.Address, nil
	}
	running, err := temporalserver.Start(temporalserver.Config{
		Listen: s.cfg.Temporal.Listen, Dir: filepath.Join(s.cfg.DataDir, "temporal"),
		Namespace: s.cfg.Temporal.Namespace, Credentials: s.credentials, Log: s.log,
	})
	if err != nil {
		return "", err
	}
	s.closers = append(s.closers, running.Stop)
	return running.Address, nil
}
