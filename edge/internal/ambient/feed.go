package ambient

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/formats/readings"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

var (
	errFed  = fault.New("zone_has_stream", "the zone has a stream already", "end that one first")
	errBusy = fault.New("too_many_streams", "Ring 0 has no room for another stream", "raise ring0_bytes: each stream needs 512 KiB")
)

// A feed is the stream that a zone is being sent.
type feed struct {
	zone  Zone
	ended atomic.Bool
	// take is the clip or the recording that has been asked for, if any.
	take atomic.Pointer[take]
}

// Feed reads a zone's raw stream until it ends or the zone is deactivated, and
// returns how many seconds of it have become events.
func (z *Zones) Feed(ctx context.Context, actor policy.Actor, id rings.ID, source io.Reader) (seconds int, err error) {
	f, err := z.attach(actor, id)
	if err != nil {
		return 0, err
	}
	defer z.detach(f)
	open := openSound
	if f.zone.Modality == Camera {
		open = openVideo
	}
	raw, err := open(source)
	if err != nil {
		return 0, err
	}
	buffer, release, err := z.Spool.Memory.Borrow(ctx)
	if err != nil {
		return 0, err
	}
	defer release()

	// What was heard is kept even if its sender has gone.
	ctx = context.WithoutCancel(ctx)
	levels := &events{zones: z, zone: id}
	for err == nil && !f.ended.Load() {
		var length time.Duration
		current := f.take.Load()
		length, err = raw.next(source, buffer, func(of *sound, piece []byte) {
			if current != nil && !f.ended.Load() {
				current.write(ctx, of, piece)
			}
		})
		if current != nil && current.isOver(length) {
			z.finish(f, current)
		}
		if addErr := levels.add(ctx, raw, length); addErr != nil {
			return levels.committed, addErr
		}
	}
	if isEnd(err) {
		err = nil
	} else if err == nil {
		err = Refusal{errInactive}
	}
	err = errors.Join(levels.commit(ctx), err)
	return levels.committed, err
}

func (z *Zones) attach(actor policy.Actor, id rings.ID) (*feed, error) {
	z.mu.Lock()
	defer z.mu.Unlock()
	zone, err := z.find(id)
	switch {
	case err != nil:
		return nil, err
	case !zone.Active:
		err = errInactive
	case z.feeds[id] != nil:
		err = errFed
	case len(z.feeds) >= z.Spool.Memory.Buffers()/4:
		// A stream and its recording hold a buffer each, and must leave half for the scanners.
		err = errBusy
	}
	if err != nil {
		// Paced, since a microphone's service tries again for as long as its zone is off.
		z.Journal.Refused(wire.EventZoneStream, actor, err)
		return nil, Refusal{err}
	}
	if err := z.Journal.Record(z.event(wire.EventZoneStream, actor, zone)); err != nil {
		return nil, err
	}
	z.feeds[id] = &feed{zone: zone}
	return z.feeds[id], nil
}

func (z *Zones) detach(f *feed) {
	z.mu.Lock()
	delete(z.feeds, f.zone.ID)
	z.mu.Unlock()
	if current := f.take.Load(); current != nil {
		z.finish(f, current)
	}
}

// events gathers a level for each whole second of a stream.
type events struct {
	zones     *Zones
	zone      rings.ID
	measure   rings.Code
	levels    []float64
	elapsed   time.Duration // since the last level
	committed int
}

func (e *events) add(ctx context.Context, raw medium, length time.Duration) error {
	if e.elapsed += length; e.elapsed < time.Second-time.Millisecond {
		return nil
	}
	e.elapsed -= time.Second
	measure, level := raw.level()
	e.measure, e.levels = measure, append(e.levels, level)
	if time.Duration(len(e.levels))*time.Second < e.zones.Window {
		return nil
	}
	return e.commit(ctx)
}

func (e *events) commit(ctx context.Context) error {
	levels := e.levels
	if e.levels = nil; len(levels) == 0 {
		return nil
	}
	now := time.Now().UTC()
	message, err := json.Marshal(map[string]any{
		"time": now.Add(-time.Duration(len(levels)) * time.Second), "values": map[rings.Code][]float64{e.measure: levels},
	})
	if err != nil {
		return err
	}
	window := readings.AppendEntry([]byte(readings.WindowPrefix), now, "", message)
	_, err = e.zones.Spool.Take(ctx, spool.Details{Label: wire.Label{Kind: wire.KindEvents, Origin: e.zone}}, bytes.NewReader(window))
	if err != nil {
		e.zones.Log.Warn("cannot commit a zone's events", safelog.ID("zone", e.zone), safelog.Err(err))
		return err
	}
	e.committed += len(levels)
	return nil
}
