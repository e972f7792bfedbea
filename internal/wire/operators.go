package wire

import (
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// What an edge calls on the intake port for the people at its desk. Each takes a POST of JSON.
const (
	OperatorPath     = "/v1/desk/sign-in"  // [SignIn] gives [Operator]
	StandingPath     = "/v1/desk/standing" // up to [MaxBatch] of [Ticket] give [Standing]
	DeskPatientsPath = "/v1/desk/patients" // [DeskQuery] gives [DeskPatients]
)

// Why the workstation turns an operator away. The edge passes these on, by [DeskRefusal].
var (
	ErrOperatorSignIn = fault.New("sign_in_failed", "the login, the password or the code is wrong, or the account is disabled",
		"try again with a new code; after five tries, wait 15 minutes")
	ErrNotOperator = fault.New("not_an_operator", "this account may not see patients, so it cannot use the desk", "ask an admin for a clinician's account")
	ErrSignInEnded = fault.New("sign_in_ended", "the sign-in has ended", "sign in again")
	ErrDeskSearch  = fault.New("bad_search", "that cannot be searched for", "give part of a name or an id, or a birth date as YYYY-MM-DD")
	ErrDeskRate    = fault.New("rate_limited", "there have been too many tries", "wait a minute")
)

// DeskRefusal returns the error above that has this code, or nil.
func DeskRefusal(code rings.Code) error {
	for _, err := range []error{ErrOperatorSignIn, ErrNotOperator, ErrSignInEnded, ErrDeskSearch, ErrDeskRate} {
		if fault.CodeOf(err) == code {
			return err
		}
	}
	return nil
}

// A Ticket shows that an account signed in at one edge. It is of no use at another, or in the API.
type Ticket struct {
	Session rings.ID `json:"session"`
	Account rings.ID `json:"account"`
	// Expires is in Unix seconds, by the workstation's clock.
	Expires int64  `json:"expires"`
	MAC     []byte `json:"mac"`
}

// An Operator has just signed in.
type Operator struct {
	Ticket Ticket `json:"ticket"`
	Name   string `json:"name"`
	// Seconds is how long the ticket lasts, since the edge's clock may be wrong.
	Seconds int64 `json:"seconds"`
	// Colleagues are the other members of staff, who may be present at a recording.
	Colleagues []Colleague `json:"colleagues"`
}

// Standing is what a desk in use asks at each heartbeat.
type Standing struct {
	// Valid answers each ticket.
	Valid []bool `json:"valid"`
	// Refused are the device's latest refused captures.
	Refused []Refused `json:"refused"`
}

// A DeskQuery asks for the patients who match Text. Without it, it asks for those registered or imaged since a time today.
type DeskQuery struct {
	Ticket Ticket    `json:"ticket"`
	Text   string    `json:"text"`
	Since  time.Time `json:"since"`
}

// IsPHI implements phi.Marker.
func (DeskQuery) IsPHI() {}

// DeskPatients are the first that a [DeskQuery] finds.
type DeskPatients struct {
	Patients []Patient `json:"patients"`
	More     bool      `json:"more"`
}

// A DeskCode signs its holder in at an edge, once.
type DeskCode struct {
	Code    string    `json:"code"`
	Expires time.Time `json:"expires"`
}
