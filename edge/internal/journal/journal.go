// Package journal keeps the edge's audit events on stable storage until the
// workstation has them. A capture's own event travels with the capture instead.
package journal

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/durable"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

const (
	extension = ".json"
	// refusalPace keeps a caller that never gives up from filling the disk.
	refusalPace = time.Minute
)

// A Journal is a folder with a file for each commit. It is safe for concurrent use.
type Journal struct {
	audit.Source
	// Arrived rings after every commit.
	Arrived task.Bell
	dir     string
	log     *safelog.Logger

	mu        sync.Mutex
	files     []string
	refusedAt map[refusal]time.Time
}

type refusal struct {
	subtype, reason rings.Code
	actor           policy.Actor
}

// Open lists what waits in dir.
func Open(dir string, source audit.Source, log *safelog.Logger) (*Journal, error) {
	j := &Journal{Source: source, Arrived: task.NewBell(), dir: dir, log: log, refusedAt: map[refusal]time.Time{}}
	if err := errors.Join(durable.MkdirAll(dir), durable.Sweep(dir, 0)); err != nil {
		return nil, fault.Wrap(err, "prepare the audit queue")
	}
	found, err := os.ReadDir(dir)
	for _, file := range found {
		if strings.HasSuffix(file.Name(), extension) {
			j.files = append(j.files, file.Name())
		}
	}
	return j, fault.Wrap(err, "list the audit queue")
}

// Action returns an event for what actor does to a session, a zone or the device.
func (j *Journal) Action(subtype rings.Code, actor policy.Actor, target rings.ID) audit.Event {
	return j.Event(typeOf(subtype), subtype, actor, rings.Ref{Tenant: j.Tenant, Ring: rings.Local, ID: target})
}

// Record commits from one to [wire.MaxBatch] events, all or none.
func (j *Journal) Record(events ...audit.Event) error {
	text, err := json.Marshal(events)
	if err != nil {
		return err
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	name := fmt.Sprintf("%020d-%s%s", time.Now().UnixNano(), events[0].ID, extension)
	if err := durable.WriteFile(filepath.Join(j.dir, name), text); err != nil {
		return fault.Wrap(err, "queue an audit event")
	}
	j.files = append(j.files, name)
	j.Arrived.Ring()
	return nil
}

// Refused audits a refusal that anyone on the network can cause, once a minute for each actor and reason.
func (j *Journal) Refused(subtype rings.Code, actor policy.Actor, why error) {
	key := refusal{subtype, fault.CodeOf(why), actor}
	j.mu.Lock()
	due := time.Since(j.refusedAt[key]) >= refusalPace
	if due {
		j.refusedAt[key] = time.Now()
	}
	j.mu.Unlock()
	if !due {
		return
	}
	if err := j.Record(j.Action(subtype, actor, j.Device).Stopped(policy.OutcomeRefused, key.reason)); err != nil {
		j.log.Error("cannot audit a refusal", safelog.Err(err))
	}
}

// Replay hands the events to send, oldest first, and forgets those that it took. One goroutine may call it.
func (j *Journal) Replay(send func([]audit.Event) error) error {
	for {
		names, events, err := j.batch()
		if err != nil || len(names) == 0 {
			return err
		}
		if err := send(events); err != nil {
			return err
		}
		for _, name := range names {
			_ = os.Remove(filepath.Join(j.dir, name)) // one that stays is sent again, and stored once
		}
		j.mu.Lock()
		j.files = j.files[len(names):]
		j.mu.Unlock()
	}
}

func (j *Journal) batch() (names []string, events []audit.Event, err error) {
	j.mu.Lock()
	waiting := j.files
	j.mu.Unlock()
	for i, name := range waiting {
		more, err := j.read(name)
		if err != nil {
			return nil, nil, err
		}
		if len(events)+len(more) > wire.MaxBatch {
			return waiting[:i], events, nil
		}
		events = append(events, more...)
	}
	return waiting, events, nil
}

// read sets a damaged file aside, and returns an event that says so in its place.
func (j *Journal) read(name string) (events []audit.Event, err error) {
	path := filepath.Join(j.dir, name)
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, fault.Wrap(err, "read the audit queue")
	}
	if json.Unmarshal(text, &events) == nil && len(events) <= wire.MaxBatch &&
		!slices.ContainsFunc(events, func(event audit.Event) bool { return !wire.IsEventOf(j.Source, event) }) {
		return events, nil
	}
	if os.Rename(path, path+".damaged") == nil {
		j.log.Error("queued audit events are damaged or another device's, and were set aside")
	}
	return []audit.Event{j.Action(wire.EventSetAside, j.System(), j.Device).Stopped(policy.OutcomeHeld, "audit_queue_damaged")}, nil
}

// Report fills in the journal's part of a status.
func (j *Journal) Report(status *wire.DeviceStatus) {
	j.mu.Lock()
	defer j.mu.Unlock()
	status.Events = int64(len(j.files))
}
