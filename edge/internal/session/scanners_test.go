package session

import (
	"slices"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy/phi"
)

func TestTheWorklistHasEachSessionsPatientAsAHeaderWritesThem(t *testing.T) {
	b := NewBox(t)
	room, studies := &Room{Journal: b.Journal, Life: time.Hour}, map[string]bool{}
	for typed, want := range map[string]string{
		"FAMILY^GIVEN": "FAMILY^GIVEN", "van Family, Given Middle": "van Family^Given Middle", " Given  Middle Family": "Family^Given Middle", "Family": "Family", "": "",
	} {
		s := Must(room.Open(b.Journal.System(), wire.Visit{Patient: wire.Patient{ID: " 7 ", Name: typed, BirthDate: "1970-01-31"}}))
		order, _ := room.Worklist()
		if order.Name != want || order.PatientID != "7" || order.BirthDate != "19700131" || !dicom.ValidUID(order.StudyUID) || studies[order.StudyUID] {
			t.Errorf("%q gave %+v", typed, order)
		}
		studies[order.StudyUID] = true
		for _, title := range []string{"CT1", "CT1", "OCT"} {
			Must(0, order.Disclose(phi.New(title)))
		}
		Must(0, room.Close(b.Journal.System(), s.ID))
		if _, listed := room.Worklist(); listed {
			t.Error("a closed session is listed")
		}
		if got := b.Audit(); !slices.Equal(got, []string{"session_opened", "worklist_read", "worklist_read", "session_closed"}) {
			t.Errorf("audited %q", got)
		}
	}
}
