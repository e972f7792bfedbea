// Package httpserve runs an HTTP server with bounded headers and idle times,
// whose logs and panics hold no PHI.
package httpserve

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	maxHeaderBytes = 32 << 10
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	drainTimeout   = 5 * time.Second
)

// Serve answers until ctx ends, and then gives the requests in progress a moment to finish.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler, log *safelog.Logger) error {
	// Closing a server does not wait for its handlers, and they use what the caller is about to free.
	var handling sync.RWMutex
	defer handling.Lock()
	server := &http.Server{
		Handler: catchPanics(keepToTLS(handler), &handling, log), ErrorLog: log.Library("net/http").Std(safelog.Warn),
		MaxHeaderBytes: maxHeaderBytes, ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout,
		ConnContext: withSocket,
		BaseContext: func(net.Listener) context.Context { return context.WithoutCancel(ctx) },
	}
	serve := func(context.Context) error {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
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
	return task.All(ctx, serve, drain)
}

// keepToTLS tells browsers never to try this host without TLS. Its subdomains are not ours to speak for.
func keepToTLS(handler http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A browser would hold every port of localhost to it, and so break other programs.
		if r.TLS != nil && (&url.URL{Host: r.Host}).Hostname() != "localhost" {
			w.Header().Set("Strict-Transport-Security", "max-age=31536000")
		}
		handler.ServeHTTP(w, r)
	})
}

func catchPanics(handler http.Handler, handling *sync.RWMutex, log *safelog.Logger) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !handling.TryRLock() {
			panic(http.ErrAbortHandler)
		}
		defer handling.RUnlock()
		var isAborted bool
		err := fault.Catch(func() error {
			defer func() {
				// A handler that drops its connection on purpose has logged all that may be.
				value := recover()
				if isAborted = value == http.ErrAbortHandler; value != nil && !isAborted { //nolint:errorlint // As net/http compares it.
					panic(value)
				}
			}()
			handler.ServeHTTP(w, r)
			return nil
		})
		if err != nil {
			log.Error("a request failed", safelog.Err(err))
		}
		if err != nil || isAborted {
			// Drops the connection, so that half an answer is not taken for a whole one.
			panic(http.ErrAbortHandler)
		}
	})
}
