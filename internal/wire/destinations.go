package wire

import (
	"time"

	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
)

// AgreementTerms are those of a business associate agreement.
type AgreementTerms struct {
	Recipient string       `json:"recipient" pattern:"\\S" maxLength:"200" doc:"The organisation that runs the destination."`
	Address   string       `json:"address,omitempty" maxLength:"400"`
	Region    string       `json:"region" pattern:"\\S" maxLength:"64"`
	Reference string       `json:"reference,omitempty" maxLength:"200" doc:"Where the signed agreement is filed."`
	Scopes    []rings.Code `json:"scopes" minItems:"1" uniqueItems:"true" enum:"ring1_archive,ring2"`
	From      time.Time    `json:"from"`
	Until     time.Time    `json:"until"`
}

// An Agreement is an entry of the register.
type Agreement struct {
	ID rings.ID `json:"id"`
	AgreementTerms
	Location string    `json:"location" doc:"It covers the destination only while the settings point here."`
	Ended    time.Time `json:"ended,omitzero" required:"false"`
}

// A Destination is a place outside Ring 1's own store.
type Destination struct {
	Name       rings.Code  `json:"name"`
	Location   string      `json:"location"`
	Region     string      `json:"region,omitempty"`
	Scope      rings.Code  `json:"scope" doc:"What its agreement must cover."`
	Lacks      *Reason     `json:"lacks,omitempty" doc:"Why nothing can be sent there now."`
	Agreements []Agreement `json:"agreements"`
}

// A Selection names a patient's captures, or some captures.
type Selection struct {
	Patient  rings.ID   `json:"patient,omitzero" required:"false"`
	Captures []rings.ID `json:"captures,omitempty" maxItems:"250"`
}

// An ExportOrder asks for sealed copies at a destination. The local ones stay.
type ExportOrder struct {
	Selection
	Destination rings.Code `json:"destination"`
}

// A CaptureCount is how many captures a request was about.
type CaptureCount struct {
	Captures int `json:"captures"`
}

// A Wait is how many copies wait at the export gate for one reason.
type Wait struct {
	Destination rings.Code `json:"destination"`
	Reason      Reason     `json:"reason"`
	Captures    int64      `json:"captures"`
	Patients    []rings.ID `json:"patients" doc:"The first 100."`
}

// Exports counts the copies at the export gate and past it.
type Exports struct {
	Pending int64  `json:"pending"`
	Stored  int64  `json:"stored"`
	Waiting []Wait `json:"waiting"`
}

// A Whereabouts is one place that holds a capture, or that it waits to reach.
type Whereabouts struct {
	Ring   rings.Ring `json:"ring"`
	Place  rings.Code `json:"place" doc:"workstation, or a destination's name."`
	State  rings.Code `json:"state" enum:"stored,pending,waiting,held,refused,image_held,expired"`
	Reason *Reason    `json:"reason,omitempty"`
}

// A Step is one thing that a gate decided, or that someone did.
type Step struct {
	Time        time.Time    `json:"time"`
	Event       rings.ID     `json:"event"`
	What        rings.Code   `json:"what" doc:"A gate's name, or an action."`
	Actor       policy.Actor `json:"actor"`
	Destination rings.Code   `json:"destination,omitempty"`
	Outcome     rings.Code   `json:"outcome"`
	Reason      *Reason      `json:"reason,omitempty"`
	Agreement   rings.ID     `json:"agreement,omitzero" required:"false"`
	Consent     rings.ID     `json:"consent,omitzero" required:"false"`
}

// A Journey says where a capture is, and what each gate decided. A destroyed capture has steps and no place.
type Journey struct {
	Capture rings.ID      `json:"capture"`
	Patient rings.ID      `json:"patient,omitzero" required:"false"`
	Places  []Whereabouts `json:"places"`
	Steps   []Step        `json:"steps"`
}
