package observe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

func TestOnlyWhatIsAllowedLeavesInATrace(t *testing.T) {
	t.Setenv("OTEL_RESOURCE_ATTRIBUTES", "clinic=SECRET")
	t.Setenv("OTEL_EXPORTER_OTLP_HEADERS", "x=SECRET")
	var received bytes.Buffer
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _ = r.Write(&received) }))
	defer collector.Close()
	o, err := Open(t.Context(), Metrics{}, Traces{Endpoint: collector.URL}, "workstation", safelog.Discard())
	if err != nil {
		t.Fatal(err)
	}
	id := rings.NewID()
	ctx, end := Step(o.In(t.Context()), "gate-batch", id)
	careless := trace.SpanFromContext(ctx)
	careless.SetAttributes(attribute.String("patient", "SECRET"))
	careless.RecordError(errors.New("SECRET"))
	_, inner := o.tracer.Start(ctx, "SECRET^NAME", trace.WithAttributes(attribute.String(idKey, "SECRET"), attribute.String(codeKey, "SECRET")))
	inner.SetStatus(codes.Error, "SECRET")
	inner.End()
	end(errTraces)
	_ = o.Close()
	collector.Close()
	for text, wanted := range map[string]bool{"gate-batch": true, id.String(): true, "bad_setting": true, "withheld": true, "SECRET": false} {
		if strings.Contains(received.String(), text) != wanted {
			t.Errorf("the collector has %q: %v", text, !wanted)
		}
	}
	if _, err := Open(t.Context(), Metrics{}, Traces{Endpoint: "http://collector.invalid"}, "cloud", safelog.Discard()); !errors.Is(err, errTraces) {
		t.Errorf("a collector elsewhere without TLS gave %v", err)
	}
}

func TestReadinessNamesWhatIsLacking(t *testing.T) {
	o, _ := Open(t.Context(), Metrics{}, Traces{}, "cloud", safelog.Discard())
	o.Needs("ring2", func(context.Context) error { return errors.New("SECRET") })
	o.Needs("temporal", func(context.Context) error { return nil })
	routes := http.NewServeMux()
	o.AddHealth(routes)
	for path, want := range map[string]string{"/healthz": "200 ok\n", "/readyz": "503 waiting for ring2\n"} {
		answer := httptest.NewRecorder()
		if routes.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil)); fmt.Sprint(answer.Code, " ", answer.Body) != want {
			t.Errorf("%s gives %d %s", path, answer.Code, answer.Body)
		}
	}
}
