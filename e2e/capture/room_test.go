package capture

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image"
	"image/jpeg"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/rings/keyring"
	"github.com/ringfence/ringfence/rings/store"
)

// A room is a ward whose edge has an operator.
type room struct {
	*ward
	url, token string
}

func newRoom(t *testing.T, settings ...string) room {
	address := testenv.FreeAddress(t)
	w := newWard(t, append(settings, "EDGE_HTTP_LISTEN="+address)...)
	token := Start(t, w.program, nil, "account", "nurse 1", "--role", "operator", "--config", w.settings).WantExit(0).Stdout.String()
	return room{w, "http://" + address, strings.TrimSpace(token)}
}

func (r room) do(method, path string, body io.Reader) (status int, id string) {
	request := Must(http.NewRequestWithContext(r.T.Context(), method, r.url+path, body))
	request.Header.Set("Authorization", "Bearer "+r.token)
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return 0, ""
	}
	defer response.Body.Close()
	var answer struct{ ID string }
	_ = json.NewDecoder(response.Body).Decode(&answer)
	return response.StatusCode, answer.ID
}

func (r room) post(path, body string, want int) string {
	r.T.Helper()
	status, id := r.do(http.MethodPost, path, strings.NewReader(body))
	if status != want {
		r.T.Fatalf("%s gave %d", path, status)
	}
	return id
}

func (r room) captures(kind, state rings.Code) []wire.Capture {
	return slices.DeleteFunc(get[[]wire.Capture](r.ward, "/v1/captures?limit=1000"), func(c wire.Capture) bool { return c.Kind != kind || c.State != state })
}

// summaries reads the sensors' records in Ring 2 as the cloud does.
func (r room) summaries() (all []ring2doc.Record) {
	tenant := r.Access().Tenant
	keys, ring2 := Must(keyring.Open(r.Keyring(pki.RoleCloud))), Must(store.OpenFolder(r.Path("cloud", "store")))
	for id, err := range ring2.List(r.T.Context(), tenant, rings.Features) {
		content := Must(ring2doc.Open(r.T.Context(), ring2, keys, rings.Ref{Tenant: tenant, Ring: rings.Features, ID: Must(id, err)}))
		if bytes.Contains(content, []byte("SECRET")) || bytes.Contains(content, []byte("serial")) {
			r.T.Errorf("Ring 2 holds %s", content)
		}
		if _, kind := ring2doc.Heading(content); kind == "readings" {
			all = append(all, Must(ring2doc.Parse(content)))
		}
	}
	return all
}

func TestReadingsAndPhotosFindTheirPatientThroughMosquitto(t *testing.T) {
	t.Parallel()
	server, publisher, broker := testenv.Program(t, "mosquitto"), testenv.Program(t, "mosquitto_pub"), testenv.FreeAddress(t)
	conf := filepath.Join(t.TempDir(), "mosquitto.conf")
	Must(0, os.WriteFile(conf, fmt.Appendf(nil, "listener %s 127.0.0.1\nallow_anonymous true\npersistence false\n", PortOf(broker)), 0o600))
	Start(t, server, nil, "-c", conf)
	AwaitPort(t, PortOf(broker))
	r := newRoom(t, "EDGE_SENSORS_ADDRESS="+broker, "EDGE_SENSORS_PLAINTEXT=true", "EDGE_SENSORS_WINDOW=200ms")
	publish := func(from, to int) {
		var lines strings.Builder
		for n := from; n <= to; n++ {
			fmt.Fprintf(&lines, `{"time": %q, "values": {"heart_rate": %d, "serial": 4711}, "by": "SECRET"}`+"\n", time.Now().Format(time.RFC3339Nano), n)
		}
		command := exec.CommandContext(t.Context(), publisher, "-h", "127.0.0.1", "-p", PortOf(broker), "-q", "1", "-t", "sensors/SECRET", "-l")
		command.Stdin = strings.NewReader(lines.String())
		Must(0, command.Run())
	}
	total := func() (count, sum float64, subjects map[rings.ID]bool) {
		subjects = map[rings.ID]bool{}
		for _, s := range r.summaries() {
			count, sum = count+s.Measures["heart_rate_count"], sum+s.Measures["heart_rate_count"]*s.Measures["heart_rate_mean"]
			subjects[s.Subject] = true
		}
		return count, math.Round(sum), subjects
	}
	var photo bytes.Buffer
	Must(0, jpeg.Encode(&photo, image.NewGray(image.Rect(0, 0, 64, 64)), nil))

	// With no session, and with the edge killed again and again while the broker holds them.
	edge := r.startEdge()
	edge.AwaitLog("subscribed")
	r.post("/v1/photos", photo.String(), http.StatusCreated)
	edge.Kill()
	publish(1, 400)
	for round := range 8 {
		edge = r.startEdge()
		time.Sleep(time.Duration(round) * 3 * time.Millisecond)
		edge.Kill()
	}
	edge = r.startEdge()
	ringfence, patient := Built(t, "ringfence"), `{"id": "SECRET-7", "name": "SECRET^ANN"}`
	edge.Await("every reading is assigned and summarised", func() bool {
		listed := r.administer(ringfence, "capture", "unassigned").WantExit(0).Stdout.String()
		var ids []string
		for _, line := range strings.Split(strings.TrimSpace(listed), "\n")[1:] {
			ids = append(ids, line[:32])
		}
		if len(ids) > 0 {
			assign := exec.CommandContext(t.Context(), ringfence, append([]string{"capture", "assign", "--url", r.URL, "--ca-file", r.CAFile}, ids...)...)
			assign.Stdin, assign.Env = strings.NewReader(patient), []string{"RINGFENCE_TOKEN=" + r.Tokens[wire.RoleClinician]}
			Must(0, assign.Run())
		}
		count, _, _ := total()
		return count >= 400
	})

	r.post("/v1/sessions", `{"patient": `+patient+`}`, http.StatusCreated)
	r.post("/v1/photos", photo.String(), http.StatusCreated)
	publish(401, 450)
	edge.Await("the session's readings are summarised", func() bool { count, _, _ := total(); return count >= 450 })
	if count, sum, subjects := total(); count != 450 || sum != 450*451/2 || len(subjects) != 1 {
		t.Errorf("%v readings with the sum %v, of %d patients", count, sum, len(subjects))
	}
	r.awaitDrained(edge)
	edge.Stop()
	if audited := r.audited(); audited["session_opened"] != 1 || audited["deidentify awaiting_patient"] != audited["patient_assigned"] {
		t.Errorf("audited %v", audited)
	}
	r.wantNoTrace(edge, "SECRET", "heart_rate")
}

