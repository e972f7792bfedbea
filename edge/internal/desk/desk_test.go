package desk

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/edge/internal/ambient"
	. "github.com/ringfence/ringfence/edge/internal/edgetest"
	"github.com/ringfence/ringfence/edge/internal/operators"
	"github.com/ringfence/ringfence/edge/internal/session"
	"github.com/ringfence/ringfence/edge/internal/spool"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/policy"
	"github.com/ringfence/ringfence/policy/safelog"
	"github.com/ringfence/ringfence/rings"
)

// In a fixture, each role's token is its name.
type fixture struct {
	*Box
	t    *testing.T
	desk *Desk
}

func newFixture(t *testing.T) fixture {
	b := NewBox(t)
	d := &Desk{
		Spool: b.Spool, Journal: b.Journal, Log: safelog.Discard(), Roster: &operators.Roster{Journal: b.Journal}, Status: b.Status,
		Room: &session.Room{Journal: b.Journal, Life: time.Hour}, Zones: &ambient.Zones{Journal: b.Journal},
	}
	var accounts []Account
	for _, role := range []rings.Code{RoleOperator, RoleCamera} {
		accounts = append(accounts, Account{ID: rings.NewID(), Role: role, TokenSHA256: wire.TokenHash(string(role))})
	}
	d.SetAccounts(accounts)
	return fixture{b, t, d}
}

// call checks the status, and returns the id in the answer.
func (f fixture) call(token rings.Code, route, body string, status int) string {
	f.t.Helper()
	method, path, _ := strings.Cut(route, " ")
	request, response := httptest.NewRequestWithContext(f.t.Context(), method, path, strings.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+string(token))
	if strings.HasPrefix(body, "--b") {
		request.Header.Set("Content-Type", "multipart/form-data; boundary=b")
	}
	f.desk.Handler().ServeHTTP(response, request)
	var answer struct{ ID, Next string }
	Must(0, json.Unmarshal(response.Body.Bytes(), &answer))
	if response.Code != status || strings.Contains(response.Body.String(), "DOE") || status >= http.StatusBadRequest && answer.Next == "" {
		f.t.Errorf("%s: %d %s", route, response.Code, response.Body)
	}
	return answer.ID
}

const (
	patient = `{"patient": {"id": "DOE-1", "name": "DOE^JANE"}}`
	part    = "--b\r\nContent-Disposition: form-data; name=f; filename=DOE.jpg\r\n\r\n"
)

func TestASessionTiesPhotosToItsPatientAlone(t *testing.T) {
	f := newFixture(t)
	f.call(RoleCamera, "POST /v1/photos", "before", 201)
	id := f.call(RoleOperator, "POST /v1/sessions", patient, 201)
	f.call(RoleOperator, "POST /v1/sessions", patient, 409)
	f.call(RoleCamera, "POST /v1/photos?session="+id, part+"one\r\n"+part+"two\r\n--b--\r\n", 201)
	f.call(RoleCamera, "POST /v1/photos?session=none", "late", 201)
	f.call(RoleCamera, "POST /v1/photos?session="+rings.NewID().String(), "of another", 409)
	f.call(RoleOperator, "DELETE /v1/sessions/"+id, "", 200)
	f.desk.Room.Life = -time.Second
	f.call(RoleOperator, "POST /v1/sessions", patient, 201)
	f.call(RoleCamera, "POST /v1/photos", "expired", 201)

	var got []string
	for _, photo := range f.Drain(t.Context()) {
		got = append(got, photo.Content+":"+photo.Patient.ID)
	}
	if !slices.Equal(got, []string{"before:", "one:DOE-1", "two:DOE-1", "late:", "expired:"}) {
		t.Errorf("got %q", got)
	}
	if audited := f.Audit(); !slices.Equal(audited, slices.Repeat([]string{"session_opened", "session_closed"}, 2)) {
		t.Errorf("audited %q", audited)
	}
}

func TestARefusalHasANextStepAndStoresNothing(t *testing.T) {
	f := newFixture(t)
	f.call("guess", "POST /v1/photos", "DOE", 401)
	f.call(RoleCamera, "POST /v1/sessions", patient, 403)
	f.call(RoleCamera, "POST /v1/photos", "", 400)
	f.call(RoleCamera, "POST /v1/photos", part+"cut short", 400)
	f.call(RoleCamera, "GET /DOE", "", 404)
	f.call(RoleOperator, "POST /v1/sessions", `{"patient": {"surname": "DOE"}}`, 400)
	f.call(RoleOperator, "POST /v1/sessions", "{\"patient\": {\"id\": \"DOE\xe9\"}}", 400)
	f.call(RoleOperator, "POST /v1/sessions", `{"patient": {"id": "DOE", "birth_date": "01/02/1970"}}`, 422)
	f.call(RoleOperator, "POST /v1/zones/DOE/activate", "", 404)
	f.Free.Store(0)
	f.call(RoleCamera, "POST /v1/photos", "DOE", 507)
	if audited := f.Audit(); f.Status().Backlog > 0 || !slices.Equal(audited, []string{"edge_request unauthenticated", "edge_request role_forbidden"}) {
		t.Errorf("%+v, and audited %q", f.Status(), audited)
	}
}

