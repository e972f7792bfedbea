package workstation

import (
	"bufio"
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"path/filepath"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/workstation/internal/embedded/broker"
	"github.com/ringfence/ringfence/workstation/internal/embedded/temporalserver"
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
		return httpserve.Serve(ctx, tls.NewListener(buffering{listener}, config), handler, s.log)
	}, nil
}

// buffering lets an upload be read in large pieces, where TLS alone would make a system call for each 16 KiB.
type buffering struct{ net.Listener }

func (l buffering) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &buffered{Conn: socket}, nil
}

type buffered struct {
	net.Conn
	// ahead is made once the socket has shown that it carries much.
	ahead *bufio.Reader
	read  int
}

func (b *buffered) Read(p []byte) (int, error) {
	const piece = 256 << 10
	if b.ahead == nil && b.read > piece {
		b.ahead = bufio.NewReaderSize(b.Conn, piece)
	}
	if b.ahead != nil {
		return b.ahead.Read(p)
	}
	n, err := b.Conn.Read(p)
	b.read += n
	return n, err
}

// startBroker returns the address of the outside broker, or starts the embedded one.
func (s *station) startBroker() (string, error) {
	if s.cfg.MQTT.Address != "" {
		s.api.Devices.MQTT = s.cfg.MQTT.Address
		return s.cfg.MQTT.Address, nil
	}
	running, err := broker.Start(broker.Config{
		Listen: s.cfg.MQTT.Listen, Dir: filepath.Join(s.cfg.DataDir, "broker"),
		Tenant: s.self.Tenant, Credentials: s.credentials, IsRevoked: s.api.Devices.IsRevoked, Log: s.log,
	})
	if err != nil {
		return "", err
	}
	s.closers = append(s.closers, running.Stop)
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
