package consent

import (
	"context"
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

// Record stores one answer of a person. It has taken effect at every gate when it returns.
func (b *Book) Record(ctx context.Context, actor policy.Actor, patient rings.ID, answer wire.ConsentAnswer) (wire.ConsentRecord, error) {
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
		}
		events[i] = b.event(actor, records[i], delegation)
	}
	if err := b.catalog().Consents.Add(ctx, records, answer.Type == Research, events); err != nil {
		return wire.ConsentRecord{}, err
	}
	b.Changed()
	return recordOf(records[0]), nil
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
