package workstation

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"path/filepath"
	"time"

	"github.com/ringfence/ringfence/internal/embedded/broker"
	"github.com/ringfence/ringfence/internal/embedded/temporalserver"
	"github.com/ringfence/ringfence/internal/fault"
	"github.com/ringfence/ringfence/internal/task"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	drainTimeout   = 5 * time.Second
)

var errListen = fault.New("listen", "cannot listen", "set api.listen and intake.listen to a free host:port each")

// listen binds address at once, so that a taken port fails the start, and
// returns the loop that serves it.
func (s *station) listen(address string, bound *string, config *tls.Config, handler http.Handler) (func(context.Context) error, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, errListen.About(address).Because(err)
	}
	s.closers = append(s.closers, func() error {
		_ = listener.Close() // closed already, unless the start failed
		return nil
	})
	*bound = listener.Addr().String()
	server := &http.Server{
		Handler: s.catchPanics(handler), ErrorLog: s.log.Library("net/http").Std(safelog.Warn),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
	}
	serve := func(context.Context) error {
		if err := server.Serve(tls.NewListener(listener, config)); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	}
	drain := func(ctx context.Context) error {
		<-ctx.Done()
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
		defer cancel()
		if server.Shutdown(grace) != nil {
			return server.Close()
		}
		return nil
	}
	return func(ctx context.Context) error { return task.All(ctx, serve, drain) }, nil
}

func (s *station) catchPanics(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := fault.Catch(func() error {
			handler.ServeHTTP(w, r)
			return nil
		})
		if err != nil {
			s.log.Error("a request failed", safelog.Err(err))
			// Drops the connection, so that half an answer is not taken for a whole one.
			panic(http.ErrAbortHandler)
		}
	})
}

// startBroker returns the address of the outside broker, or starts the embedded one.
func (s *station) startBroker() (string, error) {
	if s.cfg.MQTT.Address != "" {
		return s.cfg.MQTT.Address, nil
	}
	running, err := broker.Start(broker.Config{
		Listen: s.cfg.MQTT.Listen, Dir: filepath.Join(s.cfg.DataDir, "broker"),
		Tenant: s.self.Tenant, Credentials: s.credentials, Log: s.log,
	})
	if err != nil {
		return "", err
	}
	s.closers = append(s.closers, running.Stop)
	return running.Address, nil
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
