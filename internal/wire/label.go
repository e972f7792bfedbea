package wire

import (
	"encoding/json"
	"strings"
	"time"
	"unicode"

	"github.com/ringfence/ringfence/internal/platform/fault"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/sealed"
)

// The kinds of capture. A DICOM instance and a file from the watched folder have none.
const (
	KindPhoto     rings.Code = "photo"     // a camera's upload
	KindReadings  rings.Code = "readings"  // a window of one sensor's messages
	KindEvents    rings.Code = "events"    // what a zone heard or saw, as readings
	KindClip      rings.Code = "clip"      // a short piece of a zone's raw stream
	KindRecording rings.Code = "recording" // a meeting or a consultation
	KindReport    rings.Code = "report"    // a file of a lab's report, which only the API takes
)

// A Label says what a capture is, where its content cannot.
type Label struct {
	Kind rings.Code `json:"kind,omitempty"`
	// Origin is the capture session or the zone that it came from.
	Origin rings.ID `json:"origin,omitzero"`
	// Expires is when a clip or a recording is destroyed, wherever it is.
	Expires time.Time `json:"expires,omitzero"`
	Optics
}

// IsRecorded reports whether the capture is raw audio or video.
func (l Label) IsRecorded() bool { return l.Kind == KindClip || l.Kind == KindRecording }

// NeedsPatient reports whether the capture waits for a person if it comes without a patient.
func (l Label) NeedsPatient() bool { return l.Kind == KindPhoto || l.Kind == KindReadings }

func (l Label) wellFormed() bool {
	known := l.Kind == "" || l.Kind == KindEvents || l.NeedsPatient() || l.IsRecorded()
	return known && l.Check() == nil && l.IsRecorded() != l.Expires.IsZero()
}

const maxIdentifierBytes = 256

// ErrPatient reports a [Patient] that could not be matched.
var ErrPatient = fault.New("bad_patient", "the patient needs an id, and each part is one line of at most 256 bytes",
	"give the id that the clinic's scanners use, and any birth date as YYYY-MM-DD")

// A Patient is named by a person, for captures that do not name one themselves.
type Patient struct {
	ID        string `json:"id" doc:"The id that the clinic's scanners use."`
	Issuer    string `json:"issuer,omitempty"`
	Name      string `json:"name,omitempty" doc:"As the scanners write it: FAMILY^GIVEN."`
	BirthDate string `json:"birth_date,omitempty" doc:"YYYY-MM-DD or YYYYMMDD."`
}

// IsPHI implements phi.Marker.
func (Patient) IsPHI() {}

// Check returns [ErrPatient] or nil.
func (p Patient) Check() error {
	for _, part := range []string{p.ID, p.Issuer, p.Name} {
		if len(part) > maxIdentifierBytes || strings.ContainsFunc(part, unicode.IsControl) {
			return ErrPatient
		}
	}
	_, dateErr := time.Parse("20060102", strings.ReplaceAll(p.BirthDate, "-", ""))
	if strings.TrimSpace(p.ID) == "" || p.BirthDate != "" && dateErr != nil {
		return ErrPatient
	}
	return nil
}

// ReasonAwaitingPatient is why a capture is held until an [Assignment] names it.
const ReasonAwaitingPatient rings.Code = "awaiting_patient"

// MaxAssigned is the most captures in an [Assignment].
const MaxAssigned = 250

// An Assignment names the patient of captures that came without one.
type Assignment struct {
	Patient  Patient    `json:"patient"`
	Captures []rings.ID `json:"captures" minItems:"1" maxItems:"250"`
}

// SealPatient puts the patient in the manifest, under the capture's data key.
func (m *Manifest) SealPatient(dataKey rings.Key, patient Patient) error {
	plain, err := json.Marshal(patient)
	defer clear(plain)
	m.Patient = sealed.Encrypt(dataKey, plain, "patient of "+m.Capture.String())
	return err
}

// OpenPatient returns what [Manifest.SealPatient] was given, or else the zero Patient.
func (m Manifest) OpenPatient(dataKey rings.Key) (patient Patient, err error) {
	if m.Patient == nil {
		return Patient{}, nil
	}
	plain, err := sealed.Decrypt(dataKey, m.Patient, "patient of "+m.Capture.String())
	if err != nil || json.Unmarshal(plain, &patient) != nil {
		return Patient{}, ErrManifest
	}
	return patient, nil
}
