// Package observe gives a role its metrics, health checks and traces. Like the
// logs, they hold ids, codes and numbers alone.
package observe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/httpserve"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const checkTime = 3 * time.Second

var errListen = fault.New("listen", "cannot listen for metrics", "set metrics.listen to a free host:port")

// Metrics is the section [metrics] of the settings.
type Metrics struct {
	// Listen, if set, serves /metrics, /healthz and /readyz, without TLS or sign-in.
	Listen string `toml:"listen"`
}

// An Observer is safe for concurrent use, once its checks have been added.
type Observer struct {
	// Registry takes the role's own metrics.
	Registry *prometheus.Registry

	steps       *prometheus.HistogramVec
	revocations prometheus.Histogram
	tracer      trace.Tracer
	flush       func(context.Context) error
	checks      map[rings.Code]func(context.Context) error
	stopping    atomic.Bool
	listener    net.Listener
	log         *safelog.Logger
}

// Open binds the metrics' port, if there is one. Traces are sent once there are any.
func Open(ctx context.Context, metrics Metrics, traces Traces, role rings.Code, log *safelog.Logger) (*Observer, error) {
	o := &Observer{
		Registry: prometheus.NewRegistry(), tracer: noop.Tracer{}, checks: map[rings.Code]func(context.Context) error{}, log: log,
		steps: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "ringfence_step_seconds", Help: "How long each step of the pipeline took.", Buckets: prometheus.ExponentialBuckets(0.004, 4, 9),
		}, []string{"step", "outcome"}),
		revocations: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "ringfence_revocation_delay_seconds", Help: "From the request for a revocation until it was in force.", Buckets: prometheus.ExponentialBuckets(0.004, 4, 7),
		}),
	}
	o.Registry.MustRegister(o.steps, o.revocations, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	if err := o.startTracing(ctx, traces, role); err != nil || metrics.Listen == "" {
		return o, err
	}
	var err error
	if o.listener, err = new(net.ListenConfig).Listen(context.WithoutCancel(ctx), "tcp", metrics.Listen); err != nil {
		return nil, errors.Join(errListen.About(metrics.Listen).Because(err), o.Close())
	}
	return o, nil
}

// Close sends the last traces, if the collector answers soon.
func (o *Observer) Close() error {
	if o.listener != nil {
		_ = o.listener.Close() // closed already, unless the start failed
	}
	if o.flush != nil {
		ctx, cancel := context.WithTimeout(context.Background(), checkTime)
		defer cancel()
		_ = o.flush(ctx) // a lost trace is no reason to fail a stop
	}
	return nil
}

// Needs adds something without which the role is not ready.
func (o *Observer) Needs(name rings.Code, check func(context.Context) error) { o.checks[name] = check }

// AddHealth adds /healthz, which says that the process answers, and /readyz, which says that it can work.
func (o *Observer) AddHealth(routes *http.ServeMux) {
	routes.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	// Anyone may ask, so the services behind it are asked at most once a second.
	var mu sync.Mutex
	var lacks []string
	var asked time.Time
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, r *http.Request) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(asked) > time.Second {
			lacks, asked = o.lacks(context.WithoutCancel(r.Context())), time.Now()
		}
		switch {
		case o.stopping.Load():
			http.Error(w, "stopping", http.StatusServiceUnavailable)
		case len(lacks) > 0:
			http.Error(w, "waiting for "+strings.Join(lacks, ", "), http.StatusServiceUnavailable)
		default:
			fmt.Fprintln(w, "ready")
		}
	})
}

func (o *Observer) lacks(ctx context.Context) []string {
	ctx, cancel := context.WithTimeout(ctx, checkTime)
	defer cancel()
	names := slices.Sorted(maps.Keys(o.checks))
	lacking := make([]string, len(names))
	var work task.Group
	for i, name := range names {
		work.Go(func() error {
			if fault.Catch(func() error { return o.checks[name](ctx) }) != nil {
				lacking[i] = string(name)
			}
			return nil
		})
	}
	_ = work.Wait() // none fails
	return slices.DeleteFunc(lacking, func(name string) bool { return name == "" })
}

// Run serves the metrics until ctx ends.
func (o *Observer) Run(ctx context.Context) error {
	context.AfterFunc(ctx, func() { o.stopping.Store(true) })
	if o.listener == nil {
		return nil
	}
	routes := http.NewServeMux()
	o.AddHealth(routes)
	routes.Handle("GET /metrics", promhttp.HandlerFor(o.Registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError, MaxRequestsInFlight: 4}))
	return httpserve.Serve(ctx, o.listener, routes, o.log)
}

type observerKey struct{}

// In has the steps under ctx observed.
func (o *Observer) In(ctx context.Context) context.Context {
	return context.WithValue(ctx, observerKey{}, o)
}

// Step times and traces some work, until end is called. name must come from the program's own text.
func Step(ctx context.Context, name string, about rings.ID) (_ context.Context, end func(error)) {
	o, observed := ctx.Value(observerKey{}).(*Observer)
	if !observed {
		return ctx, func(error) {}
	}
	started := time.Now()
	ctx, span := o.tracer.Start(ctx, name)
	return ctx, func(err error) {
		outcome := "done"
		if err != nil {
			outcome = "failed"
			span.SetStatus(codes.Error, "")
			span.SetAttributes(attribute.String(codeKey, string(fault.CodeOf(err))))
		}
		if !about.IsZero() {
			span.SetAttributes(attribute.String(idKey, about.String()))
		}
		span.End()
		o.steps.WithLabelValues(name, outcome).Observe(time.Since(started).Seconds())
	}
}

// Revoked notes that a revocation which was asked for at that time is now in force.
func Revoked(ctx context.Context, asked time.Time) {
	if o, observed := ctx.Value(observerKey{}).(*Observer); observed {
		o.revocations.Observe(time.Since(asked).Seconds())
	}
}
