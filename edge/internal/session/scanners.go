package session

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"io"
	"strings"

	"github.com/ringfence/ringfence/edge/internal/spool"
	"github.com/ringfence/ringfence/internal/imaging/dimse"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/phi"
	"github.com/ringfence/ringfence/rings"
)

// scanner stands for a caller in the audit log, which has no room for its title.
func scanner(title phi.Text) policy.Actor {
	sum := sha256.Sum256([]byte(title.Reveal()))
	id, _ := rings.ParseID(hex.EncodeToString(sum[:16])) // it is well formed
	return policy.Actor{Kind: policy.ActorDevice, ID: id}
}

// Worklist returns the open session as the scanners see it.
func (r *Room) Worklist() (dimse.Order, bool) {
	s := r.Current()
	if s == nil {
		return dimse.Order{}, false
	}
	order := s.order()
	order.Disclose = func(title phi.Text) error {
		err := r.show(s, wire.EventWorklistRead, scanner(title))
		if err == nil {
			s.scanned.CompareAndSwap(nil, new("A scanner has fetched this patient."))
		}
		return err
	}
	return order, true
}

func (s *Session) order() dimse.Order {
	const longestStepID = 16
	patient := s.visit.Patient
	return dimse.Order{
		PatientID: strings.TrimSpace(patient.ID), Issuer: strings.TrimSpace(patient.Issuer), Name: personName(patient.Name),
		BirthDate: strings.ReplaceAll(patient.BirthDate, "-", ""), Sex: s.visit.Sex, Accession: strings.TrimSpace(s.visit.Accession),
		Description: cmp.Or(strings.TrimSpace(s.visit.Description), "Imaging"), StudyUID: s.studyUID, StepID: s.studyUID[len(s.studyUID)-longestStepID:], Start: s.Opened,
	}
}

// personName turns "Family, Given" and "Given Family" into FAMILY^GIVEN, reading them as the workstation's matching does.
func personName(name string) string {
	if strings.ContainsAny(name, "^=") {
		return strings.TrimSpace(name)
	}
	parts := strings.Split(name, ",")
	if words := strings.Fields(name); len(parts) == 1 && len(words) > 1 {
		parts = []string{words[len(words)-1], strings.Join(words[:len(words)-1], " ")}
	}
	for i := range parts {
		parts[i] = strings.TrimSpace(parts[i])
	}
	return strings.Join(parts, "^")
}

// Step audits the start or the end of a scanner's examination, with the session that is open, if any.
func (r *Room) Step(title phi.Text, status dimse.StepStatus) error {
	subtype, said := wire.EventStepStarted, "A scanner has started an examination."
	switch status {
	case dimse.Completed:
		subtype, said = wire.EventStepCompleted, "A scanner has completed an examination."
	case dimse.Discontinued:
		subtype, said = wire.EventStepDiscontinued, "A scanner has broken off an examination."
	}
	target := r.Journal.Device
	if s := r.Current(); s != nil {
		target = s.ID
		s.scanned.Store(&said)
	}
	return r.Journal.Record(r.Journal.Action(subtype, scanner(title), target))
}

// Capture spools what names its own patient. The open session counts it, and does not claim it.
func (r *Room) Capture(ctx context.Context, into *spool.Spool, source io.Reader) error {
	_, err := into.Take(ctx, spool.Details{Tally: r.Current().tally("")}, source)
	return err
}
