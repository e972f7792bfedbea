package wire

import (
	"time"

	"github.com/ringfence/ringfence/rings"
)

// The kinds of device that a browser is registered as.
const (
	BrowserShared   rings.Code = "shared"
	BrowserPersonal rings.Code = "personal"
)

// SignInRules say how long a session lasts, and how one may start.
type SignInRules struct {
	IdleLock    int      `json:"idle_lock_seconds" minimum:"1" maximum:"86400" doc:"A personal device locks after so long without use."`
	SharedIdle  int      `json:"shared_idle_seconds" minimum:"1" maximum:"86400" doc:"A shared device signs out after so long without use."`
	SessionLife int      `json:"session_life_seconds" minimum:"1" maximum:"604800"`
	ShiftEnds   []string `json:"shift_ends,omitempty" maxItems:"12" doc:"Times of day, as HH:MM, at which every shared device signs out."`
	TimeZone    string   `json:"time_zone,omitempty" maxLength:"64" doc:"That of the shifts, such as Europe/London. UTC, if absent."`
	NoPasskeys  bool     `json:"no_passkeys,omitempty"`
}

// A BrowserOrder says what kind of device a browser is on.
type BrowserOrder struct {
	Name string     `json:"name" pattern:"\\S" maxLength:"100" doc:"Such as: Room 2 tablet."`
	Kind rings.Code `json:"kind" enum:"shared,personal"`
}

// BrowserSettings are what an admin may change of a browser.
type BrowserSettings struct {
	BrowserOrder
	IdleSeconds int `json:"idle_seconds,omitempty" minimum:"0" maximum:"86400" doc:"In place of the timeout of its kind."`
}

// A Browser is a user's device. One that has not been registered has an id alone.
type Browser struct {
	ID          rings.ID         `json:"id"`
	Name        string           `json:"name,omitempty"`
	Kind        rings.Code       `json:"kind,omitempty"`
	IdleSeconds int              `json:"idle_seconds,omitempty"`
	Owner       rings.ID         `json:"owner,omitzero" required:"false" doc:"Who registered it. To anyone else, a personal device is a shared one."`
	Sessions    []BrowserSession `json:"sessions,omitempty"`
}

// A BrowserSession is someone who is signed in there. It does not say when they were last active.
type BrowserSession struct {
	ID      rings.ID   `json:"id"`
	Name    string     `json:"name"`
	Method  rings.Code `json:"method"`
	Token   bool       `json:"token,omitempty" doc:"It is a token that was made there, for a program."`
	Started time.Time  `json:"started"`
	Expires time.Time  `json:"expires"`
}

// A PrivacyNotice is shown to each person at first use, and again when its version changes.
type PrivacyNotice struct {
	Version int64  `json:"version"`
	Text    string `json:"text"`
}

// A Passkey is one of a person's own.
type Passkey struct {
	ID    rings.ID  `json:"id"`
	Name  string    `json:"name"`
	Site  string    `json:"site" doc:"The workstation's host name under which it works."`
	Added time.Time `json:"added"`
}

// A PasskeyChallenge is for the browser's authenticator. It works once.
type PasskeyChallenge struct {
	Ceremony string `json:"ceremony"`
	Options  string `json:"options" doc:"WebAuthn's options, as JSON."`
}

// A PasskeyAnswer is what the authenticator made of a challenge.
type PasskeyAnswer struct {
	Ceremony   string `json:"ceremony" maxLength:"64"`
	Credential string `json:"credential" doc:"WebAuthn's PublicKeyCredential, as JSON."`
	Name       string `json:"name,omitempty" maxLength:"100" doc:"For a new passkey."`
}
