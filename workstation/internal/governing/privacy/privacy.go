// Package privacy joins the parts that answer for a patient's rights, and sets
// waiting moves going again when their grounds have changed.
package privacy

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/task"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/store"
	"github.com/ringfence/ringfence/workstation/internal/clinical/products"
	"github.com/ringfence/ringfence/workstation/internal/clinical/records"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/gating/gate"
	"github.com/ringfence/ringfence/workstation/internal/gating/labels"
	"github.com/ringfence/ringfence/workstation/internal/gating/notices"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/governing/erasure"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/governing/recovery"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/governing/rights"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/journal"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

// lookEvery bounds how late the start of an agreement, or the expiry of a consent, is noticed.
const lookEvery = 5 * time.Second

// Config is what the parts are made of.
type Config struct {
	Patients *patients.Registry
	// Ring1 is the workstation's own store.
	Ring1 store.Store
	// Places starts with Ring 2.
	Places    []destinations.Place
	Retention retention.Config
	// Ledger is the folder of the erasure ledger and the journal.
	Ledger, DataDir string
	// BackUp, if set, makes a run of the scheduled backup.
	BackUp func(context.Context) error
	// Pending, if set, rings when the gate has work.
	Pending task.Bell
	Signer  *audit.Signer
	Log     *safelog.Logger
}

// An Office is the parts.
type Office struct {
	Consent      *consent.Book
	Destinations *destinations.Register
	Notices      *notices.Sender
	Editions     *editions.Shelf
	Archive      *archive.Archive
	Retention    *retention.Keeper
	Eraser       *erasure.Eraser
	Rights       *rights.Desk
	Corrections  *corrections.Desk
	Warden       *recovery.Warden
	Records      *records.Book
	Labels       *labels.Sender

	log     *safelog.Logger
	changed atomic.Bool
	wake    task.Bell
}

// New joins the parts. It touches nothing.
func New(cfg Config) *Office {
	o, registry, ring2 := &Office{log: cfg.Log, wake: task.NewBell()}, cfg.Patients, cfg.Places[0].Destination
	groundsChanged := func() {
		o.changed.Store(true)
		o.wake.Ring()
	}
	o.Consent = &consent.Book{Patients: registry, Changed: groundsChanged}
	o.Destinations = &destinations.Register{Site: registry.Site, Catalog: registry.Catalog, Places: cfg.Places, Changed: groundsChanged}
	o.Notices = &notices.Sender{Book: o.Consent, Ring2: ring2, Sent: func() {}}
	o.Records = &records.Book{Products: &products.Register{Consent: o.Consent}}
	o.Labels = &labels.Sender{Book: o.Records, Destinations: o.Destinations, Notices: o.Notices, Log: cfg.Log}
	o.Editions = &editions.Shelf{Site: registry.Site, Catalog: registry.Catalog, Ring2: ring2, Log: cfg.Log, Changed: o.Notices.Tell}
	if cfg.BackUp == nil {
		cfg.BackUp = func(context.Context) error { return nil }
	}
	o.Archive = &archive.Archive{
		Book: o.Consent, Register: o.Destinations, Local: cfg.Ring1, BackUp: cfg.BackUp, Pending: task.NewBell(), Log: cfg.Log,
		IsDue: func(capture catalog.Capture, to rings.Code) bool {
			return retention.IsDue(o.Retention.InForce(), capture, to)
		},
	}
	o.Corrections = &corrections.Desk{
		Archive: o.Archive, Editions: o.Editions, Pending: cfg.Pending.Ring, Due: task.NewBell(), Log: cfg.Log,
		MayDestroy: func(captures []catalog.Capture) error { return retention.MayDestroy(o.Retention.InForce(), captures) },
	}
	o.Retention = &retention.Keeper{Rules: cfg.Retention, Archive: o.Archive, Editions: o.Editions, Corrections: o.Corrections, HoldKey: registry.Index.Derive("holds"), Log: cfg.Log}
	o.Eraser = &erasure.Eraser{
		Patients: registry, Archive: o.Archive, Corrections: o.Corrections, Notices: o.Notices, Editions: o.Editions, Signer: cfg.Signer, Retention: o.Retention,
		Ledger: cfg.Ledger, Key: registry.Index.Derive("erasure ledger"), Unfinished: task.NewBell(), Log: cfg.Log,
	}
	o.Warden = &recovery.Warden{
		Journal: &journal.Keeper{
			Folder: journal.In(cfg.Ledger), DataDir: cfg.DataDir, Key: registry.Index.Derive("journal"), Keys: registry.Keys, Decided: task.NewBell(), Log: cfg.Log,
		},
		Notices: o.Notices, Eraser: o.Eraser, Corrections: o.Corrections, Reload: func(context.Context) error { return nil }, Log: cfg.Log,
		Opened: func() {
			groundsChanged()
			cfg.Pending.Ring()
			o.Archive.Pending.Ring()
			o.Eraser.Unfinished.Ring()
		},
	}
	library := &studies.Library{Patients: registry, Ring1: o.Archive.Everywhere(), Explain: gate.Explain, Log: cfg.Log}
	o.Rights = &rights.Desk{Book: o.Consent, Library: library, Records: o.Records, Editions: o.Editions, NameOf: func(rings.ID) string { return "" }}
	return o
}

// TellRing2 returns once Ring 2 knows of every withdrawal, merge, move and erasure so far.
func (o *Office) TellRing2(ctx context.Context) error {
	if err := o.Notices.Flush(ctx); err != nil {
		return err
	}
	return cmp.Or(o.Eraser.TellRing2(ctx), o.Corrections.ClearRing2(ctx))
}

// Watch sets going whatever has come to have grounds, until ctx ends. resumeRing2 does so for the de-identification gate.
func (o *Office) Watch(ctx context.Context, resumeRing2 func(context.Context) error) error {
	var lacked string
	for looking := true; looking; looking = o.wake.Wait(ctx, lookEvery) {
		if o.Destinations.Catalog.CheckOpen() != nil {
			continue
		}
		started := time.Now()
		lacks, err := o.lacks(ctx)
		if err == nil && (o.changed.Swap(false) || lacks != lacked) {
			if lacked, err = lacks, o.Archive.Resume(ctx); err != nil {
				o.changed.Store(true)
			}
		}
		if err = cmp.Or(resumeRing2(ctx), o.Notices.Flush(ctx), err); err != nil && ctx.Err() == nil {
			o.log.Warn("cannot act on a change of consent or agreement; will keep trying", safelog.Err(err))
		}
		// During an import it is woken without end, and must leave time for the import.
		task.Sleep(ctx, min(3*time.Since(started), lookEvery))
	}
	return nil
}

// lacks sums up what time alone can change of the destinations. It is never empty.
func (o *Office) lacks(ctx context.Context) (string, error) {
	list, err := o.Destinations.List(ctx, func(code rings.Code) wire.Reason { return wire.Reason{Code: code} })
	var sum strings.Builder
	for _, destination := range list {
		if sum.WriteString(","); destination.Lacks != nil {
			sum.WriteString(string(destination.Lacks.Code))
		}
	}
	return sum.String(), err
}

// IndexOlder makes an earlier release's patients searchable, waiting for the keyring if need be.
func (o *Office) IndexOlder(ctx context.Context) error {
	for {
		err := o.Consent.Patients.IndexOlder(ctx)
		if err == nil || ctx.Err() != nil {
			return nil //nolint:nilerr // A stop is no failure.
		}
		o.log.Warn("cannot index the earlier patients by name; will keep trying", safelog.Err(err))
		task.Sleep(ctx, time.Minute)
	}
}
