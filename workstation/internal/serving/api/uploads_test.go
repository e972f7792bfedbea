package api

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/receiving/clamd"
	"github.com/ringfence/ringfence/workstation/internal/serving/feed"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

func init() {
	equipment = append(equipment, func(_ *testing.T, s *Station, server *Server) {
		server.Hooks = Must(feed.Open(feed.Config{}, s.Site, s.Catalog, s.Index, s.Log))
	})
	for roles, routes := range map[string][]string{
		"admin": {
			"delete /v1/captures/{id}/quarantine", "get /v1/webhooks", "post /v1/webhooks", "post /v1/webhooks/{id}/secret", "delete /v1/webhooks/{id}",
			"get /v1/webhooks/{id}/dead-letters", "post /v1/webhooks/{id}/retry",
		},
		"admin clinician":         {"post /v1/uploads", "put /v1/uploads/{id}/content", "get /v1/uploads/{id}/status"},
		"admin clinician auditor": {"get /v1/events"},
		"admin clinician patient": {"get /v1/captures/{id}/access"},
	} {
		for _, route := range routes {
			admit(map[string]string{route: roles})
		}
	}
}

func (f fixture) upload(token rings.Code, order wire.UploadOrder, content []byte) (status string, answer *httptest.ResponseRecorder) {
	started := f.call(token, "POST /v1/uploads", string(Must(json.Marshal(order))))
	return "GET " + started.Header().Get("Location"), f.call(token, "PUT "+decode[wire.UploadStatus](started).ContentPath, string(content))
}

func (f fixture) runGate() {
	for _, series := range Must(f.Catalog.PendingSeries(f.t.Context(), 100)) {
		Must(f.server.Keeper.GateBatch(f.t.Context(), series))
	}
}

func TestAnUploadIsFollowedToItsEnd(t *testing.T) {
	f := newFixture(t)
	_, clinician := f.person(wire.RoleClinician)
	status, sent := f.upload(clinician, wire.UploadOrder{}, officetest.Slice(1, 1))
	if got := post[wire.UploadStatus](f, clinician, status+"?wait=true&timeout_ms=1", nil); sent.Code != 202 || got.Status != "processing" || got.Terminal || got.NextPollMillis == 0 {
		t.Fatalf("%d, and then %+v", sent.Code, got)
	}
	var work task.Group
	work.Go(func() error {
		f.runGate()
		return nil
	})
	done := post[wire.UploadStatus](f, clinician, status+"?wait=true", nil)
	if Must(0, work.Wait()); done.Status != "processed" || done.Progress != 100 || len(done.StagesRemaining) > 0 {
		t.Errorf("the long poll gave %+v", done)
	}
	if got := f.call(clinician, "GET /v1/captures/"+done.Capture.String()+"/content", ""); !bytes.Equal(got.Body.Bytes(), officetest.Slice(1, 1)) {
		t.Errorf("whoever brought a new patient gets %d", got.Code)
	}
	_, stranger := f.person(wire.RoleClinician)
	patient := Must(f.Catalog.Capture(t.Context(), done.Capture)).Patient
	_, again := f.upload(stranger, wire.UploadOrder{}, officetest.Slice(1, 1))
	_, empty := f.upload(clinician, wire.UploadOrder{}, nil)
	for i, c := range [][2]int{
		{again.Code, 202}, {empty.Code, 400}, {f.call(stranger, status, "").Code, 404}, {f.call(stranger, "GET /v1/patients/"+patient.String(), "").Code, 403},
		{f.call(stranger, "POST /v1/uploads", `{"patient":"`+patient.String()+`"}`).Code, 403},
		{f.call(clinician, "PUT /v1/uploads/"+done.ID.String()+"/content", "other").Code, 409},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: %d, want %d", i, c[0], c[1])
		}
	}
	status, _ = f.upload(clinician, wire.UploadOrder{Kind: wire.KindPhoto, Patient: patient}, []byte("no photo"))
	f.runGate()
	failed := post[wire.UploadStatus](f, clinician, status, nil)
	if failed.Status != "failed" || failed.Error.Next == "" || Must(f.Catalog.Capture(t.Context(), failed.Capture)).Patient != patient || f.Stored(rings.Local) != 2 {
		t.Errorf("a bad file gave %+v, and %d are stored", failed, f.Stored(rings.Local))
	}
}

func TestWhatClamdFindsIsQuarantined(t *testing.T) {
	const marker = "a made-up signature"
	program, f, address, dir := testenv.Program(t, "clamd"), newFixture(t), testenv.FreeAddress(t), t.TempDir()
	f.Scanner = clamd.Scanner(address)
	if _, away := f.upload(wire.RoleAdmin, wire.UploadOrder{}, officetest.Slice(1, 1)); away.Code != 503 || f.Stored(rings.Local) > 0 {
		t.Errorf("with the scanner away: %d", away.Code)
	}
	host, port, _ := net.SplitHostPort(address)
	Must(0, os.WriteFile(filepath.Join(dir, "test.ndb"), fmt.Appendf(nil, "Test.Marker:0:*:%x\n", marker), 0o600))
	Must(0, os.WriteFile(filepath.Join(dir, "clamd.conf"), fmt.Appendf(nil, "Foreground yes\nDatabaseDirectory %s\nTCPAddr %s\nTCPSocket %s\nStreamMaxLength 1M\n", dir, host, port), 0o600))
	daemon := exec.CommandContext(t.Context(), program, "--config-file", filepath.Join(dir, "clamd.conf"))
	Must(0, daemon.Start())
	t.Cleanup(func() { _ = daemon.Wait() })
	testenv.Eventually(t, "clamd answers", func() bool {
		_, clean := f.upload(wire.RoleAdmin, wire.UploadOrder{}, officetest.Slice(1, 1))
		return clean.Code == 202
	})
	if _, large := f.upload(wire.RoleAdmin, wire.UploadOrder{}, make([]byte, 2<<20)); large.Code != 503 {
		t.Errorf("a file that clamd would not take gave %d", large.Code)
	}
	_, sent := f.upload(wire.RoleAdmin, wire.UploadOrder{}, Must(synthetic.Encode(synthetic.CT.Image(1, 2).SetText(tag.ImageComments, marker))))
	status := decode[wire.UploadStatus](sent)
	capture := "/v1/captures/" + status.Capture.String()
	if f.runGate(); status.Status != "quarantined" || !status.Terminal || f.Status().Ring2 != 1 || f.call(wire.RoleAdmin, "GET "+capture+"/content", "").Code != 409 {
		t.Fatalf("got %+v and %+v", status, f.Status())
	}
	for reason, want := range map[string]int{"quarantined": 1, "lab_report": 0} {
		if listed := post[[]wire.Capture](f, wire.RoleAdmin, "GET /v1/captures?reason="+reason, nil); len(listed) != want {
			t.Errorf("as %s are listed %+v", reason, listed)
		}
	}
	post[any](f, wire.RoleAdmin, "DELETE "+capture+"/quarantine", nil)
	if f.runGate(); f.Status().Ring2 != 2 || f.call(wire.RoleAdmin, "GET "+capture+"/content", "").Code != 200 {
		t.Errorf("once lifted: %+v", f.Status())
	}
	var types []string
	for _, event := range post[wire.Feed](f, wire.RoleAuditor, "GET /v1/events", nil).Items {
		types = append(types, event.Type)
	}
	if got := strings.Join(types, " "); got != "patient.created image.quarantined image.processed image.processed" {
		t.Errorf("the feed has %s", got)
	}
}
