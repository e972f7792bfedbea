package simulation

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/receiving/devices"
	"github.com/ringfence/ringfence/workstation/internal/storing/backup"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

// A chore is something that a person or a scanner does. If it fails, it is either wholly done or not done: isDone tells which.
type chore struct {
	name   string
	do     func(context.Context, *station) error
	isDone func(context.Context, *station) bool
	// note brings the model up to date, and refusal is the answer that the model demands.
	note    func()
	refusal error
}

func pick[T any](w *world, from []T, fits func(T) bool) (chosen T, found bool) {
	fitting := slices.DeleteFunc(slices.Clone(from), func(one T) bool { return !fits(one) })
	if len(fitting) == 0 {
		return chosen, false
	}
	return fitting[w.random.IntN(len(fitting))], true
}

func isLiving(p *person) bool { return !p.erased }

func onHold(p *person) error {
	if p.hold.IsZero() {
		return nil
	}
	return catalog.ErrOnHold
}

func (w *world) nextChore() chore {
	p, _ := pick(w, w.people, isLiving)
	other, hasOther := pick(w, w.people, func(o *person) bool { return !o.erased && o != p })
	c, hasCapture := pick(w, w.captures, func(c *capture) bool { return c.owner == p })
	switch n := w.random.IntN(100); {
	case n < 22:
		return w.answer(p)
	case n < 28:
		return w.holdOrRelease(p)
	case n < 38 && hasCapture && hasOther:
		return w.correct(c, other)
	case n < 42 && hasCapture:
		return w.correct(c, nil)
	case n < 45 && hasOther && p.hold.IsZero() && other.hold.IsZero():
		return w.merge(p, other)
	case n < 49 && hasOther:
		return w.erase(p)
	case n < 53:
		return w.revoke()
	case n < 61:
		return chore{name: "retention", do: func(ctx context.Context, s *station) error {
			if err := w.backUp(ctx, s); err != nil {
				return err
			}
			_, err := s.Retention.Apply(ctx, w.admin, wire.RetentionOrder{})
			return err
		}}
	case n < 69:
		return chore{name: "scheduled backup", do: w.backUp}
	case n < 72:
		return chore{name: "backup by hand", do: func(ctx context.Context, _ *station) error {
			_, err := w.site().Take(ctx, backup.Place{Folder: w.path("by-hand")}, backup.Place{})
			return err
		}}
	}
	return w.scan(p)
}

func (w *world) backUp(ctx context.Context, s *station) error {
	err := s.ship(ctx)
	if err == nil {
		err = s.schedule.Step(ctx)
	}
	for _, c := range w.captures {
		c.backedUp = c.backedUp || err == nil
	}
	return err
}

// scan is repeated until it has its receipt, as an edge does.
func (w *world) scan(p *person) chore {
	w.scans++
	data := synthetic.CT.Image(p.numbers[0], w.scans)
	// A study of a few slices, which is this patient's alone.
	study := fmt.Sprintf("%s.%d.%d", synthetic.UIDRoot, p.numbers[0], w.scans/12)
	data.SetText(tag.StudyInstanceUID, study).SetText(tag.SeriesInstanceUID, study+".1")
	file := Must(synthetic.Encode(data))
	upload := stationtest.Seal(w.edge, w.secret, file)
	object := Must(io.ReadAll(upload.Body))
	return chore{name: "scan", do: func(ctx context.Context, s *station) error {
		upload.Body = bytes.NewReader(object)
		_, err := s.Accept(ctx, upload)
		return err
	}, note: func() {
		w.captures = append(w.captures, &capture{id: upload.Manifest.Capture.ID, owner: p, pixels: file[len(file)-256:]})
	}}
}

func (w *world) answer(p *person) chore {
	answer := wire.ConsentAnswer{Type: []rings.Code{consent.Research, consent.CloudStorage}[w.random.IntN(2)], Status: policy.ConsentGranted}
	if p.said[answer.Type] == policy.ConsentGranted {
		answer.Status = policy.ConsentWithdrawn
	}
	return chore{name: "consent " + string(answer.Status), do: func(ctx context.Context, s *station) error {
		w.unsure = p
		_, err := s.Consent.Record(ctx, w.admin, p.ids[0], answer)
		return err
	}, isDone: func(ctx context.Context, s *station) bool {
		return Must(s.Consent.Current(ctx, p.ids[0], answer.Type)).Status == answer.Status
	}, note: func() { p.said[answer.Type] = answer.Status }}
}

