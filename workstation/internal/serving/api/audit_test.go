package api

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/platform/objectstore"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/trail"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/auditapi"
	. "github.com/ringfence/ringfence/workstation/internal/testing/stationtest"
)

var _ = admit(map[string]string{
	"get /v1/audit/events": "admin auditor", "get /v1/audit/status": "admin auditor", "get /v1/audit/archive": "admin auditor",
	"post /v1/audit/checkpoints": "admin auditor", "post /v1/audit/events": "admin clinician",
})

func init() {
	equipment = append(equipment, func(t *testing.T, s *Station, server *Server) {
		server.Trail = auditapi.Trail{ExternalSubtypes: []rings.Code{"intake_form"}, Log: &trail.Trail{
			Site: s.Site, Catalog: s.Catalog, Signer: server.Signer, Log: s.Log,
			Archive: Must(trail.OpenArchive(objectstore.Config{Folder: t.TempDir()}, s.Site.Tenant, 0)),
		}}
	})
}

type reported map[string]any

func sampleReport(changes reported) reported {
	event := reported{
		"id": rings.NewID(), "time": "2020-03-01T10:00:00+01:00", "type": "FormSigned", "actor_kind": "user", "actor": rings.NewID(),
		"target_kind": "document", "target": rings.NewID(), "device": rings.NewID(),
	}
	maps.Copy(event, changes)
	return event
}

func (f fixture) report(events ...reported) (int, string) {
	response := f.call(wire.RoleClinician, "POST /v1/audit/events", string(Must(json.Marshal(reported{"events": events}))))
	return response.Code, response.Body.String()
}

func (f fixture) search(query string) wire.AuditPage {
	f.t.Helper()
	response := f.call(wire.RoleAuditor, "GET /v1/audit/events?"+query, "")
	if response.Code != http.StatusOK {
		f.t.Fatalf("%s: %s", query, response.Body)
	}
	return decode[wire.AuditPage](response)
}

func TestEveryTypeCanBeReportedOnceAndFound(t *testing.T) {
	f, id := newFixture(t), rings.NewID()
	var events []reported
	for _, kind := range audit.Types {
		events = append(events, sampleReport(reported{"type": kind, "represented_patient": id, "delegation_role": "guardian", "payload": reported{
			"session": id, "approved_by": id, "expires_at": time.Now(), "zone": id, "modality": "audio", "meeting": id, "profile": id,
		}}))
	}
	after := int64(len(f.Audit()) + 20)
	for range 2 {
		if status, body := f.report(events...); status != http.StatusNoContent {
			t.Fatal(body)
		}
	}
	first := f.search("limit=20&delegation_role=guardian")
	rest := f.search(fmt.Sprintf("first=%d&represented_patient=%s", after, id))
	if len(first.Entries) != 20 || first.Next != after || len(rest.Entries) != 10 || rest.Next != 0 || first.Entries[0].Event.Payload.Emitter.IsZero() {
		t.Errorf("pages of %d and %d events", len(first.Entries), len(rest.Entries))
	}
}

func TestEachFilterChoosesItsEvent(t *testing.T) {
	f, id := newFixture(t), rings.NewID()
	cases := map[string]reported{
		"type=TrayReady": {"type": "TrayReady"}, "subtype=intake_form": {"subtype": "intake_form"}, "outcome=refused": {"outcome": "refused"},
		"actor=" + id.String(): {"actor": id}, "target=" + id.String(): {"target": id}, "device=" + id.String(): {"device": id},
		"patient=" + id.String():             {"patient": id},
		"represented_patient=" + id.String(): {"represented_patient": id, "delegation_role": "guardian"},
		"delegation_role=attorney":           {"represented_patient": rings.NewID(), "delegation_role": "attorney"},

		"from=2020-02-01T00:00:00Z&until=2020-03-01T09:00:00Z": {"time": "2020-02-01T00:00:00Z"},
	}
	for query, changes := range cases {
		cases[query] = sampleReport(changes)
	}
	f.report(slices.Collect(maps.Values(cases))...)
	for query, event := range cases {
		if found := f.search(query).Entries; len(found) != 1 || found[0].Event.ID != event["id"] {
			t.Errorf("%s found %d events", query, len(found))
		}
	}
	if elsewhere := newFixture(t).search("actor=" + id.String()); len(elsewhere.Entries) > 0 || !slices.Contains(f.Audit(), "audit_search allowed") {
		t.Error("another tenant found the event, or searching is not audited")
	}
	for _, query := range []string{"type=DOE", "subtype=DOE^J", "actor=DOE", "from=DOE", "limit=1001", "from=2021-01-01T00:00:00Z&until=2020-01-01T00:00:00Z"} {
		if response := f.call(wire.RoleAuditor, "GET /v1/audit/events?"+query, ""); response.Code != 422 || strings.Contains(response.Body.String(), "DOE") {
			t.Errorf("%s: %d %s", query, response.Code, response.Body)
		}
	}
}

