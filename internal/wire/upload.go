// Package wire is the messages that the roles exchange, and the bodies of the workstation's API.
// Between roles every field is an id, a code, a number or ciphertext. A body that names a patient is marked as PHI.
package wire

import (
	"crypto/hpke"
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
)

// Version is that of every message here.
const Version = 1

const (
	// UploadPath takes a sealed capture by PUT, with the capture's id after it.
	UploadPath = "/v1/captures/"
	// ManifestHeader carries the capture's [Manifest].
	ManifestHeader = "Ringfence-Manifest"
	// OffsetHeader says how much of the object the body leaves out, since the workstation has it already.
	OffsetHeader = "Ringfence-Offset"
	// ResumableBytes is the size above which a cut upload goes on from where it stopped.
	ResumableBytes = 4 << 20
	// MaxManifestBytes bounds a manifest's JSON.
	MaxManifestBytes = 16 << 10
	// MaxCaptureBytes bounds a capture before it is sealed.
	MaxCaptureBytes int64 = 16 << 30
)

// ErrManifest reports a manifest that cannot be read.
var ErrManifest = fault.New("bad_manifest", "the capture's manifest is damaged or of another format",
	"check that the edge and the workstation run compatible releases")

var errIntakeKey = fault.New("bad_intake_key", "the intake key is not a workstation's public key",
	"copy intake.pub from the folder that ringfenced init made")

// A Manifest travels with a sealed capture.
type Manifest struct {
	Version int       `json:"version"`
	Capture rings.Ref `json:"capture"`
	// DataKey is wrapped to the workstation's intake key. It is kept out of the
	// object, so that once the workstation has rewrapped it, the patient's key is
	// the only way in.
	DataKey []byte `json:"data_key"`
	// Event is the edge's record of the move from Ring 0.
	Event audit.Event `json:"event"`
	Label
	// Patient is sealed: see [Manifest.SealPatient].
	Patient []byte `json:"patient,omitempty"`
	// Meeting is set for a recording, unless its edge is older than the field.
	Meeting Meeting `json:"meeting,omitzero"`
}

// ParseManifest reads a manifest's JSON.
func ParseManifest(data []byte) (Manifest, error) {
	var m Manifest
	if len(data) > MaxManifestBytes || json.Unmarshal(data, &m) != nil ||
		m.Version != Version || !m.Capture.Valid() || !m.Event.WellFormed() || !m.wellFormed() || !m.Meeting.fits(m.Kind) {
		return Manifest{}, ErrManifest
	}
	return m, nil
}

// A Receipt says that a capture is on the workstation's stable storage and
// opens there, so that the edge may delete its copy.
type Receipt struct {
	Version int      `json:"version"`
	Capture rings.ID `json:"capture"`
	Size    int64    `json:"size"`
	// Duplicate says that the same content was there already.
	Duplicate bool `json:"duplicate"`
}

// Progress answers a GET of an upload's path.
type Progress struct {
	// Offset is how many bytes of the sealed object have arrived.
	Offset int64 `json:"offset"`
}

// A Rejection is the body of any other answer to an upload.
type Rejection struct {
	Code rings.Code `json:"code"`
}

// The hybrid keeps a recorded upload or a stolen spool closed to a future quantum computer.
func intakeKEM() hpke.KEM { return hpke.MLKEM768X25519() }

const intakeKeyPrefix = "ringfence-intake-v1:"

// An IntakeKey wraps data keys so that only one workstation can unwrap them.
type IntakeKey struct{ public hpke.PublicKey }

// ParseIntakeKey reads what [IntakeSecret.PublicKey] returned.
func ParseIntakeKey(text string) (IntakeKey, error) {
	encoded, ok := strings.CutPrefix(strings.Trim(text, "\uFEFF \t\r\n"), intakeKeyPrefix)
	raw, err := base64.StdEncoding.DecodeString(encoded)
	if !ok || err != nil {
		return IntakeKey{}, errIntakeKey
	}
	public, err := intakeKEM().NewPublicKey(raw)
	if err != nil {
		return IntakeKey{}, errIntakeKey
	}
	return IntakeKey{public}, nil
}

// Wrap encrypts the data key of one capture.
func (k IntakeKey) Wrap(dataKey rings.Key, capture rings.Ref) ([]byte, error) {
	secret := dataKey.Reveal()
	defer clear(secret)
	return hpke.Seal(k.public, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(capture.String()), secret)
}

// An IntakeSecret is the private half of an [IntakeKey].
type IntakeSecret struct{ private hpke.PrivateKey }

// NewIntakeSecret derives the key pair from a secret.
func NewIntakeSecret(secret rings.Key) (IntakeSecret, error) {
	private, err := intakeKEM().NewPrivateKey(secret.Reveal())
	return IntakeSecret{private}, fault.Wrap(err, "derive the intake key")
}

// PublicKey returns the text to give to edge devices.
func (s IntakeSecret) PublicKey() string {
	return intakeKeyPrefix + base64.StdEncoding.EncodeToString(s.private.PublicKey().Bytes())
}

// ErrOtherWorkstation reports a data key that was wrapped to someone else.
var ErrOtherWorkstation = fault.New("wrong_intake_key", "the capture was encrypted for another workstation",
	"point the edge at the workstation whose intake key it holds")

// Unwrap opens what [IntakeKey.Wrap] returned.
func (s IntakeSecret) Unwrap(wrapped []byte, capture rings.Ref) (rings.Key, error) {
	secret, err := hpke.Open(s.private, hpke.HKDFSHA256(), hpke.AES256GCM(), []byte(capture.String()), wrapped)
	if err != nil || len(secret) != rings.KeySize {
		return rings.Key{}, ErrOtherWorkstation
	}
	defer clear(secret)
	return rings.KeyFromBytes(secret)
}
