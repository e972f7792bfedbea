package consent

import (
	"context"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

// EventChanged is the subtype of the event for each answer.
const EventChanged rings.Code = "consent_changed"

// latestClock allows for a date that is today somewhere east of UTC.
const latestClock = 14 * time.Hour

// Why an answer is refused.
var (
	ErrRetired = fault.New("consent_type_retired", "this type of consent is no longer asked for", "record only refusals and withdrawals for it")
	ErrNoText  = fault.New("consent_text_missing", "a granted consent needs the text that the patient saw, and there is no such version",
		"publish it with 'ringfence consent publish', or name a version from 'ringfence consent types'")
	ErrDates = fault.New("consent_dates", "the answer is dated in the future, or expires before it was given, or is a refusal with an expiry",
		"correct the dates; only a granted consent can expire")
)

// Check completes an answer with the latest text and the time, or says why it cannot be recorded.
func Check(types []wire.ConsentType, answer wire.ConsentAnswer) (wire.ConsentAnswer, error) {
	t, err := typeIn(types, answer.Type)
	if err != nil {
		return answer, err
	}
	now, grants := catalog.Now().Time, answer.Status == policy.ConsentGranted
	if answer.Given.After(now.Add(latestClock)) {
		return answer, ErrDates
	}
	// A grant from the future would outlast a withdrawal made before then.
	if answer.Given.IsZero() || answer.Given.After(now) {
		answer.Given = now
	}
	if grants && answer.TextVersion == 0 {
		answer.TextVersion = max(1, int64(len(t.Texts)))
	}
	switch {
	case grants && t.Retired:
		return answer, ErrRetired
	case answer.TextVersion > int64(len(t.Texts)):
		return answer, ErrNoText
	case !answer.Expires.IsZero() && (!grants || !answer.Expires.After(answer.Given)):
		return answer, ErrDates
	}
	return answer, nil
}

// Record stores one answer of a person. It has taken effect at every gate when it returns, unless the record says otherwise.
//
// A withdrawal, and any answer without a date, prevails over all before it, whatever the clock said then. Others count from their date.
func (b *Book) Record(ctx context.Context, actor policy.Actor, patient rings.ID, answer wire.ConsentAnswer) (wire.ConsentRecord, error) {
	prevails := answer.Given.IsZero() || answer.Status == policy.ConsentWithdrawn
	types, err := b.Types(ctx)
	if err == nil {
		answer, err = Check(types, answer)
	}
	if err != nil {
		return wire.ConsentRecord{}, err
	}
	family, err := b.Patients.Family(ctx, patient)
	if err != nil {
		return wire.ConsentRecord{}, err
	}
	if family[0].Identity.IsNobody() {
		return wire.ConsentRecord{}, patients.ErrNobody
	}
	delegation, err := b.speaker(ctx, family[0].ID, answer.Delegation)
	if err != nil {
		return wire.ConsentRecord{}, err
	}
	before, err := b.History(ctx, patient)
	if err != nil {
		return wire.ConsentRecord{}, err
	}
	// A grant from the future was dated by a wrong clock.
	was := before.Current(answer.Type)
	prevails = prevails || answer.Status != policy.ConsentGranted && was.Effective.After(time.Now())
	if answer.Status == policy.ConsentGranted {
		// A grant stays with the survivor, and ends with the standing of whoever gave it.
		family = family[:1]
		if until := delegation.Until.Time; !until.IsZero() && (answer.Expires.IsZero() || until.Before(answer.Expires)) {
			answer.Expires = until
		}
	}
	// A refusal goes to every merged record, so that no unmerge can bring a grant back.
	records, events := make([]consentrows.Consent, len(family)), make([]audit.Event, len(family))
	for i, member := range family {
		records[i] = consentrows.Consent{
			ID: rings.NewID(), Patient: member.ID, Type: answer.Type, Status: answer.Status, Version: answer.TextVersion, Actor: actor.ID,
			Given: catalog.Time{Time: answer.Given}, Expires: catalog.Time{Time: answer.Expires}, Recorded: catalog.Now(), Delegation: answer.Delegation,
			Prevails: prevails,
		}
		events[i] = b.event(actor, records[i], delegation)
	}
	if err := b.catalog().Consents.Add(ctx, records, IsToldToRing2(answer.Type), events); err != nil {
		return wire.ConsentRecord{}, err
	}
	b.Changed()
	after, err := b.History(ctx, patient)
	record, holds := recordOf(records[0]), after.Current(answer.Type)
	record.Effect = &wire.ConsentEffect{
		Status: statusOf(holds), Changed: statusOf(holds) != statusOf(was) || !holds.Expires.Equal(was.Expires.Time) || holds.Status == policy.ConsentGranted && holds.Version != was.Version,
		Overruled: !slices.ContainsFunc(records, func(r consentrows.Consent) bool { return r.ID == holds.ID }) && holds.Status != answer.Status,
	}
	return record, err
}

func (b *Book) event(actor policy.Actor, record consentrows.Consent, by consentrows.Delegation) audit.Event {
	event := b.Patients.Event(audit.TypeAction, EventChanged, actor, record.Patient)
	event.Reason, event.Payload = record.Status, audit.Payload{Record: record.ID, Purpose: record.Type, Expires: record.Expires.Time}
	if record.Status == policy.ConsentWithdrawn {
		event.Type = audit.TypeRevoke
	}
	if !by.ID.IsZero() {
		event.Type, event.Represented, event.DelegationRole = audit.TypeDelegated, record.Patient, by.Role
	}
	return event
}
