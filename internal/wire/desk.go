package wire

import (
	"regexp"
	"slices"
	"time"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// These are the bodies of the edge's own HTTP API that its page and its commands both use.

// A DeskSignIn is what an operator gets for a [SignIn] at the desk.
type DeskSignIn struct {
	Token string `json:"token"`
}

// ErrVisit reports a [Visit] that a scanner's header cannot hold.
var ErrVisit = fault.New("bad_visit", "the sex is not F, M or O, or the accession number is over 16 characters, or the description over 64",
	"correct it, or leave it out; neither text may hold a backslash")

// A Visit opens a capture session. All but the patient is for the scanners' worklist alone.
type Visit struct {
	Patient     Patient `json:"patient"`
	Sex         string  `json:"sex,omitempty"`
	Accession   string  `json:"accession,omitempty"`
	Description string  `json:"description,omitempty"`
}

// IsPHI implements phi.Marker.
func (Visit) IsPHI() {}

var accessionForm, descriptionForm = regexp.MustCompile(`^[^\\\pC]{0,16}$`), regexp.MustCompile(`^[^\\\pC]{0,64}$`)

// Check returns [ErrPatient], [ErrVisit] or nil.
func (v Visit) Check() error {
	if !slices.Contains([]string{"", "F", "M", "O"}, v.Sex) || !accessionForm.MatchString(v.Accession) || !descriptionForm.MatchString(v.Description) {
		return ErrVisit
	}
	return v.Patient.Check()
}

// A DeskState is all that the desk shows.
type DeskState struct {
	Operator DeskOperator `json:"operator"`
	Time     time.Time    `json:"time"`
	// Notices tell of the link, the backlog and the disk.
	Notices []DeskNotice `json:"notices"`
	Session *DeskSession `json:"session,omitempty"`
	// Captures are those of the open session, or else of the last one.
	Captures []DeskCaptures `json:"captures"`
	Refused  []Refused      `json:"refused"`
	Zones    []DeskZone     `json:"zones"`
	// LongestClip and LongestRetention are the zones' limits, in seconds.
	LongestClip      int64 `json:"longest_clip"`
	LongestRetention int64 `json:"longest_retention"`
}

// IsPHI implements phi.Marker.
func (DeskState) IsPHI() {}

// A DeskOperator is who is at the desk.
type DeskOperator struct {
	Name string `json:"name"`
	// Local says that the token is one of the edge's settings, so the workstation does not know them.
	Local       bool        `json:"local"`
	IdleSeconds int64       `json:"idle_seconds"`
	Colleagues  []Colleague `json:"colleagues"`
}

// The tones of a [DeskNotice] and of [DeskCaptures].
const (
	ToneGood rings.Code = "good"
	ToneWarn rings.Code = "warn"
	ToneBad  rings.Code = "bad"
)

// A DeskNotice is a sentence or two for the operator.
type DeskNotice struct {
	Code rings.Code `json:"code"`
	Tone rings.Code `json:"tone"`
	Text string     `json:"text"`
}

// A DeskSession is the open capture session.
type DeskSession struct {
	ID      rings.ID  `json:"id"`
	Expires time.Time `json:"expires"`
	Visit
	// Scanner says what the scanners have done in it.
	Scanner string `json:"scanner,omitempty"`
}

// DeskCaptures are one photo or recording, or else all of a session's images or readings.
type DeskCaptures struct {
	// Capture is the latest of them.
	Capture rings.ID  `json:"capture"`
	Taken   time.Time `json:"taken"`
	What    string    `json:"what"`
	// Where says how far they have come.
	Where string     `json:"where"`
	Tone  rings.Code `json:"tone"`
}

// A DeskZone is a zone, and what it is doing now.
type DeskZone struct {
	ID       rings.ID   `json:"id"`
	Name     string     `json:"name"`
	Modality rings.Code `json:"modality"`
	// Noticed and Disclosed say that its two texts are on record.
	Noticed   bool `json:"noticed"`
	Disclosed bool `json:"disclosed"`
	Active    bool `json:"active"`
	// Taking is [KindClip] or [KindRecording], while one is being made.
	Taking    rings.Code `json:"taking,omitempty"`
	Streaming bool       `json:"streaming"`
	// Doing says all this in words.
	Doing string `json:"doing"`
}

// A RecordingOrder asks a zone for a clip or a recording, from now on.
type RecordingOrder struct {
	// Seconds is its length. A recording may be stopped sooner, and without it runs to the limit.
	Seconds      int64         `json:"seconds"`
	Expires      time.Time     `json:"expires"`
	Participants []Participant `json:"participants"`
	// PatientNotified speaks for the patient of the open session.
	PatientNotified *bool `json:"patient_notified,omitempty"`
}

// A Participant is someone present at a recording: an account of the workstation, or an id that the practice keeps.
type Participant struct {
	ID       rings.ID `json:"id"`
	Notified bool     `json:"notified"`
}
