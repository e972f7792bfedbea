package sensors

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

type message struct {
	mqtt.Message
	topic        string
	payload      []byte
	id           uint16
	again, acked bool
}

func (m *message) Topic() string     { return m.topic }
func (m *message) Payload() []byte   { return m.payload }
func (m *message) MessageID() uint16 { return m.id }
func (m *message) Duplicate() bool   { return m.again }
func (m *message) Retained() bool    { return false }
func (m *message) Ack()              { m.acked = true }

func reading(id uint16, taken time.Time, again bool) *message {
	return &message{topic: "sensors/a", id: id, again: again, payload: fmt.Appendf(nil, `{"time": %q, "values": {"spo2": %d}}`, taken.Format(time.RFC3339), id)}
}

func newGatherer(b *Box) *Gatherer {
	return Must(New(Config{
		Link: mqttlink.Link{Log: safelog.Discard()}, Window: time.Hour, Ledger: filepath.Join(b.Dir, "sensors.json"),
		Spool: b.Spool, Journal: b.Journal, Room: &session.Room{Journal: b.Journal, Life: time.Hour},
	}))
}

func (g *Gatherer) oneWindow(t *testing.T, messages ...*message) error {
	arrivals := make(chan arrival, len(messages))
	for _, m := range messages {
		arrivals <- arrival{Message: m, at: time.Now()}
	}
	g.Batch = len(messages)
	return g.gather(t.Context(), arrivals)
}

func count(o Opened) int { return Must(readings.Summarise([]byte(o.Content)))["spo2"].Count }

func TestAMessageIsAcknowledgedOnlyAfterItsCommitAndKeptOnce(t *testing.T) {
	b, now := NewBox(t), time.Now()
	b.Free.Store(0)
	first := reading(1, now, false)
	if err := newGatherer(b).oneWindow(t, first); !errors.Is(err, spool.ErrFull) || first.acked {
		t.Fatalf("on a full disk: %v, acknowledged %v", err, first.acked)
	}
	b.Free.Store(1 << 30)
	Must(0, newGatherer(b).oneWindow(t, reading(1, now, true), reading(2, now, false), reading(2, now, true)))
	b.Restart()
	repeated := reading(2, now, true)
	Must(0, newGatherer(b).oneWindow(t, repeated, reading(3, now, true)))
	if got := b.Drain(t.Context()); len(got) != 2 || count(got[0]) != 2 || count(got[1]) != 1 || !repeated.acked {
		t.Errorf("got %+v", got)
	}
}

func TestACrashAroundTheCommitIsSettledByTheSpool(t *testing.T) {
	for _, committed := range []bool{false, true} {
		path := filepath.Join(t.TempDir(), "ledger")
		before, _ := Must(openLedger(path, nil)).around([]mark{7}, nil)
		Must(0, before(rings.NewID()))
		Must(openLedger(path, func(rings.ID) bool { return committed }))
		if Must(openLedger(path, func(rings.ID) bool { return false })).has(7) != committed {
			t.Errorf("committed was %v, and the ledger disagrees", committed)
		}
	}
}

func TestAWindowIsSplitByPatientAndByWhatCannotBeRead(t *testing.T) {
	b := NewBox(t)
	g, patient := newGatherer(b), wire.Patient{ID: "P1"}
	open := Must(g.Room.Open(policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}, wire.Visit{Patient: patient}))
	huge := &message{topic: "sensors/a", payload: make([]byte, readings.MaxMessageBytes)}
	Must(0, g.oneWindow(t, reading(1, open.Opened.Add(-time.Minute), false), reading(2, open.Opened, false),
		&message{topic: "sensors/a", payload: []byte("garbled")}, huge, reading(3, open.Opened, false)))
	got := b.Drain(t.Context())
	if len(got) != 3 || got[0].Patient.ID != "" || got[1].Patient != patient || got[1].Origin != open.ID || count(got[1]) != 2 ||
		!strings.HasSuffix(got[2].Content, "garbled") {
		t.Errorf("got %+v", got)
	}
	if audited := b.Audit(); audited[1] != "sensor_message message_too_large" || !huge.acked {
		t.Errorf("audited %q", audited)
	}
}
