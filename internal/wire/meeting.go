package wire

import (
	"slices"

	"github.com/ringfence/ringfence/rings"
)

// MaxParticipants is the most people that a recording lists beside its operator and its patient.
const MaxParticipants = 100

// A Meeting says who was present at a recording. The patient of the session that
// was open at its start, if there was one, is in [Manifest.Patient].
type Meeting struct {
	// ID is also in the edge's events about the recording.
	ID rings.ID `json:"id"`
	// Operator started it: an account of the workstation, or one of the edge's settings.
	Operator rings.ID `json:"operator"`
	// Participants are the others who were told: accounts of the workstation, or ids that the practice keeps.
	Participants []rings.ID `json:"participants,omitempty"`
}

func (m Meeting) fits(kind rings.Code) bool {
	if m.ID.IsZero() {
		return m.Operator.IsZero() && len(m.Participants) == 0
	}
	return kind == KindRecording && !m.Operator.IsZero() && len(m.Participants) <= MaxParticipants && !slices.ContainsFunc(m.Participants, rings.ID.IsZero)
}
