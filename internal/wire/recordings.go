package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// The kinds of capture that the workstation makes of a recording. They expire, and no edge can send one.
const (
	KindTranscript   rings.Code = "transcript"    // its origin is the recording
	KindVoiceProfile rings.Code = "voice_profile" // its origin is the speaker: a patient or an account
)

// A Recording is a clip, a consultation or a meeting.
type Recording struct {
	ID      rings.ID       `json:"id"`
	Kind    rings.Code     `json:"kind"`
	Taken   time.Time      `json:"taken"`
	Expires time.Time      `json:"expires"`
	Meeting rings.ID       `json:"meeting,omitzero" required:"false"`
	Staff   []rings.ID     `json:"staff,omitempty" doc:"Whoever started it, and the others who were present."`
	Patient *PatientRecord `json:"patient,omitempty"`
}

// IsPHI implements phi.Marker.
func (Recording) IsPHI() {}

// A Hearing is a recording with what has been made of it.
type Hearing struct {
	Recording
	Seconds    float64     `json:"seconds" doc:"0 for what is not sound."`
	HasProgram bool        `json:"has_program" doc:"The operator has set up a program for transcripts and voice profiles."`
	Working    bool        `json:"working,omitempty" doc:"That program is at work on it, or will be."`
	Failure    *Reason     `json:"failure,omitempty" doc:"Why its last work came to nothing."`
	Transcript *Transcript `json:"transcript,omitempty"`
}

// A Transcript is what the operator's program heard.
type Transcript struct {
	Version  int         `json:"version"`
	Segments []Utterance `json:"segments"`
}

// IsPHI implements phi.Marker.
func (Transcript) IsPHI() {}

// An Utterance has its times in seconds from the start.
type Utterance struct {
	Start   float64  `json:"start"`
	End     float64  `json:"end"`
	Speaker rings.ID `json:"speaker,omitzero" required:"false" doc:"The patient or the account whose voice profile fits."`
	Text    string   `json:"text"`
}

// An Attendance says who was present at a recording.
type Attendance struct {
	Patient rings.ID   `json:"patient,omitzero" required:"false" doc:"If absent, it stays whose it is."`
	Staff   []rings.ID `json:"staff,omitempty" maxItems:"100" doc:"Accounts. Whoever started it stays among them."`
}

// A VoiceOrder asks for a voice profile, from a stretch of a recording in which one person speaks.
type VoiceOrder struct {
	Speaker rings.Code `json:"speaker" enum:"patient,me" doc:"A member of staff can order only their own, and consents by doing so."`
	From    float64    `json:"from_seconds" minimum:"0"`
	To      float64    `json:"to_seconds" minimum:"0"`
}

// A VoiceProfile says that there is one. Only the operator's program, and its patient's export, get its content.
type VoiceProfile struct {
	ID      rings.ID       `json:"id"`
	Speaker rings.ID       `json:"speaker"`
	Patient *PatientRecord `json:"patient,omitempty"`
	Made    time.Time      `json:"made"`
	Expires time.Time      `json:"expires"`
}

// IsPHI implements phi.Marker.
func (VoiceProfile) IsPHI() {}
