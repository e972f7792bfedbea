// Package sensors gathers MQTT messages into windows in Ring 0, and commits each
// window to the spool before it acknowledges any message in it.
package sensors

import (
	"context"
	"errors"
	"time"

	mqtt "github.com/eclipse/paho.mqtt.golang"

	"github.com/ringfence/ringfence/edge/internal/journal"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/mqttlink"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
)

const (
	retryPause = 5 * time.Second
	// clockSlack is how far a sensor's clock may lag and its readings still join a new session.
	clockSlack = 2 * time.Second
	// heldBackFor is how long after a connection messages may be ones that the broker had queued.
	heldBackFor = 2 * time.Second
)

var (
	errTooLarge = fault.New("message_too_large", "a sensor's message is over the limit, and was dropped",
		"have the sensor send fewer samples at a time").With("limit in bytes", readings.MaxMessageBytes)
	errMemory = fault.New("ring0_too_small", "Ring 0 is too small for a window of readings",
		"give it at least 256 KiB: raise ring0_bytes and the locked-memory limit")
)

// Config is what a [Gatherer] needs.
type Config struct {
	Link   mqttlink.Link
	Filter string
	// A window closes after Window, or at Batch messages, since a broker sends only so many unacknowledged.
	Window time.Duration
	Batch  int
	// Ledger is the file that remembers which messages were committed.
	Ledger  string
	Spool   *spool.Spool
	Room    *session.Room
	Journal *journal.Journal
}

// A Gatherer follows one broker.
type Gatherer struct {
	Config
	ledger *ledger
}

// New must be called before the spool is emptied, which would hide what the last run committed.
func New(cfg Config) (*Gatherer, error) {
	if memory := cfg.Spool.Memory; memory.Size()/memory.Buffers() < readings.MaxMessageBytes+readings.EntryOverhead {
		return nil, errMemory
	}
	committed, err := openLedger(cfg.Ledger, cfg.Spool.Has)
	return &Gatherer{cfg, committed}, fault.Wrap(err, "read the sensors' ledger")
}

// An arrival is a message, and what was so when it came.
type arrival struct {
	mqtt.Message
	at, connectedAt time.Time
}

// Run gathers until ctx ends. After a failed commit it connects anew, which makes the broker send those messages again.
func (g *Gatherer) Run(ctx context.Context) error {
	for ctx.Err() == nil {
		arrivals, done := make(chan arrival), make(chan struct{})
		link := g.Link
		link.Persistent, link.Filter = true, g.Filter
		link.OnMessage = func(message mqtt.Message, connectedAt time.Time) {
			select {
			case arrivals <- arrival{message, time.Now(), connectedAt}:
			case <-done:
			}
		}
		client, err := link.Connect(ctx)
		if err != nil {
			return err
		}
		for err == nil && ctx.Err() == nil {
			err = g.gather(ctx, arrivals)
		}
		close(done)
		mqttlink.Close(client)
		if ctx.Err() == nil {
			g.Link.Log.Warn("cannot commit sensor readings; the broker keeps them", safelog.Err(err))
			task.Sleep(ctx, retryPause)
		}
	}
	return nil
}

// gather waits for a message, and commits the window that it opens.
func (g *Gatherer) gather(ctx context.Context, arrivals <-chan arrival) error {
	var next arrival
	select {
	case next = <-arrivals:
	case <-ctx.Done():
		return nil
	}
	buffer, release, err := g.Spool.Memory.Borrow(ctx)
	if err != nil {
		return err
	}
	defer release()
	w, closing := &window{buffer: buffer[:0]}, time.After(g.Window)
	for {
		g.add(w, next)
		if len(w.messages) >= g.Batch || cap(w.buffer)-len(w.buffer) < readings.MaxMessageBytes+readings.EntryOverhead {
			return g.commit(ctx, w)
		}
		select {
		case next = <-arrivals:
		case <-closing:
			return g.commit(ctx, w)
		case <-ctx.Done():
			return g.commit(context.WithoutCancel(ctx), w)
		}
	}
}

func (g *Gatherer) add(w *window, a arrival) {
	w.messages = append(w.messages, a.Message)
	// The library's copy is in ordinary memory.
	defer clear(a.Payload())
	if len(a.Topic())+len(a.Payload()) > readings.MaxMessageBytes {
		g.Link.Log.Error("a sensor's message was not taken", safelog.Err(errTooLarge))
		g.Journal.Refused(wire.EventReadingRefused, g.Journal.System(), errTooLarge)
		return
	}
	// A retained message is an old one, which comes again with every subscription.
	if a.Retained() {
		return
	}
	message, err := readings.Parse(a.Payload())
	mark := markOf(a, message.Time)
	if a.Duplicate() && (g.ledger.has(mark) || w.has(mark)) {
		return
	}
	w.add(series{a.Topic(), g.sessionOf(a, message.Time), errors.Is(err, readings.ErrMalformed)}, mark, a)
}

// sessionOf gives no session to a reading that may be from before it, and so of another patient.
func (g *Gatherer) sessionOf(a arrival, taken time.Time) *session.Session {
	open := g.Room.Current()
	switch {
	case open == nil:
		return nil
	case taken.IsZero() && (a.Duplicate() || a.at.Sub(a.connectedAt) < heldBackFor):
		return nil
	case !taken.IsZero() && taken.Before(open.Opened.Add(-clockSlack)), a.at.Before(open.Opened):
		return nil
	}
	return open
}

func (g *Gatherer) commit(ctx context.Context, w *window) error {
	for _, part := range w.parts {
		details := part.session.Details(wire.KindReadings)
		details.Before, details.After = g.ledger.around(part.marks, g.Link.Log)
		if _, err := g.Spool.Take(ctx, details, part.content()); err != nil {
			return err
		}
	}
	for _, message := range w.messages {
		message.Ack()
	}
	return nil
}
