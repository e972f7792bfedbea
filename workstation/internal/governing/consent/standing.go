package consent

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/consentrows"
)

// A History is all that one person has said.
type History struct {
	family []catalog.Patient
	// Records are in the order in which they count.
	Records []consentrows.Consent
}

// History returns that of the person whom patient belongs to.
func (b *Book) History(ctx context.Context, patient rings.ID) (h History, err error) {
	if h.family, err = b.catalog().Family(ctx, patient); err != nil {
		return h, err
	}
	h.Records, err = b.catalog().Consents.Of(ctx, patient)
	return h, err
}

// Current returns a person's answer on one use. An erased person has withdrawn everything.
func (b *Book) Current(ctx context.Context, patient rings.ID, code rings.Code) (policy.Consent, error) {
	history, err := b.History(ctx, patient)
	if err != nil {
		return policy.Consent{}, err
	}
	if history.family[0].Erased {
		return policy.Consent{Status: policy.ConsentWithdrawn}, nil
	}
	return ForGate(history.Current(code)), nil
}

// ForGate returns a record as a gate reads it.
func ForGate(record consentrows.Consent) policy.Consent {
	return policy.Consent{ID: record.ID, Status: record.Status, Expires: record.Expires.Time}
}

// Current returns the record that holds, or the zero one if nothing was said.
func (h History) Current(code rings.Code) consentrows.Consent { return h.holding(h.family[0].ID, code) }

// holding is a patient's latest word, unless a record that was merged into them
// has a stricter one. Only something said after that merge overrides it.
func (h History) holding(patient rings.ID, code rings.Code) (holds consentrows.Consent) {
	for _, record := range h.Records {
		if record.Patient == patient && record.Type == code && (record.Effective.After(holds.Effective.Time) || isStricter(record, holds)) {
			holds = record
		}
	}
	latest := holds.Effective
	for _, member := range h.family {
		if member.MergedInto != patient {
			continue
		}
		theirs := h.holding(member.ID, code)
		if superseded := latest.After(member.MergedAt.Time) && latest.After(theirs.Effective.Time); !superseded && isStricter(theirs, holds) {
			holds = theirs
		}
	}
	return holds
}

// isStricter reports whether a allows less than b. Saying nothing is no answer, so it never wins.
func isStricter(a, b consentrows.Consent) bool {
	order := []rings.Code{"", policy.ConsentGranted, policy.ConsentDenied, policy.ConsentWithdrawn}
	if a.Status != b.Status {
		return slices.Index(order, a.Status) > slices.Index(order, b.Status)
	}
	return !a.Expires.IsZero() && (b.Expires.IsZero() || a.Expires.Before(b.Expires.Time))
}

// Shown returns a person's consents as the API gives them.
func (b *Book) Shown(ctx context.Context, patient rings.ID) (wire.Consents, error) {
	shown := wire.Consents{Current: []wire.ConsentState{}, History: []wire.ConsentRecord{}}
	history, err := b.History(ctx, patient)
	if err != nil {
		return shown, err
	}
	types, err := b.Types(ctx)
	if err != nil {
		return shown, err
	}
	for _, t := range types {
		record := history.Current(t.Code)
		shown.Current = append(shown.Current, wire.ConsentState{Type: t.Code, Name: t.Name, Status: statusOf(record), Record: record.ID, Expires: record.Expires.Time})
	}
	for _, record := range history.Records {
		shown.History = append(shown.History, recordOf(record))
	}
	return shown, nil
}

func statusOf(record consentrows.Consent) rings.Code {
	if ForGate(record).Lack(time.Now()) == policy.ReasonConsentExpired {
		return "expired"
	}
	return cmp.Or(record.Status, "none")
}

func recordOf(r consentrows.Consent) wire.ConsentRecord {
	return wire.ConsentRecord{
		ID: r.ID, Patient: r.Patient, Recorded: r.Recorded.Time, RecordedBy: r.Actor,
		ConsentAnswer: wire.ConsentAnswer{
			Type: r.Type, Status: r.Status, TextVersion: r.Version, Given: r.Given.Time, Expires: r.Expires.Time, Delegation: r.Delegation,
		},
	}
}
