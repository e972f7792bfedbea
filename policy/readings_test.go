package policy_test

import (
	"bytes"
	"context"
	"maps"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

func TestOnlyTheStatisticsOfKnownMeasuresLeave(t *testing.T) {
	for payload, reason := range map[string]rings.Code{
		`{"values": {"spo2": [94, 98], "doe": 19700131}}`: "",
		`{"values": {"doe": 19700131}}`:                   policy.ReasonNoKnownMeasure,
		`DOE`:                                             policy.ReasonMalformedReadings,
	} {
		tenant, window := rings.NewID(), readings.AppendEntry([]byte(readings.WindowPrefix), time.Now(), "sensors/doe", []byte(payload))
		var decided policy.Decision
		cleared, err := policy.NewGate(tenant, func(_ context.Context, d policy.Decision) error { decided = d; return nil }).Summarise(t.Context(), policy.Move{
			Actor: policy.Actor{Kind: policy.ActorSystem, ID: tenant}, Destination: "store",
			From: rings.Ref{Tenant: tenant, Ring: rings.Local, ID: tenant}, To: rings.Ref{Tenant: tenant, Ring: rings.Features, ID: tenant},
		}, policy.Capture{Content: bytes.NewReader(window), Size: int64(len(window)), Pseudonym: rings.NewID()})
		if decided.Reason != reason || (err == nil) != (reason == "") {
			t.Errorf("%s: %+v, %v", payload, decided, err)
		}
		want := map[rings.Code]float64{"spo2_count": 2, "spo2_min": 94, "spo2_max": 98, "spo2_mean": 96, "spo2_deviation": 2}
		if got, _ := ring2doc.Parse(cleared.Content); err == nil && !maps.Equal(got.Measures, want) || bytes.Contains(cleared.Content, []byte("doe")) {
			t.Errorf("cleared %s", cleared.Content)
		}
	}
}
