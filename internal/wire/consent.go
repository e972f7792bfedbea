package wire

import (
	"time"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// ConsentTypeSettings is what a tenant may set of a type.
type ConsentTypeSettings struct {
	Name       string `json:"name" minLength:"1" maxLength:"100"`
	LegalBasis string `json:"legal_basis,omitempty" maxLength:"500"`
	Retired    bool   `json:"retired,omitempty" doc:"It can no longer be granted."`
}

// A ConsentType is one use that a patient may agree to.
type ConsentType struct {
	Code rings.Code `json:"code"`
	ConsentTypeSettings
	Texts []ConsentText `json:"texts"`
}

// MaxWordingBytes bounds a consent text.
const MaxWordingBytes = 200_000

// ConsentWording is what a patient is shown.
type ConsentWording struct {
	Locale string `json:"locale" pattern:"^[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8}){0,3}$" example:"en"`
	Body   string `json:"body" pattern:"\\S" maxLength:"200000"`
}

// A ConsentText is one version of a type's wording. It never changes.
type ConsentText struct {
	Version   int64     `json:"version"`
	Published time.Time `json:"published"`
	ConsentWording
}

// A ConsentAnswer is a patient's word on one type.
type ConsentAnswer struct {
	Type        rings.Code `json:"type"`
	Status      rings.Code `json:"status" enum:"granted,denied,withdrawn"`
	TextVersion int64      `json:"text_version,omitempty" minimum:"0" doc:"The text that the patient saw. A grant without one is of the latest."`
	Given       time.Time  `json:"given,omitzero" required:"false" doc:"When the patient answered. Now, if absent."`
	Expires     time.Time  `json:"expires,omitzero" required:"false"`
	Delegation  rings.ID   `json:"delegation,omitzero" required:"false" doc:"Who answered for the patient."`
}

// GivenOn returns when an answer counts from, if only its day is known. A day has
// no order, so a grant counts from its start and a refusal from its end, or from now.
func (a ConsentAnswer) GivenOn(day time.Time) time.Time {
	end, now := day.AddDate(0, 0, 1).Add(-time.Microsecond), time.Now()
	switch {
	case a.Status == policy.ConsentGranted || day.After(now):
		return day
	case end.After(now):
		return now
	}
	return end
}

// A ConsentRecord is a stored answer.
type ConsentRecord struct {
	ID      rings.ID `json:"id"`
	Patient rings.ID `json:"patient"`
	ConsentAnswer
	Recorded   time.Time      `json:"recorded"`
	RecordedBy rings.ID       `json:"recorded_by"`
	Effect     *ConsentEffect `json:"effect,omitempty" doc:"Present when it has just been recorded."`
}

// A ConsentEffect says what an answer did.
type ConsentEffect struct {
	Status    rings.Code `json:"status" doc:"What holds now."`
	Changed   bool       `json:"changed"`
	Overruled bool       `json:"overruled" doc:"An answer with a later date holds instead."`
}

// A ConsentState is what holds now of one type.
type ConsentState struct {
	Type    rings.Code `json:"type"`
	Name    string     `json:"name"`
	Status  rings.Code `json:"status" enum:"none,granted,denied,withdrawn,expired"`
	Record  rings.ID   `json:"record,omitzero" required:"false"`
	Expires time.Time  `json:"expires,omitzero" required:"false"`
}

// Consents is all that a person has said.
type Consents struct {
	Current []ConsentState  `json:"current"`
	History []ConsentRecord `json:"history"`
}

// A Delegate speaks for a patient.
type Delegate struct {
	Name  string     `json:"name" pattern:"\\S" maxLength:"256"`
	Role  rings.Code `json:"role" enum:"guardian,authorised_carer"`
	Until time.Time  `json:"until,omitzero" required:"false" doc:"Such as the day on which the patient comes of age. Any consent that they grant ends then."`
}

// IsPHI implements phi.Marker.
func (Delegate) IsPHI() {}

// A Delegation is a stored [Delegate].
type Delegation struct {
	ID rings.ID `json:"id"`
	Delegate
	InForce bool `json:"in_force"`
}