// Its clip expires in seconds, so it runs alone.
func TestAZonesClipIsHeardByItsCustodiansAloneAndThenDestroyed(t *testing.T) {
	const header = "RIFF\xff\xff\xff\xffWAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\xff\xff\xff\xff"
	second := strings.Repeat("RAWSOUND", 2000)
	r := newRoom(t)
	edge := r.startEdge()
	zone := "/v1/zones/" + r.post("/v1/zones", `{"modality": "audio"}`, http.StatusCreated)
	r.post(zone+"/activate", "", http.StatusConflict)
	r.post(zone+"/consent-notice", `{"text": "Sound levels are measured here."}`, http.StatusOK)
	r.post(zone+"/staff-disclosure", `{"text": "Told at the staff meeting."}`, http.StatusOK)
	r.post(zone+"/activate", "", http.StatusOK)

	stream, microphone := io.Pipe()
	ended := make(chan int)
	go func() { status, _ := r.do(http.MethodPost, zone+"/stream", stream); ended <- status }()
	Must(io.WriteString(microphone, header))
	r.awaitAudit("zone_stream")
	clip := func(life time.Duration, retained int) {
		r.post(zone+"/clips", fmt.Sprintf(`{"seconds": 1, "expires": %q}`, time.Now().Add(life).Format(time.RFC3339)), http.StatusAccepted)
		Must(io.WriteString(microphone, second+second))
		edge.Await("the clip is kept", func() bool { return r.audited()["clip_retained"] == retained })
	}
	clip(time.Hour, 1)
	edge.Await("the clip is in Ring 1", func() bool { return len(r.captures(wire.KindClip, "refused")) == 1 })
	path := "/v1/recordings/" + r.captures(wire.KindClip, "refused")[0].ID.String()
	clip(8*time.Second, 2)
	Must(0, microphone.Close())
	if status := <-ended; status != http.StatusOK {
		t.Errorf("the stream ended with %d", status)
	}
	if _, err := r.As(t, wire.RoleAuditor).Do(t.Context(), http.MethodGet, path, nil); err == nil {
		t.Error("an auditor heard the clip")
	}
	if heard := Must(r.As(t, wire.RoleClinician).Do(t.Context(), http.MethodGet, path, nil)); string(heard) != header+second {
		t.Errorf("the clip has %d bytes", len(heard))
	}
	r.wantNoTrace(edge, "RAWSOUND")

	r.awaitAudit("recording_expired", "recording_read", "clip_started", "zone_activated", "zone_activated no_consent_notice")
	Must(r.admin.Do(t.Context(), http.MethodDelete, path, nil))
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 1, Ring2: 1})
	objects := Must(filepath.Glob(r.Path("workstation", "store", "ring1-*", "*")))
	if levels := r.summaries(); len(objects) != 1 || levels[0].Measures["sound_level_count"] != 4 {
		t.Errorf("%d objects are left, and Ring 2 holds %+v", len(objects), levels)
	}
}
