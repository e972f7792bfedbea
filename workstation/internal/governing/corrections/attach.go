package corrections

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// AttachOlder gives the damaged files that an earlier release left to no one to the patients whom they name, so that
// an erasure reaches them. It makes no patient, since the one named may have been erased. It does its work once.
func (d *Desk) AttachOlder(ctx context.Context) error {
	const name, perPage = "attached", 500
	if done, err := d.rows().HighWater(ctx, name); err != nil || !done.IsZero() {
		return err
	}
	for after := (rings.ID{}); ; {
		page, err := d.rows().Unclaimed(ctx, after, perPage)
		if err != nil {
			return err
		}
		if len(page) == 0 {
			return d.rows().SetHighWater(ctx, name, time.Now())
		}
		for _, capture := range page {
			if after = capture.ID; capture.State != catalog.StateRefused || capture.Reason == catalog.ReasonQuarantined {
				continue
			}
			if err := d.attach(ctx, capture); err != nil && !ring1.IsLost(err) && !errors.Is(err, catalog.ErrOnHold) {
				return err
			}
		}
	}
}

func (d *Desk) attach(ctx context.Context, capture catalog.Capture) error {
	system, captures := d.registry().Site.System(), []catalog.Capture{capture}
	standIn, err := d.registry().Patient(ctx, capture.Patient)
	if err = cmp.Or(err, d.rows().Record(ctx, d.event(audit.TypeView, "index_read", system, captures))); err != nil {
		return err
	}
	content, err := ring1.OpenWrapped(ctx, d.Archive.Everywhere(), d.rows().Ref(rings.Local, capture.Object), standIn.Key, capture.DataKey)
	if err != nil {
		return err
	}
	defer content.Close()
	named, err := patients.InDamagedFile(content, content.Size())
	if err != nil || named.IsNobody() {
		return err
	}
	if outcome, err := d.registry().Preview(ctx, named, nil); err != nil || outcome != patients.MatchedExisting {
		return err
	}
	patient, err := d.registry().Match(ctx, named)
	if err != nil {
		return err
	}
	return d.Move(ctx, system, captures, patient.ID, "wrong_patient")
}