func (w *world) holdOrRelease(p *person) chore {
	var now rings.ID
	isDone := func(ctx context.Context, s *station) bool {
		now = cmp.Or(Must(s.Catalog.HoldsOn(ctx, p.ids[0], rings.ID{}))...)
		return now != p.hold
	}
	return chore{name: "hold", isDone: isDone, note: func() { p.hold = now }, do: func(ctx context.Context, s *station) (err error) {
		if p.hold.IsZero() {
			var hold wire.Hold
			hold, err = s.Retention.PlaceHold(ctx, w.admin, wire.HoldOrder{Target: p.ids[0], Reference: "a matter"})
			now = hold.ID
			return err
		}
		return s.Retention.ReleaseHold(ctx, w.admin, p.hold)
	}}
}

// correct moves a whole study, or without anyone to move it to withdraws one capture.
func (w *world) correct(c *capture, to *person) chore {
	var rows []catalog.Capture
	return chore{name: "move or withdrawal", refusal: onHold(c.owner), do: func(ctx context.Context, s *station) error {
		if rows = Must(s.Corrections.Of(ctx, c.id)); to == nil {
			return s.Corrections.Withdraw(ctx, w.admin, rows, "test_capture")
		}
		// Later slices of the study would put it under two patients.
		rows, w.scans = Must(s.Corrections.Of(ctx, rows[0].Study)), w.scans+12
		return s.Corrections.Move(ctx, w.admin, rows, to.ids[0], "wrong_patient")
	}, isDone: func(ctx context.Context, s *station) bool {
		now, _ := s.Catalog.Capture(ctx, c.id)
		return now.Patient != rows[0].Patient
	}, note: func() {
		for _, each := range w.captures {
			if slices.ContainsFunc(rows, func(row catalog.Capture) bool { return row.ID == each.id }) {
				each.owner = to
			}
		}
	}}
}

func (w *world) merge(absorbed, survivor *person) chore {
	return chore{name: "merge", do: func(ctx context.Context, s *station) error {
		w.unsure = absorbed
		return s.Patients.Merge(ctx, w.admin, absorbed.ids[0], survivor.ids[0])
	}, isDone: func(ctx context.Context, s *station) bool {
		return Must(s.Catalog.Patient(ctx, absorbed.ids[0])).Survivor == survivor.ids[0]
	}, note: func() {
		survivor.numbers, survivor.ids = append(survivor.numbers, absorbed.numbers...), append(survivor.ids, absorbed.ids...)
		survivor.pseudonyms = append(survivor.pseudonyms, absorbed.pseudonyms...)
		for use, status := range absorbed.said {
			if survivor.said[use] != policy.ConsentWithdrawn {
				survivor.said[use] = status
			}
		}
		for _, c := range w.captures {
			if c.owner == absorbed {
				c.owner = survivor
			}
		}
		w.people = slices.DeleteFunc(w.people, func(p *person) bool { return p == absorbed })
	}}
}

func (w *world) erase(p *person) chore {
	return chore{name: "erasure", refusal: onHold(p), do: func(ctx context.Context, s *station) error {
		_, err := s.Eraser.Erase(ctx, w.admin, p.ids[0], wire.ErasureOrder{})
		return err
	}, isDone: func(_ context.Context, s *station) bool {
		return slices.ContainsFunc(Must(s.Eraser.List()), func(e wire.Erasure) bool { return slices.Contains(e.Patients, p.ids[0]) })
	}, note: func() { p.erased = true }}
}

func (w *world) revoke() chore {
	if n := len(w.disabled); n < len(w.accounts) && w.random.IntN(2) == 0 {
		id := w.accounts[n]
		return chore{name: "disabling", do: func(ctx context.Context, s *station) error {
			return s.access.SetRights(ctx, w.admin, id, wire.AccountRights{Role: wire.RoleClinician, Disabled: true}, nil)
		}, note: func() { w.disabled = append(w.disabled, id) }}
	}
	id := rings.NewID()
	return chore{name: "revocation", do: func(ctx context.Context, s *station) error {
		if err := s.Devices.Admit(ctx, id); err != nil && !errors.Is(err, devices.ErrRevoked) {
			return err
		}
		return s.Devices.Revoke(ctx, w.admin, id)
	}, note: func() { w.revoked = append(w.revoked, id) }}
}
