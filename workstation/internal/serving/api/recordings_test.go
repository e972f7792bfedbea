package api

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/recordings"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

var _ = admit(map[string]string{
	"get /v1/meetings": "admin clinician", "get /v1/voice-profiles": "admin clinician", "put /v1/recordings/{id}/meeting": "admin",
	"get /v1/recordings/{id}/meeting": "admin clinician", "get /v1/recordings/{id}/sound": "admin clinician",
	"post /v1/recordings/{id}/transcript": "admin clinician", "post /v1/recordings/{id}/voice-profiles": "admin clinician",
})

func recordingsOf(server *Server) *recordings.Desk {
	return &recordings.Desk{
		Config: recordings.Config{Command: []string{"sh", "-c", synthetic.Listener}}, Account: server.Access.Standing,
		Intake: server.Intake, Consent: server.Privacy.Consent, Corrections: server.Privacy.Corrections, Ordered: task.NewBell(),
	}
}

// A consultation is a recording of twelve seconds, with no patient so far.
type consultation struct {
	fixture
	id   rings.ID
	path string
}

func (f fixture) record(meeting wire.Meeting) consultation {
	upload := f.Seal([]byte(synthetic.WAVHeader + strings.Repeat("RAWSOUND", 12*2000)))
	upload.Manifest.Label, upload.Manifest.Meeting = wire.Label{Kind: wire.KindRecording, Origin: rings.NewID(), Expires: time.Now().Add(time.Hour)}, meeting
	id := Must(f.Accept(f.t.Context(), upload)).Capture
	return consultation{f, id, "/v1/recordings/" + id.String()}
}

func (c consultation) assign(patient rings.ID) {
	post[any](c.fixture, wire.RoleAdmin, "PUT "+c.path+"/meeting", wire.Attendance{Patient: patient})
}

// order returns the code of a refusal, once the program has done its work.
func (c consultation) order(token rings.Code, what, body string) rings.Code {
	response := c.call(token, "POST "+c.path+"/"+what, body)
	if response.Code != http.StatusAccepted {
		return decode[wire.Problem](response).Code
	}
	if c.server.Recordings.Work(c.t.Context()); c.hear().Failure != nil {
		return c.hear().Failure.Code
	}
	return ""
}

func (c consultation) hear() wire.Hearing {
	return decode[wire.Hearing](c.call(wire.RoleAdmin, "GET "+c.path+"/meeting", ""))
}

func (f fixture) answer(patient rings.ID, status rings.Code, uses ...rings.Code) {
	book, system := f.server.Privacy.Consent, f.Site.System()
	Must(0, f.server.Recordings.OfferConsents(f.t.Context()))
	for _, use := range uses {
		Must(book.Publish(f.t.Context(), system, use, wire.ConsentWording{Locale: "en", Body: string(use)}))
		Must(book.Record(f.t.Context(), system, patient, wire.ConsentAnswer{Type: use, Status: status}))
	}
}

// wantKept sweeps as of later, and compares the kinds that are left.
func (f fixture) wantKept(later time.Duration, want string) {
	f.t.Helper()
	Must(0, errors.Join(f.Sweep(f.t.Context(), time.Now().Add(later)), f.server.Recordings.Sweep(f.t.Context())))
	var kinds []string
	for _, capture := range Must(f.Catalog.Recorded(f.t.Context(), wire.KindRecording, wire.KindTranscript, wire.KindVoiceProfile)) {
		kinds = append(kinds, string(capture.Kind))
	}
	if slices.Sort(kinds); strings.Join(kinds, " ") != want {
		f.t.Errorf("kept %q, want %s", kinds, want)
	}
}

const (
	patientsVoice = `{"speaker":"patient","from_seconds":0,"to_seconds":5}`
	ownVoice      = `{"speaker":"me","from_seconds":0,"to_seconds":5}`
)

