package wire

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// What an edge calls on the intake port, beside [UploadPath]. Each takes a POST of JSON.
const (
	EnrolPath       = "/v1/enrol"       // [Enrol] gives [Enrolled]; the only call without a certificate
	CertificatePath = "/v1/certificate" // gives [Renewed]
	CheckPath       = "/v1/check"       // gives [Checked]
	EventsPath      = "/v1/events"      // up to [MaxBatch] audit events give their number
	HeldPath        = "/v1/held"        // up to [MaxBatch] of [Instance] give a [Holding] each

	// MaxBatch bounds the lists of those calls.
	MaxBatch = 500
)

// The codes of a [Rejection] that an edge explains in its own words.
const (
	CodeRevoked      rings.Code = "device_revoked"
	CodeTokenRefused rings.Code = "token_refused"
)

const (
	tokenPrefix     = "rfe1_"
	tokenSecretSize = 16
)

var errToken = fault.New("bad_token", "that is not a whole enrolment token",
	"copy all of it, from rfe1_ on; 'ringfence device token' makes another")

// An EnrolmentToken lets one device join, and tells it which authority to trust.
type EnrolmentToken struct {
	Secret [tokenSecretSize]byte
	// Authority is the SHA-256 of the site's CA certificate.
	Authority [sha256.Size]byte
}

// Text returns the form that a person carries to the device.
func (t EnrolmentToken) Text() string {
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(slices.Concat(t.Secret[:], t.Authority[:]))
}

// ParseEnrolmentToken reads [EnrolmentToken.Text], even if a terminal wrapped it.
func ParseEnrolmentToken(text string) (EnrolmentToken, error) {
	encoded, ok := strings.CutPrefix(strings.Join(strings.Fields(strings.TrimPrefix(text, "\uFEFF")), ""), tokenPrefix)
	raw, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if !ok || err != nil || len(raw) != tokenSecretSize+sha256.Size {
		return EnrolmentToken{}, errToken
	}
	return EnrolmentToken{[tokenSecretSize]byte(raw), [sha256.Size]byte(raw[tokenSecretSize:])}, nil
}

// An Invitation asks for an [Enrolment].
type Invitation struct {
	Device  rings.ID `json:"device,omitzero" required:"false" doc:"A known device that has lost its certificate. Without it, a new one."`
	Seconds int64    `json:"seconds,omitempty" minimum:"1" maximum:"604800" default:"3600" doc:"How long the token lasts."`
}

// An Enrolment is an administrator's invitation to one device.
type Enrolment struct {
	Device     rings.ID  `json:"device"`
	Token      string    `json:"token" doc:"It works once."`
	Expires    time.Time `json:"expires"`
	IntakePort string    `json:"intake_port"`
}

// Enrol trades a token's secret for a certificate.
type Enrol struct {
	Secret []byte `json:"secret"`
	// Request is a PKCS #10 request, in DER. Only its key is used.
	Request []byte `json:"request"`
}

// Enrolled is all that a new device needs.
type Enrolled struct {
	Certificate []byte `json:"certificate"`
	IntakeKey   string `json:"intake_key"`
	// MQTT is the broker's host:port. Without a host, it is the workstation's.
	MQTT string `json:"mqtt"`
}

// Renewed is a new certificate for the caller's key.
type Renewed struct {
	Certificate []byte `json:"certificate"`
}

// Checked lets a device compare its clock and its intake key with the workstation's.
type Checked struct {
	// Refused are the device's latest refused captures.
	Refused   []Refused `json:"refused,omitempty"`
	Time      time.Time `json:"time"`
	IntakeKey string    `json:"intake_key"`
}

// An Instance names a DICOM instance by hashes of its UIDs.
type Instance struct {
	Class []byte `json:"class"`
	UID   []byte `json:"uid"`
}

// InstanceOf hashes a SOP class UID and a SOP instance UID.
func InstanceOf(class, uid string) Instance {
	classSum, uidSum := sha256.Sum256([]byte(class)), sha256.Sum256([]byte(uid))
	return Instance{classSum[:], uidSum[:]}
}

// A Holding says whether the workstation has an [Instance].
type Holding rings.Code

// The values of [Holding].
const (
	HoldingWhole      Holding = "whole" // it was read back just now
	HoldingNone       Holding = "none"
	HoldingOtherClass Holding = "other_class"
	HoldingDamaged    Holding = "damaged"
)

// The subtypes of the events that an edge queues.
const (
	EventStarted           rings.Code = "edge_started"
	EventWaiver            rings.Code = "encryption_waived"
	EventSetAside          rings.Code = "capture_set_aside"
	EventCallerRefused     rings.Code = "dicom_caller"
	EventRequestRefused    rings.Code = "edge_request"
	EventReadingRefused    rings.Code = "sensor_message"
	EventSessionOpened     rings.Code = "session_opened"
	EventSessionClosed     rings.Code = "session_closed"
	EventZoneCreated       rings.Code = "zone_created"
	EventZoneRemoved       rings.Code = "zone_removed"
	EventConsentNotice     rings.Code = "zone_consent_notice"
	EventStaffDisclosure   rings.Code = "zone_staff_disclosure"
	EventZoneActivated     rings.Code = "zone_activated"
	EventZoneDeactivated   rings.Code = "zone_deactivated"
	EventZoneStream        rings.Code = "zone_stream"
	EventClipStarted       rings.Code = "clip_started"
	EventClipRetained      rings.Code = "clip_retained"
	EventRecordingStarted  rings.Code = "recording_started"
	EventParticipant       rings.Code = "participant_notified"
	EventRecordingStopped  rings.Code = "recording_stopped"
	EventRecordingRetained rings.Code = "recording_retained"
	EventRecordingExpired  rings.Code = "recording_expired"
	EventPatientNotified   rings.Code = "patient_notified"
	EventSessionSeen       rings.Code = "session_seen"
	EventWorklistRead      rings.Code = "worklist_read"
	EventStepStarted       rings.Code = "procedure_started"
	EventStepCompleted     rings.Code = "procedure_completed"
	EventStepDiscontinued  rings.Code = "procedure_discontinued"
	EventDeskUnlock        rings.Code = "desk_unlock"
	EventDeskSignOut       rings.Code = "desk_sign_out"
	EventSettingsRecorded  rings.Code = "settings_recorded"
	EventSettingChanged    rings.Code = "setting_changed"
	EventEdgeAccount       rings.Code = "edge_account_changed"
)

var edgeEvents = []rings.Code{
	EventStarted, EventWaiver, EventSetAside, EventCallerRefused, EventRequestRefused, EventReadingRefused,
	EventSessionOpened, EventSessionClosed, EventZoneCreated, EventZoneRemoved, EventConsentNotice, EventStaffDisclosure,
	EventZoneActivated, EventZoneDeactivated, EventZoneStream, EventClipStarted, EventClipRetained,
	EventRecordingStarted, EventParticipant, EventRecordingStopped, EventRecordingRetained, EventRecordingExpired,
	EventPatientNotified, EventSessionSeen, EventWorklistRead, EventStepStarted, EventStepCompleted, EventStepDiscontinued,
	EventDeskUnlock, EventDeskSignOut, EventSettingsRecorded, EventSettingChanged, EventEdgeAccount,
}

// IsEventOf reports whether event is one that the edge can have seen for itself.
func IsEventOf(edge audit.Source, event audit.Event) bool {
	return event.WellFormed() && len(event.Captures) == 0 && event.Tenant == edge.Tenant && event.Device == edge.Device && slices.Contains(edgeEvents, event.Subtype)
}
