// Package gauges is the workstation's metrics. They are read from the catalog
// and the audit log when they are asked for, so they cost the pipeline nothing.
package gauges

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	scrapeTime = 8 * time.Second
	// mostEvents bounds one scrape. The counters catch up over the next ones.
	mostEvents = 100_000
)

// A Collector is a [prometheus.Collector].
type Collector struct {
	Catalog *catalog.Catalog
	Trail   *trail.Trail
	Archive *archive.Archive
	Devices *devices.Board
	Hooks   *feed.Hooks
	// CertificateEnds is when the workstation's own expires.
	CertificateEnds time.Time
	Log             *safelog.Logger

	mu       sync.Mutex
	position int64
	events   map[audit.Type]float64
	refusals map[[2]rings.Code]float64
	failures map[rings.Code]float64
	// since is when each gate was first seen with something that is still there.
	since map[string]time.Time
}

// Start has the counters count from now.
func (c *Collector) Start(ctx context.Context) (err error) {
	c.events, c.refusals, c.since = map[audit.Type]float64{}, map[[2]rings.Code]float64{}, map[string]time.Time{}
	c.failures = map[rings.Code]float64{access.MethodPassword: 0, "totp": 0, access.MethodPasskey: 0, access.MethodOIDC: 0, access.MethodCode: 0, access.MethodClient: 0}
	c.position, err = c.Catalog.LogSize(ctx)
	return err
}

// Describe implements [prometheus.Collector]. The labels are not known beforehand.
func (*Collector) Describe(chan<- *prometheus.Desc) {}

type scrape chan<- prometheus.Metric

// put takes its labels as name and value by turns.
func (s scrape) put(name, help string, value float64, labels ...string) {
	kind, named := prometheus.GaugeValue, prometheus.Labels{}
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	for pair := range slices.Chunk(labels, 2) {
		named[pair[0]] = pair[1]
	}
	s <- prometheus.MustNewConstMetric(prometheus.NewDesc("ringfence_"+name, help, nil, named), kind, value)
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(into chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTime)
	defer cancel()
	c.mu.Lock()
	defer c.mu.Unlock()
	var failed float64
	for _, part := range []func(context.Context, scrape) error{c.queues, c.stops, c.counters, c.others} {
		if err := fault.Catch(func() error { return part(ctx, into) }); err != nil {
			failed = 1
			c.Log.Warn("cannot read some metrics", safelog.Err(err))
		}
	}
	scrape(into).put("metrics_incomplete", "1 if the catalog could not be read for some of these.", failed)
}

func (c *Collector) queues(ctx context.Context, s scrape) error {
	status, err := c.Catalog.Status(ctx)
	if err != nil {
		return err
	}
	oldest, err := c.Catalog.OldestPending(ctx)
	if err != nil {
		return err
	}
	exports, err := c.Archive.Status(ctx)
	if err != nil {
		return err
	}
	releases, err := c.Catalog.Releases.ToWorkOn(ctx)
	if err != nil {
		return err
	}
	log, err := c.Trail.Status(ctx)
	if err != nil {
		return err
	}
	var spooled int64
	var spooledSince time.Time
	for _, device := range c.Devices.Devices() {
		if spooled += device.Status.Backlog; device.Status.Backlog > 0 && (spooledSince.IsZero() || device.Status.Oldest.Before(spooledSince)) {
			spooledSince = device.Status.Oldest
		}
	}
	c.queue(s, "transfer", spooled, spooledSince, 0)
	c.queue(s, "deidentify", status.Pending, oldest.Time, 0)
	c.queue(s, "export", exports.Pending, time.Time{}, exports.Stored)
	c.queue(s, "release", int64(len(releases)), time.Time{}, status.Ring3)
	c.queue(s, "audit_archive", log.Events-log.Archived, time.Time{}, log.Archived)
	for state, count := range map[string]int64{"ring2": status.Ring2, "held": status.Held, "refused": status.Refused, "pending": status.Pending} {
		s.put("captures", "Captures in Ring 1, by state.", float64(count), "state", state)
	}
	for _, wait := range exports.Waiting {
		s.put("copies_waiting", "Copies that lack a BAA or consent at the export gate.", float64(wait.Captures), "destination", string(wait.Destination), "reason", string(wait.Reason.Code))
	}
	return nil
}

// queue reports a depth and an age. Where no arrival time is kept, the age is how long the queue has been seen standing at done.
func (c *Collector) queue(s scrape, gate string, depth int64, oldest time.Time, done int64) {
	key := gate + " " + strconv.FormatInt(done, 10)
	maps.DeleteFunc(c.since, func(known string, _ time.Time) bool {
		return strings.HasPrefix(known, gate+" ") && (known != key || depth == 0)
	})
	var age time.Duration
	if depth > 0 {
		c.since[key] = cmp.Or(c.since[key], time.Now())
		age = max(0, time.Since(cmp.Or(oldest, c.since[key])))
	}
	s.put("queue_depth", "What waits at each gate.", float64(depth), "gate", gate)
	s.put("queue_age_seconds", "How long the oldest has waited, or the queue has stood still.", age.Seconds(), "gate", gate)
}

func (c *Collector) stops(ctx context.Context, s scrape) error {
	stops, err := c.Catalog.Stops(ctx)
	for _, stop := range stops {
		s.put("captures_stopped", "Captures and images that stay in Ring 1, by reason.", float64(stop.Captures), "state", string(stop.State), "reason", string(stop.Reason))
	}
	return err
}

func (c *Collector) counters(ctx context.Context, s scrape) error {
	var failure error
	start := c.position
	for entry, err := range c.Catalog.FindEntries(ctx, audit.Filter{}, start) {
		if failure = err; err != nil || entry.Index-start == mostEvents {
			break
		}
		c.count(entry.Event)
		c.position = entry.Index + 1
	}
	for _, kind := range audit.Types {
		s.put("audit_events_total", "Audit events since the start, by type.", c.events[kind], "type", string(kind))
	}
	for key, count := range c.refusals {
		s.put("refusals_total", "Moves and requests that were held or refused.", count, "gate", string(key[0]), "reason", string(key[1]))
	}
	for method, count := range c.failures {
		s.put("sign_in_failures_total", "Failed sign-ins.", count, "method", string(method))
	}
	return failure
}

func (c *Collector) count(event audit.Event) {
	c.events[event.Type]++
	switch {
	case event.Outcome == policy.OutcomeAllowed || !event.Payload.Received.IsZero() || event.Payload.Again:
	case event.Type == audit.TypeLogin || event.Type == audit.TypeMFAChallenge:
		c.failures[event.Subtype]++
	case len(c.refusals) < 1000: // an edge chooses its own codes
		c.refusals[[2]rings.Code{event.Subtype, event.Reason}] += float64(max(1, len(event.Captures)))
	}
}

func (c *Collector) others(ctx context.Context, s scrape) error {
	s.put("certificate_expiry_timestamp_seconds", "When the workstation's certificate ends.", float64(c.CertificateEnds.Unix()))
	for _, device := range c.Devices.Devices() {
		if !device.Revoked {
			s.put("device_last_seen_timestamp_seconds", "Each edge's last heartbeat, or 0 for none since the start.", float64(max(0, device.LastSeen.Unix())), "device", device.ID.String())
		}
	}
	hooks, err := c.Hooks.List(ctx)
	var dead int
	for _, hook := range hooks {
		dead += hook.Dead
	}
	s.put("webhook_dead_letters", "Events that a webhook did not take.", float64(dead))
	return err
}