// transcribed returns a patient's consultation, with its transcript and their voice profile.
func (f fixture) transcribed() (consultation, rings.ID) {
	c, patient := f.record(wire.Meeting{}), f.Add(officetest.Slice(1, 1)).Patient
	refusals := []rings.Code{c.order(wire.RoleAdmin, "transcript", ""), c.order(wire.RoleAdmin, "voice-profiles", patientsVoice)}
	c.assign(patient)
	refusals = append(refusals, c.order(wire.RoleAdmin, "transcript", ""), c.order(wire.RoleAdmin, "voice-profiles", patientsVoice))
	f.answer(patient, policy.ConsentGranted, recordings.ConsentTranscript, recordings.ConsentProfile)
	refusals = append(refusals, c.order(wire.RoleAdmin, "transcript", ""), c.order(wire.RoleAdmin, "voice-profiles", patientsVoice), c.order(wire.RoleAdmin, "transcript", ""))
	if want := []rings.Code{"speech_not_allowed", "not_present", "speech_not_allowed", "speech_not_allowed", "", "", ""}; !slices.Equal(refusals, want) {
		f.t.Fatalf("got %q", refusals)
	}
	if heard := c.hear(); heard.Seconds != 12 || heard.Meeting.IsZero() || !slices.Equal(heard.Transcript.Segments, []wire.Utterance{{End: 1, Speaker: patient, Text: "SPOKENWORDS"}}) {
		f.t.Fatalf("heard %+v", heard)
	}
	return c, patient
}

func TestErasureEndsARecordingItsTranscriptAndAVoiceProfileAndAHoldKeepsThem(t *testing.T) {
	f := newFixture(t)
	c, patient := f.transcribed()
	own := "/v1/patients/" + patient.String()
	export := f.call(wire.RoleAdmin, "GET "+own+"/export", "").Body.Bytes()
	for _, want := range []string{"RAWSOUND", "SPOKENWORDS", "VOICEPRINT"} {
		if !bytes.Contains(export, []byte(want)) {
			t.Errorf("the export lacks %s", want)
		}
	}
	for _, target := range []rings.ID{patient, c.id} {
		hold := post[wire.Hold](f, wire.RoleAdmin, "POST /v1/holds", wire.HoldOrder{Target: target, Reference: "a matter"})
		for _, route := range []string{"POST " + own + "/erasure", "DELETE " + c.path} {
			if code := decode[wire.Problem](f.call(wire.RoleAdmin, route, "{}")).Code; code != "legal_hold" {
				t.Errorf("%s: %s", route, code)
			}
		}
		f.wantKept(2*time.Hour, "recording transcript voice_profile")
		post[any](f, wire.RoleAdmin, "DELETE /v1/holds/"+hold.ID.String(), nil)
	}
	post[any](f, wire.RoleAdmin, "POST "+own+"/erasure", wire.ErasureOrder{})
	f.wantKept(0, "")
	for _, want := range []string{"recording_expired", "transcript_destroyed", "voice_profile_created", "voice_profile_used", "voice_profile_deleted"} {
		if !slices.Contains(f.Audit(), want+" allowed") {
			t.Errorf("no event %s", want)
		}
	}
	if left := f.Stored(rings.Local); left != 0 {
		t.Errorf("%d objects are left", left)
	}
}

