package observe

import (
	"context"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/rings"
)

const (
	idKey   = "ringfence.id"
	codeKey = "ringfence.code"
)

var errTraces = fault.New("bad_setting", "traces.endpoint is https://host[:port], or http:// on loopback, and traces.ca_file is a PEM file",
	"correct it in the settings file")

// Traces is the section [traces] of the settings.
type Traces struct {
	// Endpoint, if set, is a collector that takes OTLP over HTTP.
	Endpoint string `toml:"endpoint"`
	CAFile   string `toml:"ca_file" path:"true"`
}

func (o *Observer) startTracing(ctx context.Context, cfg Traces, role rings.Code) error {
	if cfg.Endpoint == "" {
		return nil
	}
	address, err := url.Parse(cfg.Endpoint)
	if err != nil || address.Host == "" || address.Scheme != "https" && (address.Scheme != "http" || !pki.IsLoopback(net.JoinHostPort(address.Hostname(), "0"))) {
		return errTraces
	}
	if strings.Trim(address.Path, "/") == "" {
		address.Path = "/v1/traces"
	}
	web, err := pki.OutsideClient(cfg.CAFile, nil)
	if err != nil {
		return errTraces.Because(err)
	}
	// The address and the headers are given, so that no OTEL_ variable decides them.
	exporter, err := otlptracehttp.New(ctx, otlptracehttp.WithEndpointURL(address.String()), otlptracehttp.WithHTTPClient(web), otlptracehttp.WithHeaders(map[string]string{}))
	if err != nil {
		return errTraces.Because(err)
	}
	// A provider of our own, which no library can reach.
	provider := sdk.NewTracerProvider(sdk.WithSampler(sdk.AlwaysSample()), sdk.WithBatcher(allowList{
		exporter, resource.NewSchemaless(attribute.String("service.name", "ringfence-"+string(role))),
	}, sdk.WithBatchTimeout(time.Second)))
	o.tracer, o.flush = provider.Tracer("ringfence"), provider.Shutdown
	return nil
}

// An allowList lets nothing leave but a step's name, its times, an id and a code.
type allowList struct {
	sdk.SpanExporter
	service *resource.Resource
}

func (a allowList) ExportSpans(ctx context.Context, spans []sdk.ReadOnlySpan) error {
	allowed := make([]sdk.ReadOnlySpan, len(spans))
	for i, span := range spans {
		allowed[i] = allowedSpan{span, a.service}
	}
	return a.SpanExporter.ExportSpans(ctx, allowed)
}

type allowedSpan struct {
	sdk.ReadOnlySpan
	service *resource.Resource
}

var stepName = regexp.MustCompile(`^[a-z][a-z_-]{0,47}$`)

func (s allowedSpan) Name() string {
	if !stepName.MatchString(s.ReadOnlySpan.Name()) {
		return "withheld"
	}
	return s.ReadOnlySpan.Name()
}

func (s allowedSpan) Attributes() []attribute.KeyValue {
	return slices.DeleteFunc(slices.Clone(s.ReadOnlySpan.Attributes()), func(pair attribute.KeyValue) bool {
		value := []byte(pair.Value.AsString())
		isID, isCode := new(rings.ID).UnmarshalText(value) == nil, len(value) > 0 && new(rings.Code).UnmarshalText(value) == nil
		return (pair.Key != idKey || !isID) && (pair.Key != codeKey || !isCode)
	})
}

func (s allowedSpan) Status() sdk.Status           { return sdk.Status{Code: s.ReadOnlySpan.Status().Code} }
func (s allowedSpan) Resource() *resource.Resource { return s.service }
func (allowedSpan) Events() []sdk.Event            { return nil }
func (allowedSpan) Links() []sdk.Link              { return nil }
