// Package retention applies the tenant's rules on how long data stays where,
// on a Temporal schedule, and keeps the legal holds that override them.
package retention

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.temporal.io/sdk/client"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/gating/archive"
	"github.com/ringfence/ringfence/workstation/internal/gating/destinations"
	"github.com/ringfence/ringfence/workstation/internal/gating/editions"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/corrections"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

const (
	pageSize    = 500
	day         = 24 * time.Hour
	longestDays = 36_525
)

var (
	errSetting = fault.New("bad_setting", "retention.local_days and retention.ring2_days are from 0 to 36525, ring2_days is above 0, "+
		"archive is the name of an entry of destinations, and schedule is a cron line whose day comes", "correct it in the workstation's settings file")
	errTerm = fault.New("bad_setting", "retention.term_days, minimum_days and unclaimed_days are from 0 to 36525, and a term is no shorter than the minimum",
		"correct it in the workstation's settings file")
	// ErrAsOf reports a real run that was given a date.
	ErrAsOf = fault.New("as_of_needs_dry_run", "only a dry run can be for another day", "leave the date out, or ask for a dry run")
)

// Config is the section [retention] of the settings.
type Config struct {
	LocalDays int        `toml:"local_days"`
	Ring2Days int        `toml:"ring2_days"`
	Archive   rings.Code `toml:"archive"`
	// Schedule is a cron line, in UTC.
	Schedule string `toml:"schedule"`
	// A capture is destroyed TermDays after it came, and cannot be for MinimumDays. One that is no one's goes after UnclaimedDays. 0 turns each off.
	TermDays      int `toml:"term_days"`
	MinimumDays   int `toml:"minimum_days"`
	UnclaimedDays int `toml:"unclaimed_days"`
}

// Default is 90 days, and seven years. Ring 1 has no term.
func Default() Config {
	return Config{LocalDays: 90, Ring2Days: 2557, Archive: "archive", Schedule: "0 2 * * *", UnclaimedDays: 90}
}

// Check refuses rules that could not be applied.
func (cfg Config) Check() error {
	_, err := specOf(cfg.Schedule)
	inRange := cfg.LocalDays >= 0 && cfg.LocalDays <= longestDays && cfg.Ring2Days > 0 && cfg.Ring2Days <= longestDays
	if err != nil || !inRange || !cfg.Archive.Valid() || cfg.Archive == destinations.Ring2 {
		return errSetting
	}
	if days := []int{cfg.TermDays, cfg.MinimumDays, cfg.UnclaimedDays}; slices.Min(days) < 0 || slices.Max(days) > longestDays || cfg.TermDays > 0 && cfg.TermDays < cfg.MinimumDays {
		return errTerm
	}
	return nil
}

func before(now time.Time, days int) time.Time {
	return now.Add(-time.Duration(days) * day)
}

// IsDue reports whether a capture's local copy should go once destination has it.
// It is no method, since Config is part of the public settings.
func IsDue(cfg Config, capture catalog.Capture, destination rings.Code) bool {
	return destination == cfg.Archive && capture.State != catalog.StatePending &&
		!capture.LocalSince.IsZero() && !capture.LocalSince.After(before(time.Now(), cfg.LocalDays))
}

// A Keeper is safe for concurrent use.
type Keeper struct {
	// Rules are the settings file's. See [Keeper.InForce].
	Rules       Config
	Archive     *archive.Archive
	Editions    *editions.Shelf
	Corrections *corrections.Desk
	// HoldKey seals the reference of a hold that is on no one patient, and the rules that an admin has set.
	HoldKey rings.Key
	Log     *safelog.Logger

	running  sync.Mutex
	chosen   atomic.Pointer[wire.RetentionRules]
	temporal atomic.Pointer[client.Client]
}

func (k *Keeper) rows() *catalog.Catalog       { return k.Archive.Register.Catalog }
func (k *Keeper) registry() *patients.Registry { return k.Archive.Book.Patients }

// A run is one pass over the rules.
type run struct {
	*Keeper
	// Rules are those in force, in place of the keeper's.
	Rules  Config
	actor  policy.Actor
	report wire.RetentionReport
}

// Apply makes one pass. What is due for the archive is queued for the export gate, which goes on after it returns.
func (k *Keeper) Apply(ctx context.Context, actor policy.Actor, order wire.RetentionOrder) (wire.RetentionReport, error) {
	r := run{Keeper: k, actor: actor, report: wire.RetentionReport{DryRun: order.DryRun, AsOf: order.AsOf, Flagged: []wire.Wait{}}}
	subtype := rings.Code("retention_dry_run")
	if !order.DryRun {
		if subtype = "retention_run"; !order.AsOf.IsZero() {
			return r.report, ErrAsOf
		}
		if err := k.rows().CheckOpen(); err != nil {
			return r.report, err
		}
		k.running.Lock()
		defer k.running.Unlock()
	}
	if r.Rules = k.InForce(); order.AsOf.IsZero() {
		r.report.AsOf = time.Now().UTC()
	}
	if err := k.rows().Record(ctx, k.registry().Site.Event(audit.TypeAction, subtype, actor, rings.Ref{})); err != nil {
		return r.report, err
	}
	steps := []func(context.Context) error{r.recall, r.archive}
	if trusted, err := r.trustsClock(ctx); err != nil {
		return r.report, err
	} else if trusted {
		steps = []func(context.Context) error{r.endTerms, r.endCases, r.expireUnclaimed, r.recall, r.archive, r.expireRing2}
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return r.report, err
		}
	}
	return r.report, nil
}