func TestATranscriptEndsWithItsRecordingOrItsConsentAndNeverLeaves(t *testing.T) {
	for name, c := range map[string]struct {
		change func(consultation, rings.ID)
		later  time.Duration
		kept   string
	}{
		"the recording expires": {func(consultation, rings.ID) {}, 2 * time.Hour, "voice_profile"},
		"the profile expires":   {func(consultation, rings.ID) {}, 367 * 24 * time.Hour, ""},
		"it is destroyed":       {func(c consultation, _ rings.ID) { c.call(wire.RoleAdmin, "DELETE "+c.path, "") }, 0, "voice_profile"},
		"it is another's":       {func(c consultation, _ rings.ID) { c.assign(c.Add(officetest.Slice(2, 1)).Patient) }, 0, "recording"},
		"consent is withdrawn": {func(c consultation, patient rings.ID) {
			if c.answer(patient, policy.ConsentWithdrawn, recordings.ConsentTranscript, recordings.ConsentProfile); c.hear().Transcript != nil {
				t.Error("it can still be read")
			}
		}, 0, "recording"},
		"the gate is asked": {func(c consultation, _ rings.ID) {
			for _, made := range Must(c.Catalog.Recorded(t.Context(), wire.KindTranscript, wire.KindVoiceProfile)) {
				move, content := c.call(wire.RoleAdmin, "POST /v1/moves", fmt.Sprintf(`{"object":"%s","from":1,"to":2}`, made.ID)), "/"+made.ID.String()
				if move.Code != http.StatusConflict || c.call(wire.RoleAdmin, "GET /v1/captures"+content+"/content", "").Code != 404 || c.call(wire.RoleAdmin, "GET /v1/recordings"+content, "").Code != 404 {
					t.Errorf("a %s can be moved or fetched", made.Kind)
				}
			}
		}, 0, "recording transcript voice_profile"},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t)
			c.change(f.transcribed())
			f.wantKept(c.later, c.kept)
		})
	}
}

func TestARecordingIsHeardByThosePresentAndThePatientsClinician(t *testing.T) {
	f := newFixture(t)
	present, presentToken := f.person(wire.RoleClinician)
	carer, carerToken := f.person(wire.RoleClinician)
	_, strangerToken := f.person(wire.RoleClinician)
	meeting, patient := wire.Meeting{ID: rings.NewID(), Operator: present}, f.Add(officetest.Slice(1, 1)).Patient
	c := f.record(meeting)
	c.assign(patient)
	post[any](f, wire.RoleAdmin, fmt.Sprintf("PUT /v1/patients/%s/care/%s", patient, carer), nil)
	for token, hears := range map[rings.Code]bool{presentToken: true, carerToken: true, strangerToken: false} {
		listed, last := decode[[]wire.Recording](f.call(token, "GET /v1/meetings", "")), f.call(token, "GET "+c.path+"/sound?from=10", "")
		if (len(listed) == 1 && listed[0].Meeting == meeting.ID) != hears || (last.Body.Len() == len(synthetic.WAVHeader)+2*16000) != hears {
			t.Errorf("listed %+v, and the sound gave %d", listed, last.Code)
		}
	}
	b := f.openTab(wire.RoleAdmin)
	b.send("GET "+c.path, "", http.StatusForbidden)
	b.send("GET "+c.path+"/sound", "", http.StatusOK)
	b.send("GET "+c.path+"/sound?from=10", "", http.StatusOK)
	if deeds := b.deeds(); !slices.Equal(deeds[2:], []string{"View api_request", "View recording_opened"}) {
		t.Errorf("audited %q", deeds)
	}

	if others, own := c.order(carerToken, "voice-profiles", ownVoice), c.order(presentToken, "voice-profiles", ownVoice); others != "not_present" || own != "" {
		t.Errorf("got %q and %q", others, own)
	}
	if seen := len(decode[[]wire.VoiceProfile](f.call(carerToken, "GET /v1/voice-profiles", ""))); seen != 0 {
		t.Error("a colleague's profile is listed")
	}
	f.server.Recordings.Config.Command = []string{"false"}
	if code := c.order(presentToken, "voice-profiles", ownVoice); code != "speech_failed" {
		t.Errorf("a broken program gave %q", code)
	}
	post[any](f, wire.RoleAdmin, "POST /v1/patients/"+patient.String()+"/erasure", wire.ErasureOrder{})
	f.wantKept(0, "voice_profile")
	post[any](f, wire.RoleAdmin, "PUT /v1/accounts/"+present.String()+"/rights", wire.AccountRights{Role: wire.RoleClinician, Disabled: true})
	f.wantKept(0, "")
}
