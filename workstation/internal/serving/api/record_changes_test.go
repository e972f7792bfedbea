package api

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/formats/ring2doc"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/governing/retention"
	"github.com/ringfence/ringfence/workstation/internal/storing/ring1"
)

// labels returns what Ring 2 says of a record's findings, once all that is due has gone.
func (p practice) labels(patient rings.ID) string {
	office := p.server.Privacy
	for p.runGate(); Must(office.Labels.SendBatch(p.t.Context())); {
		continue
	}
	content, err := ring2doc.Open(p.t.Context(), office.Notices.Ring2.Store, p.Roots, p.Catalog.Ref(rings.Features, p.Patients.FindingsID(patient)))
	if ring1.IsLost(err) {
		return ""
	}
	var all []string
	for _, f := range Must(ring2doc.ParseFindings(Must(content, err))).Findings {
		all = append(all, fmt.Sprint(f.Type, " ", f.Site, " ", f.Label.Source, "=", f.Label.Code))
	}
	if slices.Sort(all); bytes.Contains(bytes.ToUpper(content), []byte(marker)) {
		p.t.Errorf("Ring 2 has %s", content)
	}
	return strings.Join(all, ", ")
}

func TestRing2HasTheBestLabelAndNoLocalCode(t *testing.T) {
	p := newPractice(t)
	c := p.newChart(1)
	for _, step := range [][3]string{
		{"patch /v1/cases/{id}", `{"revision": 1, "status": "completed"}`, "lesion sct:66643007 ai=icd10:C43.5"},
		{"post /v1/findings/{id}/diagnoses", `{"source": "human_clinician", "code_value": "D22.5", "free_text": "TEXT"}`, "lesion sct:66643007 human_clinician=icd10:D22.5"},
		{"patch /v1/histology/{id}", `{"revision": 1, "finding_id": "` + c.finding.String() + `"}`, "lesion sct:66643007 histopathology=icd10:D03.5"},
		{"patch /v1/histology/{id}", `{"revision": 2, "diagnosis": {"code_value": "TEXT2"}}`, "lesion sct:66643007 histopathology="},
		{"patch /v1/histology/{id}", `{"revision": 3, "diagnosis": null}`, "lesion sct:66643007 histopathology="},
		{"patch /v1/histology/{id}", `{"revision": 4, "entered_in_error": true}`, "lesion sct:66643007 human_clinician=icd10:D22.5"},
		{"patch /v1/findings/{id}", `{"revision": 1, "finding_type": "TEXT", "body_site_code": "TEXT1", "lesion_extension": null}`, "other  human_clinician=icd10:D22.5"},
		{"delete /v1/findings/{id}/images/{image_id}", `null`, ""},
		{"post /v1/findings/{id}/images/{image_id}", `{}`, "other  human_clinician=icd10:D22.5"},
		{"patch /v1/findings/{id}", `{"revision": 2, "entered_in_error": true}`, ""},
	} {
		post[any](p.fixture, p.app, c.request(step[0]), raw(step[1]))
		if got := p.labels(c.patient); got != step[2] {
			t.Errorf("after %s %s, Ring 2 has %q", step[0], step[1], got)
		}
	}
}

func TestOfTwoWritersOneIsTold(t *testing.T) {
	p := newPractice(t)
	c := p.newChart(1)
	for name, body := range map[string]string{
		"patch /v1/findings/{id}": `"clinical_notes": "%d"`, "patch /v1/cases/{id}": `"clinical_context_json": {"weeks": %d}`, "patch /v1/patients/{id}": `"phone": "%d"`,
		"patch /v1/medications/{id}": `"notes": "%d"`, "patch /v1/histology/{id}": `"report_type": "%d"`, "post /v1/findings/{id}/images/{image_id}": `"bbox_confidence": 0.%d`,
	} {
		var writers sync.WaitGroup
		statuses := make([]int, 4)
		for i := range statuses {
			writers.Go(func() { statuses[i] = p.call(p.app, c.request(name), string(raw(`{"revision": 1, `+body+`}`, i))).Code })
		}
		writers.Wait()
		if slices.Sort(statuses); statuses[0] >= 300 || statuses[1] != 409 || statuses[3] != 409 {
			t.Errorf("%s: %v", name, statuses)
		}
	}
	signOut, read := c.request("post /v1/cases/{id}/sign-out"), p.read(c)
	p.write("PATCH /v1/diagnoses/{id}", c.diagnosis, `{"revision": 1, "entered_in_error": true}`)
	if unseen := p.call(wire.RoleClinician, signOut, string(raw(`{"changes": %d}`, read.Changes))); unseen.Code != http.StatusConflict {
		t.Errorf("signing out a case that has changed gives %d", unseen.Code)
	}
	if signed := post[wire.Case](p.fixture, wire.RoleClinician, signOut, wire.SignOutOrder{Changes: read.Changes + 1}); signed.Status != "completed" || signed.SignOut.Author.Role != "clinician" || signed.NewHistology {
		t.Errorf("signed out: %+v", signed.CaseSummary)
	}
}

