package wire

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

func TestOnlyARecordingCarriesAMeetingAndTheLargestFitsItsManifest(t *testing.T) {
	source, someone := audit.Source{Tenant: capture.Tenant, Device: rings.NewID()}, []rings.ID{rings.NewID()}
	id, operator := rings.NewID(), rings.NewID()
	for name, c := range map[string]struct {
		kind    rings.Code
		meeting Meeting
		taken   bool
	}{
		"of an older edge": {KindRecording, Meeting{}, true},
		"the largest":      {KindRecording, Meeting{id, operator, slices.Repeat(someone, MaxParticipants)}, true},
		"too large":        {KindRecording, Meeting{id, operator, slices.Repeat(someone, MaxParticipants+1)}, false},
		"without an id":    {KindRecording, Meeting{Operator: operator}, false},
		"no operator":      {KindRecording, Meeting{ID: id}, false},
		"of a clip":        {KindClip, Meeting{ID: id, Operator: operator}, false},
	} {
		got, err := ParseManifest(Must(json.Marshal(Manifest{
			Version: Version, Capture: capture, Event: source.Event(audit.TypeShare, "capture", source.System(), capture),
			Label: Label{Kind: c.kind, Expires: time.Now()}, Meeting: c.meeting,
		})))
		if (err == nil) != c.taken || c.taken && !reflect.DeepEqual(got.Meeting, c.meeting) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