func (f fixture) get(token rings.Code, path string) *httptest.ResponseRecorder {
	request, response := httptest.NewRequestWithContext(f.t.Context(), http.MethodGet, path, nil), httptest.NewRecorder()
	request.Header.Set("Authorization", "Bearer "+string(token))
	f.desk.Handler().ServeHTTP(response, request)
	return response
}

func TestTheDeskSaysHowFarEachCaptureHasCome(t *testing.T) {
	f := newFixture(t)
	want := func(patient string, lines ...string) {
		t.Helper()
		var state wire.DeskState
		Must(0, json.Unmarshal(f.get(RoleOperator, "/v1/desk").Body.Bytes(), &state))
		var got []string
		for _, captures := range state.Captures {
			got = append(got, captures.What+": "+captures.Where)
		}
		if !slices.Equal(got, lines) || (state.Session == nil) != (patient == "") || patient != "" && state.Session.Patient.ID != patient {
			t.Errorf("got %q, and %+v", got, state.Session)
		}
	}
	someone := policy.Actor{Kind: policy.ActorUser, ID: rings.NewID()}
	open := Must(f.desk.Room.Open(someone, wire.Visit{Patient: wire.Patient{ID: "DOE-1"}}))
	f.call(RoleCamera, "GET /v1/desk", "", 403)
	f.call(RoleOperator, "POST /v1/patients/search", "{}", 403)
	f.call(RoleOperator, "POST /v1/photos?capture_type=dermoscopic", "one", 201)
	f.call(RoleOperator, "POST /v1/photos", "", 400)
	f.call(RoleOperator, "POST /v1/photos", "two", 201)
	for range 3 {
		Must(0, f.desk.Room.Capture(t.Context(), f.Spool, strings.NewReader("slice")))
	}
	const waits = "Safe on the edge, not yet on the workstation"
	want("DOE-1", "Dermoscopic photo: "+waits, "Photo: "+waits, "3 files from a scanner: "+waits+": 3 of 3")
	next := func() spool.Item { item, _ := f.Spool.Next(t.Context()); return item }
	Must(0, errors.Join(f.Spool.Remove(next()), f.Spool.SetAside(next(), spool.ErrDamaged), f.Spool.Remove(next()), f.desk.Room.Close(someone, open.ID)))
	want("", "Dermoscopic photo: On the workstation", "Photo: Could not be delivered", "3 files from a scanner: "+waits+": 2 of 3")
	f.call(RoleOperator, "POST /v1/sessions", `{"patient": {"id": "DOE-2"}, "sex": "female"}`, 422)
	f.call(RoleOperator, "POST /v1/sessions", `{"patient": {"id": "DOE-2"}, "sex": "F"}`, 201)
	want("DOE-2")
	if seen := slices.DeleteFunc(f.Audit(), func(line string) bool { return line != "session_seen" }); len(seen) != 1 {
		t.Errorf("another's patient was seen, and that was audited %d times", len(seen))
	}
}

func TestThePageAndEveryAnswerStayOutOfCachesAndRunNoOtherScript(t *testing.T) {
	f := newFixture(t)
	for path, want := range map[string]string{"/": "text/html", "/main.js": "text/javascript", "/v1/desk": "application/problem+json"} {
		header := f.get("", path).Header()
		if !strings.HasPrefix(header.Get("Content-Type"), want) || header.Get("Cache-Control") != "no-store" ||
			!strings.HasPrefix(header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'self';") {
			t.Errorf("%s: %v", path, header)
		}
	}
}

// removing is the middle of a stream, at which every token is removed.
type removing struct{ desk *Desk }

func (r removing) Read([]byte) (int, error) { r.desk.SetAccounts(nil); return 0, io.EOF }

func TestAStreamEndsWithItsToken(t *testing.T) {
	const header, frame = "YUV4MPEG2 W16 H16 F1:1 Cmono\n", "FRAME\n"
	f := newFixture(t)
	f.desk.Zones = &ambient.Zones{Limits: ambient.Limits{Window: time.Minute}, File: filepath.Join(f.Dir, "zones.json"), Spool: f.Spool, Journal: f.Journal}
	Must(0, f.desk.Zones.Load())
	zone := "/v1/zones/" + f.call(RoleOperator, "POST /v1/zones", `{"modality": "camera"}`, 201)
	f.call(RoleOperator, "POST "+zone+"/consent-notice", `{"text": "a sign"}`, 200)
	f.call(RoleOperator, "POST "+zone+"/staff-disclosure", `{"text": "a memo"}`, 200)
	f.call(RoleOperator, "POST "+zone+"/activate", "", 200)
	second := frame + strings.Repeat("a", 16*16)
	rest := strings.NewReader(strings.Repeat(second, 3))
	request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, zone+"/stream", io.MultiReader(strings.NewReader(header+second), removing{f.desk}, rest))
	request.Header.Set("Authorization", "Bearer camera")
	response := httptest.NewRecorder()
	if f.desk.Handler().ServeHTTP(response, request); response.Code != http.StatusUnauthorized || rest.Len() < 2*len(second) {
		t.Errorf("%d, with %d bytes unread", response.Code, rest.Len())
	}
}
