package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

var _ = admit(map[string]string{
	"post /v1/passkey-challenges": "anyone", "post /v1/sessions/passkey": "anyone",
	"post /v1/session/device": all + " support", "post /v1/session/unlock/passkey": all + " support", "get /v1/session/passkeys": all + " support",
	"post /v1/session/passkeys": all + " support", "post /v1/session/passkeys/challenge": all + " support", "delete /v1/session/passkeys/{id}": all + " support",
	"get /v1/privacy-notice": all + " patient support", "post /v1/session/notice": all + " patient support", "put /v1/privacy-notice": "admin",
	"post /v1/session/overview": all, "post /v1/patients/{id}/consent-forms": "admin clinician patient",
	"get /v1/browsers": "admin auditor", "put /v1/browsers/{id}": "admin", "delete /v1/browsers/{id}": "admin",
	"delete /v1/browsers/{id}/sessions": "admin", "delete /v1/browsers/{id}/sessions/{session}": "admin",
	"get /v1/sign-in-rules": "admin auditor", "put /v1/sign-in-rules": "admin", "delete /v1/sign-in-rules": "admin",
	"put /v1/retention-rules": "admin", "delete /v1/retention-rules": "admin",
})

// A tab is a browser that has signed in.
type tab struct {
	fixture
	cookies []*http.Cookie
	session wire.Session
}

func (f fixture) openTab(role rings.Code) tab {
	_, said := f.invite(role)
	said.Bearer = false
	response := f.call("", "POST /v1/sessions", string(Must(json.Marshal(said)))) //nolint:gosec // It is what one signs in with.
	b := tab{fixture: f, session: decode[wire.Session](response)}
	for _, line := range response.Header().Values("Set-Cookie") {
		b.cookies = append(b.cookies, Must(http.ParseSetCookie(line)))
	}
	return b
}

func (b tab) send(route, body string, status int) *httptest.ResponseRecorder {
	b.t.Helper()
	pages := b.handler
	b.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Header.Set(csrfHeader, b.session.CSRF)
		pages.ServeHTTP(w, r)
	})
	response := b.call("", route, body, b.cookies...)
	if response.Code != status {
		b.t.Fatalf("%s: %d %s", route, response.Code, response.Body)
	}
	return response
}

// deeds returns the events that name the tab's device, which must all name its person.
func (b tab) deeds() (lines []string) {
	for entry, err := range b.Catalog.FindEntries(b.t.Context(), audit.Filter{Device: b.session.Device.ID}, 0) {
		e := Must(entry, err).Event
		if lines = append(lines, strings.TrimSpace(fmt.Sprint(e.Type, " ", e.Subtype, " ", e.Payload.Setting))); e.Actor.ID != b.session.Account {
			b.t.Errorf("%s is put down to someone else", e.Subtype)
		}
	}
	return lines
}

func TestTheNoticeFormsAndSettingsAreEventsOfAPersonOnADevice(t *testing.T) {
	f := newFixture(t)
	patient, b := "POST /v1/patients/"+f.Add(officetest.Slice(1, 1)).Patient.String(), f.openTab(wire.RoleAdmin)
	var due []bool
	look := func() { due = append(due, decode[wire.Session](b.send("GET /v1/session", "", 200)).NoticeDue) }
	look()
	for range 2 {
		b.send("GET /v1/privacy-notice", "", 200)
		b.send("POST /v1/session/notice", `{"version":1,"accepted":true}`, 204)
		b.send("POST /v1/session/overview", "", 204)
		b.send(patient+"/consent-forms", "", 204)
	}
	look()
	b.send(patient+"/consents", `{"type":"research","status":"denied"}`, 200)
	b.send("PUT /v1/sign-in-rules", `{"idle_lock_seconds":900,"shared_idle_seconds":600,"session_life_seconds":28800}`, 204)
	b.send("PUT /v1/retention-rules", `{"local_days":90,"ring2_days":2557,"term_days":5,"minimum_days":30,"unclaimed_days":90}`, 422)
	rules := decode[wire.Retention](b.send("GET /v1/retention", "", 200))
	b.send("PUT /v1/retention-rules", fmt.Sprintf(`{"local_days":%d,"ring2_days":2557,"term_days":0,"minimum_days":30,"unclaimed_days":90}`, rules.LocalDays), 204)
	b.send("PUT /v1/privacy-notice", `{"text":"Ours."}`, 200)
	look()
	b.send("POST /v1/session/notice", `{"version":1,"accepted":true}`, 409)
	b.send("POST /v1/session/notice", `{"version":2,"accepted":false}`, 204)
	b.send("GET /v1/session", "", 401)
	want := []string{
		"MFAChallenge totp", "Login password", "FormAccessed notice_opened", "FormSigned notice_accepted", "DashboardAccessed overview_opened",
		"FormAccessed consent_form_opened", "ActionLaunched " + string(consent.EventChanged), "FormDeclined consent_form_answered",
		"ActionLaunched setting_chosen access.shared_idle_seconds", "ActionLaunched setting_chosen retention.minimum_days",
		"FormAssigned notice_published", "FormDeclined notice_declined", "Logout sign_out",
	}
	if got := b.deeds(); !slices.Equal(got, want) || !slices.Equal(due, []bool{true, false, true}) {
		t.Errorf("the notice was due %v; audited %q", due, got)
	}
	if erased := f.call(wire.RoleAdmin, patient+"/erasure", "{}"); decode[wire.Problem](erased).Code != "minimum_term" {
		t.Errorf("under the new minimum, an erasure gave %s", erased.Body)
	}
}