func TestALineageNeverLoops(t *testing.T) {
	p, dice := newPractice(t), rand.New(rand.NewPCG(1, 2))
	inCase, parents := p.open(p.register(1), "one"), map[rings.ID]rings.ID{}
	var findings []rings.ID
	for range 6 {
		findings = append(findings, p.write("POST /v1/cases/{id}/findings", inCase, `{"finding_type": "lesion"}`))
	}
	for range 60 {
		child, parent := findings[dice.IntN(6)], findings[dice.IntN(6)]
		want := http.StatusOK
		for up := parent; !up.IsZero(); up = parents[up] {
			if up == child {
				want = http.StatusUnprocessableEntity
			}
		}
		revision := post[wire.Finding](p.fixture, p.app, at("GET /v1/findings/{id}", child), nil).Revision
		got := p.call(p.app, at("PATCH /v1/findings/{id}", child), string(raw(`{"revision": %d, "parent_finding_id": %q}`, revision, parent))).Code
		if got != want {
			t.Fatalf("got %d, want %d", got, want)
		}
		if got == http.StatusOK {
			parents[child] = parent
		}
	}
}

func TestACorrectedPatientKeepsWhatTheRecordSaid(t *testing.T) {
	p := newPractice(t)
	patient := p.register(1)
	now := post[wire.Person](p.fixture, p.app, at("PATCH /v1/patients/{id}", patient), raw(`{"revision": 1, "family_name": "Other", "email": null,
		"identifiers": [{"scheme": "nhs_number", "value": "TEXT-1"}, {"scheme": "insurer", "value": "77"}]}`))
	earlier := post[[]wire.EarlierIdentity](p.fixture, p.app, at("GET /v1/patients/{id}/history", patient), nil)
	if now.Identity.Name != "Other^"+marker || now.Email != "" || now.Sex != "female" || len(earlier) != 1 || earlier[0].Email != marker+"@example.org" || earlier[0].ReplacedBy.Name != "An app" {
		t.Errorf("now %+v, and before %+v", now, earlier)
	}
	again := post[wire.Registration](p.fixture, p.app, "POST /v1/patients", raw(`{"given_name": "TEXT", "family_name": "Other", "dob": "1901-03-04", "identifiers": [{"scheme": "insurer", "value": "77"}]}`))
	taken := p.call(p.app, at("PATCH /v1/patients/{id}", p.register(2)), `{"revision": 1, "identifiers": [{"scheme": "own", "value": "2"}, {"scheme": "insurer", "value": "77"}]}`)
	renamed := p.call(wire.RoleClinician, at("PATCH /v1/patients/{id}", patient), `{"revision": 2, "dob": "2000-01-01"}`)
	if again.Patient != patient || taken.Code != http.StatusConflict || renamed.Code != http.StatusForbidden {
		t.Errorf("by the second identifier: %+v; giving it to another: %d; a clinician's correction: %d", again, taken.Code, renamed.Code)
	}
}

func TestCasesFollowAMergeAndAPhotoItsMove(t *testing.T) {
	p := newPractice(t)
	first, second := p.newChart(1), p.newChart(2)
	count := func(route string, id rings.ID) int { return len(post[[]any](p.fixture, p.app, at(route, id), nil)) }
	post[any](p.fixture, wire.RoleAdmin, second.request("post /v1/patients/{id}/merge"), wire.Merge{Into: first.patient})
	p.write("POST /v1/findings/{id}/lineage", second.finding, `{"parent_finding_id": %q}`, first.finding)
	p.write("POST /v1/findings/{id}/images/"+first.image.String(), second.finding, `{}`)
	if count("GET /v1/patients/{id}/cases", first.patient) != 2 || count("GET /v1/findings/{id}/lineage", first.finding) != 2 || p.read(second).Patient != first.patient {
		t.Error("the merged record's case is not the patient's")
	}
	post[any](p.fixture, wire.RoleAdmin, second.request("post /v1/patients/{id}/unmerge"), nil)
	parted := p.read(second)
	if count("GET /v1/patients/{id}/cases", first.patient) != 1 || count("GET /v1/findings/{id}/lineage", second.finding) != 1 || parted.Patient != second.patient ||
		parted.Findings[0].Images[1].Gone != "other_patient" || !parted.Findings[0].Images[1].Capture.IsZero() {
		t.Errorf("after unmerging: %+v", parted)
	}

	if p.labels(first.patient) == "" {
		t.Fatal("Ring 2 has no label")
	}
	study := p.read(first).Findings[0].Images[0].Study
	post[any](p.fixture, wire.RoleAdmin, at("POST /v1/studies/{id}/move", study), raw(`{"patient": %q, "reason": "wrong_patient"}`, second.patient))
	moved := p.read(first).Findings[0].Images[0]
	if moved.Gone == "" || p.call(p.app, first.request("get /v1/images/{id}/content"), "").Code != http.StatusNotFound || p.labels(first.patient) != "" {
		t.Errorf("a photo that is another patient's is still the finding's: %+v", moved)
	}
}