func TestAReportHasNoRoomForTextAndIsStoredWholeOrNot(t *testing.T) {
	f := newFixture(t)
	for _, changes := range []reported{
		{"type": "doe"}, {"subtype": "doe"}, {"note": "doe"}, {"payload": reported{"name": "doe"}}, {"actor": "doe"}, {"actor_kind": "doe"},
		{"tenant": rings.NewID()}, {"payload": reported{"emitter": rings.NewID()}}, {"actor": rings.ID{}}, {"time": time.Now().Add(time.Hour)},
		{"delegation_role": "guardian"}, {"represented_patient": rings.NewID(), "delegation_role": "doe"}, {"subtype": "deidentify"},
		{"type": audit.TypeDelegated}, {"type": audit.TypeSupportGranted}, {"type": audit.TypeZoneActivated}, {"type": audit.TypeRecordingStarted},
	} {
		if status, body := f.report(sampleReport(nil), sampleReport(changes)); status != 422 || strings.Contains(body, `doe"`) {
			t.Errorf("%v: %d %s", changes, status, body)
		}
	}
	batch := slices.Repeat([]reported{sampleReport(reported{"type": "doe"})}, 101)
	if status, body := f.report(batch...); status != 422 || !strings.Contains(body, "bad_request") || len(f.Audit()) > len(f.server.Access.Accounts()) {
		t.Errorf("101 events gave %d, and %d were stored", status, len(f.Audit()))
	}
	for sent := 0; ; sent += 100 {
		if status, _ := f.report(batch[1:]...); status == http.StatusTooManyRequests {
			break
		} else if sent > 100_000 {
			t.Fatal("no limit of rate")
		}
	}
}

func TestTheFormsOfAnExport(t *testing.T) {
	f, child := newFixture(t), rings.NewID()
	f.report(sampleReport(reported{"type": "View", "represented_patient": child, "delegation_role": "guardian", "outcome": "refused"}))
	export := func(query string) string {
		return f.call(wire.RoleAuditor, "GET /v1/audit/export?"+query, "").Body.String()
	}
	only := "&represented_patient=" + child.String()

	rows := Must(csv.NewReader(strings.NewReader(export("format=csv" + only))).ReadAll())
	for column, want := range map[string]string{"time": "2020-03-01T09:00:00Z", "type": "View", "represented_patient": child.String(), "patient": ""} {
		if len(rows) != 2 || rows[1][slices.Index(rows[0], column)] != want {
			t.Errorf("%s in %q", column, rows)
		}
	}
	fhir := export("format=fhir" + only)
	for _, want := range []string{
		`"resourceType":"AuditEvent"`, `"action":"R"`, `"outcome":"4"`, `"recorded":"2020-03-01T09:00:00Z"`, `"requestor":true`,
		`"code":"110110"`, `"code":"guardian"`, `"observer":`, `"value":"` + child.String(),
	} {
		if !strings.Contains(fhir, want) {
			t.Errorf("no %s in %s", want, fhir)
		}
	}
	for _, bundle := range []string{fhir, export("format=fhir"), export("format=fhir&type=Logout")} {
		if !json.Valid([]byte(bundle)) || strings.Contains(bundle, "[]") || strings.Contains(bundle, `:""`) {
			t.Errorf("not FHIR: %s", bundle)
		}
	}

	key, kept := decode[wire.AuditStatus](f.call(wire.RoleAuditor, "GET /v1/audit/status", "")).Key, f.call(wire.RoleAuditor, "POST /v1/audit/checkpoints", "")
	if count, err := audit.Verify(strings.NewReader(export("")), key, kept.Body); err != nil || count != int64(len(f.Audit())) {
		t.Errorf("the whole export: %d events, %v", count, err)
	}
	part := export(only[1:])
	if _, err := audit.Verify(strings.NewReader(part), key); err == nil || strings.Count(part, "\n") != 1 {
		t.Errorf("a filtered export passes for whole: %s", part)
	}
}