// remove counts one deletion, and makes it unless the run is dry. A store's failure stops no other.
func (r *run) remove(ctx context.Context, patient, capture rings.ID, count *int64, deletion func() error) error {
	holds, err := r.rows().HoldsOn(ctx, patient, capture)
	if err != nil {
		return err
	}
	switch {
	case len(holds) > 0:
		err = catalog.ErrOnHold
	case !r.report.DryRun:
		err = deletion()
	}
	switch {
	case errors.Is(err, catalog.ErrOnHold):
		r.report.OnHold++
	case err != nil && ctx.Err() == nil:
		r.report.Failed++
		r.Log.Warn("retention leaves a capture for its next run", safelog.ID("capture", capture), safelog.Err(err))
	default:
		*count++
	}
	return ctx.Err()
}

// recall takes back what a patient no longer agrees to have stored in the cloud.
func (r *run) recall(ctx context.Context) error {
	groups, err := r.rows().CopyGroups(ctx, catalog.StateStored)
	if err != nil {
		return err
	}
	for _, group := range groups {
		word, err := r.Archive.Book.Current(ctx, group.Patient, consent.CloudStorage)
		if err != nil {
			return err
		}
		if word.Lack(r.report.AsOf) == "" {
			continue
		}
		copies, err := r.rows().CopiesIn(ctx, group)
		prepare := sync.OnceValue(func() error { return r.Archive.PrepareRecall(ctx, r.actor, copies) })
		for _, k := range copies {
			err = cmp.Or(err, r.remove(ctx, k.Patient, k.Capture, &r.report.Recalled, func() error {
				if err := prepare(); err != nil {
					return err
				}
				return r.Archive.Recall(ctx, r.actor, k)
			}))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type pager func(ctx context.Context, before time.Time, after rings.ID, limit int) ([]catalog.Capture, error)

func (r *run) eachPage(ctx context.Context, next pager, days int, do func([]catalog.Capture) error) error {
	for after := (rings.ID{}); ; {
		page, err := next(ctx, before(r.report.AsOf, days), after, pageSize)
		if err != nil || len(page) == 0 {
			return err
		}
		if err := do(page); err != nil {
			return err
		}
		after = page[len(page)-1].ID
	}
}

func (r *run) archive(ctx context.Context) error {
	return r.eachPage(ctx, r.rows().LocalSince, r.Rules.LocalDays, func(due []catalog.Capture) error {
		var unsent []rings.ID
		for _, capture := range due {
			needsCopy, err := r.archiveOne(ctx, capture)
			if err != nil {
				return err
			}
			if needsCopy {
				unsent = append(unsent, capture.ID)
			}
		}
		if r.report.DryRun || len(unsent) == 0 {
			return nil
		}
		defer r.Archive.Pending.Ring()
		return r.rows().OrderCopies(ctx, r.actor, r.Rules.Archive, unsent)
	})
}

func (r *run) archiveOne(ctx context.Context, capture catalog.Capture) (needsCopy bool, err error) {
	copies, err := r.rows().CopiesOfObject(ctx, capture.Object)
	if err != nil {
		return false, err
	}
	lack, err := r.Archive.Lack(ctx, r.Rules.Archive, capture.Patient, r.report.AsOf)
	if err != nil {
		return false, err
	}
	var own catalog.Copy
	if i := slices.IndexFunc(copies, func(k catalog.Copy) bool { return k.Destination == r.Rules.Archive }); i >= 0 {
		own = copies[i]
	}
	if own.State == catalog.StateWaiting && archive.IsDamage(own.Reason) {
		lack = own.Reason
	}
	if lack != "" {
		r.report.Flagged = archive.Tally(r.report.Flagged, catalog.CopyGroup{Patient: capture.Patient, Destination: r.Rules.Archive, Reason: lack, Count: 1})
		// It goes to the gate all the same, to wait there and move once it has grounds.
		return own.State == "", nil
	}
	err = r.remove(ctx, capture.Patient, capture.ID, &r.report.ToArchive, func() error {
		if needsCopy = own.State == ""; own.State != catalog.StateStored {
			return nil
		}
		return r.Archive.Evict(ctx, own)
	})
	return needsCopy, err
}
