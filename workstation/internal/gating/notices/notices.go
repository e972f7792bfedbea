// Package notices tells Ring 2, by pseudonym alone, who has left research, who
// has been merged, and who has been erased, and keeps its journal of what changed.
package notices

import (
	"context"
	"sync"
	"time"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
)

const batchSize = 100

// A Sender is safe for concurrent use.
type Sender struct {
	Book  *consent.Book
	Ring2 policy.Destination
	// Sent is called after each notice, so that the cloud's tables follow it soon.
	Sent func()

	mu sync.Mutex
	// sequence is the last one used, and reserved the highest that the catalog has on record.
	sequence, reserved int64
	journal            journal
}

// Flush returns once Ring 2 has every notice that is due.
func (s *Sender) Flush(ctx context.Context) error {
	rows := s.Book.Patients.Catalog
	for {
		if err := rows.CheckOpen(); err != nil {
			return err
		}
		due, err := rows.DueNotices(ctx, batchSize)
		if err != nil || len(due) == 0 {
			return err
		}
		for _, one := range due {
			again, err := s.tell(ctx, one.Patient)
			if err == nil || patients.IsUnreadable(err) {
				err = rows.NoticeSent(ctx, one, again)
			}
			if err != nil {
				return fault.Wrap(err, "tell Ring 2 of a patient's consent")
			}
		}
	}
}

// tell returns when the notice will be out of date, or the zero time for never.
func (s *Sender) tell(ctx context.Context, id rings.ID) (again time.Time, err error) {
	registry := s.Book.Patients
	defer registry.Moving(id)()
	// Taken before the state is read, so that the later of two notices never has the older news.
	s.mu.Lock()
	defer s.mu.Unlock()
	patient, err := registry.Patient(ctx, id)
	if err != nil {
		return again, err
	}
	// No one knows yet whose a study under two patients is, so neither counts in a release.
	contested, err := registry.Catalog.IsContested(ctx, id)
	if err != nil {
		return again, err
	}
	notice := ring2doc.Notice{Subject: patient.Pseudonym, Provisional: patient.Provisional || contested}
	if patient.Survivor != id {
		survivor, err := registry.Patient(ctx, patient.Survivor)
		if err != nil && !patients.IsUnreadable(err) {
			return again, err
		}
		notice.SameAs = survivor.Pseudonym
	}
	word, err := s.Book.Current(ctx, id, consent.Research)
	if err != nil {
		return again, err
	}
	training, err := s.Book.Current(ctx, id, consent.AITraining)
	if err != nil {
		return again, err
	}
	now := time.Now()
	lack := word.Lack(now)
	notice.Excluded = lack != "" && (lack != policy.ReasonNoConsent || registry.Catalog.IsResearchOptIn())
	notice.Training = !notice.Excluded && training.Lack(now) == ""
	for _, grant := range []policy.Consent{word, training} {
		if grant.Lack(now) == "" && !grant.Expires.IsZero() && (again.IsZero() || grant.Expires.Before(again)) {
			again = grant.Expires
		}
	}
	return again, s.send(ctx, notice)
}

// Erased tells Ring 2 to leave a subject out for good and, with purge, to delete what was made from them.
func (s *Sender) Erased(ctx context.Context, subject rings.ID, purge bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.send(ctx, ring2doc.Notice{Subject: subject, Excluded: true, Purge: purge})
}

// advance goes by the clock, since a counter would go back with a lost catalog. It reserves an
// hour at a time, so that a clock which is set back cannot put a withdrawal before a grant.
func (s *Sender) advance(ctx context.Context) error {
	const name = "notices"
	rows := s.Book.Patients.Catalog
	mark, err := rows.HighWater(ctx, name)
	if err != nil {
		return err
	}
	if !mark.IsZero() && mark.UnixMicro() != s.reserved {
		s.sequence = max(s.sequence, mark.UnixMicro())
	}
	if s.sequence = max(s.sequence+1, time.Now().UnixMicro()); !mark.IsZero() && s.sequence <= mark.UnixMicro() {
		return nil
	}
	s.reserved = s.sequence + time.Hour.Microseconds()
	return rows.SetHighWater(ctx, name, time.UnixMicro(s.reserved))
}

func (s *Sender) send(ctx context.Context, notice ring2doc.Notice) error {
	if err := s.advance(ctx); err != nil {
		return err
	}
	notice.Version, notice.Kind, notice.Sequence = ring2doc.Version, ring2doc.KindNotice, s.sequence
	defer s.Sent()
	id := rings.NewID()
	if err := s.Write(ctx, id, notice); err != nil {
		return err
	}
	return s.enter(ctx, func(e *ring2doc.Entry) { e.Notes = append(e.Notes, id) })
}

// Write passes a note through the gate. Its event names no patient, or the log would link one to a pseudonym.
func (s *Sender) Write(ctx context.Context, id rings.ID, note ring2doc.Note) error {
	site, rows := s.Book.Patients.Site, s.Book.Patients.Catalog
	move := policy.Move{Actor: site.System(), From: rows.Ref(rings.Local, site.Tenant), To: rows.Ref(rings.Features, id), Destination: s.Ring2.Name}
	cleared, err := policy.NewGate(site.Tenant, func(ctx context.Context, decision policy.Decision) error {
		return rows.Record(ctx, site.Decision(decision))
	}).Notify(ctx, move, note)
	if err != nil {
		return err
	}
	return s.Ring2.Write(ctx, cleared.Permit, move.To, cleared.Content)
}