func TestTheRecordIsExportedHeldAndErased(t *testing.T) {
	p := newPractice(t)
	c, other := p.newChart(1), p.newChart(2)
	p.write("PATCH /v1/findings/{id}", c.finding, `{"revision": 1, "clinical_notes": "second thoughts"}`)
	p.labels(c.patient)
	export := p.call(wire.RoleAdmin, c.request("get /v1/patients/{id}/export"), "").Body.Bytes()
	files := Must(zip.NewReader(bytes.NewReader(export), int64(len(export))))
	for name, want := range map[string]string{
		"record/cases.json": "second thoughts", "record/revisions.json": `"clinical_notes": "` + marker, "record/fhir.json": "MedicationRequest",
		"deidentified/findings-" + c.patient.String() + ".json": "icd10:C43.5",
	} {
		if content, _ := fs.ReadFile(files, name); !bytes.Contains(content, []byte(want)) || bytes.Contains(content, []byte(other.inCase.String())) {
			t.Errorf("the export's %s is %s", name, content)
		}
	}
	if told := p.call(wire.RoleAdmin, c.request("get /v1/patients/{id}/disclosures"), "").Body.String(); !strings.Contains(told, "findings") {
		t.Errorf("the accounting is %s", told)
	}

	p.server.Privacy.Retention.Rules.TermDays = 3650
	plan := func(years int) int64 {
		return post[wire.RetentionReport](p.fixture, wire.RoleAdmin, "POST /v1/retention/runs", wire.RetentionOrder{DryRun: true, AsOf: time.Now().AddDate(years, 0, 0)}).CasesEnded
	}
	if plan(9) != 0 || plan(11) != 2 {
		t.Errorf("%d cases end within their term, and %d after it", plan(9), plan(11))
	}
	hold := post[wire.Hold](p.fixture, wire.RoleAdmin, "POST /v1/holds", wire.HoldOrder{Target: c.patient, Reference: "a claim"})
	erase := c.request("post /v1/patients/{id}/erasure")
	if plan(11) != 1 || p.call(wire.RoleAdmin, erase, "{}").Code != http.StatusConflict {
		t.Error("a hold does not keep the case")
	}
	post[any](p.fixture, wire.RoleAdmin, at("DELETE /v1/holds/{id}", hold.ID), nil)
	post[any](p.fixture, wire.RoleAdmin, erase, wire.ErasureOrder{})
	for _, name := range recordRoutes {
		if got := p.call(wire.RoleAdmin, c.request(name), "{}").Code; got != http.StatusNotFound {
			t.Errorf("after the erasure, %s gives %d", name, got)
		}
	}
	if p.labels(c.patient) != "" || p.labels(other.patient) == "" || p.read(other).Changes == 0 {
		t.Error("the erasure left a label, or took another patient's")
	}
	p.open(other.patient, marker+"-1") // its reference is gone too

	Must(0, p.Exec(`UPDATE entries SET updated = 1`))
	ended := post[wire.RetentionReport](p.fixture, wire.RoleAdmin, "POST /v1/retention/runs", wire.RetentionOrder{})
	if ended.CasesEnded != 2 || p.call(p.app, other.request("get /v1/findings/{id}"), "").Code != http.StatusNotFound || p.labels(other.patient) != "" {
		t.Errorf("at the end of the term: %+v", ended)
	}
}

func TestTermsThatAreChosenOnAPageCoverACase(t *testing.T) {
	p := newPractice(t)
	patient, keeper := p.register(1), p.server.Privacy.Retention
	p.open(patient, "without a photo")
	choose := func(term, minimum int) error {
		return keeper.Choose(t.Context(), p.Site.System(), &wire.RetentionRules{LocalDays: 90, Ring2Days: 90, TermDays: term, MinimumDays: minimum}, false)
	}
	Must(0, choose(0, 365))
	if got := decode[wire.Problem](p.call(wire.RoleAdmin, at("POST /v1/patients/{id}/erasure", patient), "{}")).Code; got != "minimum_term" {
		t.Errorf("erasing a case within the minimum gives %q", got)
	}
	Must(0, p.Exec(`UPDATE entries SET updated = 1`))
	if err := choose(3650, 0); !errors.Is(err, retention.ErrDestroysNow) {
		t.Errorf("a term that a case has passed gives %v", err)
	}
}
