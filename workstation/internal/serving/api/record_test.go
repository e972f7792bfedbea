package api

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"image/jpeg"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/accountapi"
)

// recordRoutes are those whose path names an entry of the clinical record.
var recordRoutes = strings.Split(`get /v1/cases/{id}, patch /v1/cases/{id}, get /v1/cases/{id}/history, post /v1/cases/{id}/findings, post /v1/cases/{id}/medications, `+
	`get /v1/findings/{id}, patch /v1/findings/{id}, get /v1/findings/{id}/history, get /v1/findings/{id}/lineage, post /v1/findings/{id}/lineage, `+
	`post /v1/findings/{id}/diagnoses, post /v1/findings/{id}/medications, post /v1/findings/{id}/images/{image_id}, delete /v1/findings/{id}/images/{image_id}, `+
	`get /v1/diagnoses/{id}, patch /v1/diagnoses/{id}, get /v1/medications/{id}, patch /v1/medications/{id}, get /v1/medications/{id}/history, `+
	`get /v1/histology/{id}, patch /v1/histology/{id}, get /v1/histology/{id}/history, get /v1/histology/{id}/status, `+
	`get /v1/histology/{id}/files/{file_id}, put /v1/histology/{id}/files/{file_id}, get /v1/images/{id}, get /v1/images/{id}/status, `+
	`get /v1/images/{id}/content, put /v1/images/{id}/content, get /v1/images/{id}/derivatives/{name}, get /v1/images/{id}/measures`, ", ")

func init() {
	for roles, routes := range map[string][]string{
		"admin":     {"post /v1/products", "put /v1/products/{id}", "post /v1/imports/vocabularies/{kind}"},
		"clinician": {"post /v1/cases/{id}/sign-out"},
		"admin clinician": append([]string{
			"get /v1/cases", "post /v1/cases", "post /v1/cases/search", "get /v1/patients/{id}/cases", "post /v1/histology:initiate", "post /v1/images:initiate",
			"patch /v1/patients/{id}", "get /v1/patients/{id}/history",
		}, recordRoutes...),
		"admin patient":                   {"get /v1/patients/{id}/fhir"},
		"admin clinician auditor":         {"get /v1/products", "get /v1/vocabularies", "post /v1/vocabularies/{kind}/search"},
		"admin clinician auditor patient": {"get /v1/consents/types"},
	} {
		for _, route := range routes {
			admit(map[string]string{route: roles})
		}
	}
}

// marker is in every text that a practice's tests send.
const marker = "ZQXJK"

var labFile = []byte("%PDF-1.4\n% " + marker + "\n%%EOF\n")

// A practice has a product with a client and a lab.
type practice struct {
	fixture
	product  wire.Product
	app, lab rings.Code
}

// A chart is one case with one of everything.
type chart struct{ patient, inCase, finding, image, diagnosis, medication, report, file rings.ID }

func newPractice(t *testing.T) practice {
	f := newFixture(t)
	for kind, rows := range map[string]string{
		"body_site":  "SNOMED CT,66643007,Skin of back\nour sites," + marker + "1,Upper back",
		"diagnosis":  "ICD-10,D22.5,Naevus of trunk\nICD-10,C43.5,Melanoma of trunk\nICD-10,D03.5,Melanoma in situ\nour codes," + marker + "2,Odd mole",
		"medication": "ATC,D07AA02,Hydrocortisone",
	} {
		if answer := f.call(wire.RoleAdmin, "POST /v1/imports/vocabularies/"+kind, "system,code,display\n"+rows); len(decode[wire.ImportReport](answer).Errors) > 0 || answer.Code != 200 {
			t.Fatal(answer.Body)
		}
	}
	post[any](f, wire.RoleAdmin, "POST /v1/consent-types/care/texts", wire.ConsentWording{Locale: "en", Body: "I agree."})
	return f.withProduct("derm")
}

func (f fixture) withProduct(code string) practice {
	p := practice{fixture: f, product: post[wire.Product](f, wire.RoleAdmin, "POST /v1/products", raw(`{"code": %q, "display_name": "Skin", "required_consent_type_codes": ["care"],
		"clinical_context_schema": {"type": "object", "properties": {"complaint": {"type": "string"}, "weeks": {"type": "integer"}}, "additionalProperties": false},
		"diagnosis_code_mappings": [{"source_system": "model-3", "source_code": "mel", "target_system": "ICD-10", "target_code": "C43.5"}]}`, code))}
	p.app = p.client(wire.AccountRights{Scopes: wire.ProductScopes[:slices.Index(wire.ProductScopes, wire.ScopeCrossProduct)]})
	p.lab = p.client(wire.AccountRights{Scopes: []string{"histology:write"}})
	return p
}

func raw(format string, values ...any) json.RawMessage {
	return fmt.Appendf(nil, strings.ReplaceAll(format, "TEXT", marker), values...)
}

// client returns the token of a new client of the product.
func (p practice) client(rights wire.AccountRights) rings.Code {
	rights.Role, rights.AllPatients, rights.PerMinute = wire.RoleClinician, !slices.Equal(rights.Scopes, []string{"histology:write"}), 100_000
	made := post[wire.Credentials](p.fixture, wire.RoleAdmin, "POST /v1/accounts", wire.AccountOrder{Kind: "client", Login: rings.NewID().String(), Name: "An app", Product: p.product.ID, AccountRights: rights})
	answer := p.send("POST "+accountapi.TokenPath, fmt.Sprintf("grant_type=client_credentials&client_id=%s&client_secret=%s", made.Account, made.Secret), "Content-Type", "application/x-www-form-urlencoded")
	return rings.Code(decode[oauth2.Token](answer).AccessToken)
}

func skinPhoto(radius float64) []byte {
	var file bytes.Buffer
	Must(0, jpeg.Encode(&file, synthetic.Mole{Width: 320, Height: 240, Radius: radius}.Picture(), nil))
	return file.Bytes()
}

// write sends JSON as the product, and returns the id of the answer.
func (p practice) write(route string, id rings.ID, body string, values ...any) rings.ID {
	p.t.Helper()
	return post[wire.Entry](p.fixture, p.app, at(route, id), raw(body, values...)).ID
}

func at(route string, id rings.ID) string { return strings.Replace(route, "{id}", id.String(), 1) }

func (p practice) put(token rings.Code, path string, content []byte) {
	p.t.Helper()
	if answer := p.call(token, "PUT "+path, string(content)); answer.Code != http.StatusAccepted {
		p.t.Fatalf("PUT %s: %d %s", path, answer.Code, answer.Body)
	}
}

func (p practice) register(number int) rings.ID {
	return post[wire.Registration](p.fixture, p.app, "POST /v1/patients", raw(`{"given_name": "TEXT", "family_name": %q, "dob": "19%02d-03-04", "sex_at_birth": "female",
		"gender_identity": "TEXT", "email": "TEXT@example.org", "phone": "0 TEXT", "identifiers": [{"scheme": "nhs_number", "value": "TEXT-%[2]d"}]}`, madeUpName(number)[:6], number)).Patient
}

func (p practice) open(patient rings.ID, reference string) rings.ID {
	p.t.Helper()
	return p.write("POST /v1/cases", rings.ID{}, `{"patient_id": %q, "external_reference": %q, "clinical_context_json": {"complaint": "TEXT"},
		"consents": [{"type": "care", "status": "granted"}]}`, patient, reference)
}

func (p practice) newChart(number int) (c chart) {
	p.t.Helper()
	c.patient = p.register(number)
	c.inCase = p.open(c.patient, fmt.Sprint(marker, "-", number))
	c.finding = p.write("POST /v1/cases/{id}/findings", c.inCase, `{"finding_type": "Lesion", "body_site_code": "66643007", "body_site_free_text": "TEXT", "clinical_notes": "TEXT",
		"body_map_x": 0, "body_map_y": 0.3, "body_map_orientation": "back", "lesion_extension": {"diameter_mm_long_axis": 6, "diameter_mm_short_axis": 4, "elevation": "TEXT"}}`)
	image := post[wire.ImageStart](p.fixture, p.app, "POST /v1/images:initiate", raw(`{"case_id": %q, "capture_type": "dermoscopic", "mime_type": "image/jpeg"}`, c.inCase))
	p.put(p.app, image.UploadURL, skinPhoto(float64(40+number)))
	c.image = image.ID
	p.write("POST /v1/findings/{id}/images/"+c.image.String(), c.finding, `{"bbox_x1": 80, "bbox_y1": 60, "bbox_x2": 240, "bbox_y2": 180, "bbox_coord_system": "pixel"}`)
	c.diagnosis = p.write("POST /v1/findings/{id}/diagnoses", c.finding, `{"source": "ai", "code_system": "model-3", "code_value": "MEL", "confidence": 0.7, "notes": "TEXT"}`)
	c.medication = p.write("POST /v1/findings/{id}/medications", c.finding, `{"statement_type": "prescribed", "medication_code_value": "d07aa02", "dose_amount": 1, "dose_unit": "TEXT",
		"reason_diagnosis_id": %q}`, c.diagnosis)
	report := post[wire.HistologyStart](p.fixture, p.lab, "POST /v1/histology:initiate", raw(`{"external_reference": " zqxjk-%d", "result_summary": "TEXT", "diagnosis": {"code_value": "D03.5"},
		"files": [{"mime_type": "application/pdf", "content_hash_sha256": "%X"}]}`, number, sha256.Sum256(labFile)))
	p.put(p.lab, report.UploadURLs[0], labFile)
	c.report, c.file = report.ID, Must(rings.ParseID(report.UploadURLs[0][len(report.UploadURLs[0])-32:]))
	return c
}

func (p practice) read(c chart) wire.Case {
	p.t.Helper()
	return post[wire.Case](p.fixture, p.app, at("GET /v1/cases/{id}", c.inCase), nil)
}

// request fills in a route of the table with a chart's ids.
func (c chart) request(name string) string {
	method, path, _ := strings.Cut(name, " ")
	ids := map[string]rings.ID{
		"patients": c.patient, "cases": c.inCase, "findings": c.finding, "images": c.image, "diagnoses": c.diagnosis, "medications": c.medication, "histology": c.report,
	}
	path = strings.NewReplacer("{id}", ids[strings.Split(path, "/")[2]].String(), "{image_id}", c.image.String(), "{file_id}", c.file.String(), "{name}", "web").Replace(path)
	return strings.ToUpper(method) + " " + regexp.MustCompile(`\{\w+\}`).ReplaceAllString(path, "diagnosis")
}

func TestACaseReadsAsItWasWritten(t *testing.T) {
	p := newPractice(t)
	c := p.newChart(1)
	if unbound := p.read(c); len(unbound.Findings[0].Diagnoses) != 1 || !unbound.NewHistology {
		t.Errorf("before the report is bound: %+v", unbound)
	}
	p.write("PATCH /v1/histology/{id}", c.report, `{"revision": 1, "finding_id": %q}`, c.finding)
	p.write("PATCH /v1/medications/{id}", c.medication, `{"revision": 1, "status": "stopped", "dose_amount": null, "dose_unit": null}`)
	whole := p.read(c)
	f := whole.Findings[0]
	box, model, lab := f.Images[0], f.Diagnoses[0], f.Diagnoses[1]
	got := fmt.Sprintln(whole.Status, len(whole.Consents), f.Type, f.SiteDisplay, *f.MapX, *box.X1, *box.Y2, box.Width, model.Code, model.Display, model.Original.Code,
		lab.Source, lab.Code, lab.Report == c.report, whole.Histology[0].Files[0].Scan, whole.Medications[0].Display, f.CreatedBy.Name)
	if got != "open 1 lesion Skin of back 0 0.25 0.75 320 C43.5 Melanoma of trunk MEL histopathology D03.5 true not_scanned Hydrocortisone An app\n" {
		t.Errorf("the case has %s", got)
	}
	doses := post[[]wire.Medication](p.fixture, p.app, c.request("get /v1/medications/{id}/history"), nil)
	if len(doses) != 2 || doses[0].Status != "active" || doses[0].DoseAmount != 1 || doses[1].Status != "stopped" || doses[1].DoseAmount != 0 || doses[1].Diagnosis != c.diagnosis {
		t.Errorf("the medication's history is %+v", doses)
	}
	for name, want := range map[string][]byte{"get /v1/images/{id}/content": skinPhoto(41), "get /v1/histology/{id}/files/{file_id}": labFile} {
		if got := p.call(p.app, c.request(name), ""); !bytes.Equal(got.Body.Bytes(), want) {
			t.Errorf("%s: %d", name, got.Code)
		}
	}
	var subtypes []string
	for event, err := range p.Catalog.FindEvents(t.Context(), audit.Filter{Patient: c.patient}) {
		if Must(event, err).Payload.Record == c.inCase {
			subtypes = append(subtypes, string(event.Subtype))
		}
	}
	if got := strings.Join(subtypes, " "); got != "case_created finding_created image_announced image_received finding_updated diagnosis_added medication_recorded "+
		"histology_attached histology_updated histology_updated diagnosis_added medication_status_changed" {
		t.Errorf("audited %s", got)
	}
}

func TestWhoMayReachACase(t *testing.T) {
	p := newPractice(t)
	c, other := p.newChart(1), p.withProduct("rash")
	_, stranger := p.person(wire.RoleClinician)
	neighbour, reader := serve(t, p.Neighbour(), "other-"), other.client(wire.AccountRights{Scopes: wire.ProductScopes})
	var inTable []string
	for name := range admitted {
		if regexp.MustCompile(`/v1/(cases|findings|diagnoses|medications|histology|images)/\{id\}`).MatchString(name) {
			inTable = append(inTable, name)
		}
	}
	before := p.read(c).Changes
	for _, name := range inTable {
		request, reads := c.request(name), strings.HasPrefix(name, "get")
		want := map[string]int{"another product": 404, "another tenant": 404, "a clinician of others": 403, "a reader of all products": 404, "the lab": 403, "another lab": 403}
		switch {
		case reads:
			want["a reader of all products"], want["its product"] = 200, 200
		case name == "patch /v1/histology/{id}":
			want["the lab"], want["another lab"] = 400, 404 // for want of a body
		case name == "put /v1/histology/{id}/files/{file_id}":
			want["the lab"], want["another lab"] = 409, 404
		case strings.HasSuffix(name, "sign-out"):
			want["another tenant"] = 403
		}
		tokens := map[string]rings.Code{
			"another product": other.app, "a clinician of others": stranger, "a reader of all products": reader, "the lab": p.lab, "its product": p.app,
			"another lab": p.client(wire.AccountRights{Scopes: []string{"histology:write"}}),
		}
		for who, status := range want {
			answer := neighbour.call("other-admin", request, "")
			if who != "another tenant" {
				answer = p.call(tokens[who], request, "")
			}
			if answer.Code != status || status != 200 && strings.Contains(answer.Body.String(), marker) {
				t.Errorf("%s gives %s %d, want %d", name, who, answer.Code, status)
			}
		}
	}
	if len(inTable) != len(recordRoutes)+1 || p.read(c).Changes != before {
		t.Errorf("%d routes were tried, or one changed the case", len(inTable))
	}

	// A body can name another product's entries too.
	own := other.write("POST /v1/cases/{id}/findings", other.open(c.patient, "theirs"), `{"finding_type": "rash"}`)
	for route, body := range map[string]json.RawMessage{
		"POST /v1/cases":                 raw(`{"patient_id": %q, "product_id": %q, "external_reference": "x"}`, c.patient, p.product.ID),
		"POST /v1/cases/search":          raw(`{"external_reference": "TEXT-1", "product_code": "derm"}`),
		"POST /v1/images:initiate":       raw(`{"case_id": %q}`, c.inCase),
		"POST /v1/histology:initiate":    raw(`{"external_reference": "TEXT-1", "result_summary": "x"}`),
		"POST /v1/findings/{id}/lineage": raw(`{"parent_finding_id": %q}`, c.finding), "POST /v1/findings/{id}/images/" + c.image.String(): raw(`{}`),
	} {
		if answer := p.call(other.app, at(route, own), string(body)); answer.Code != http.StatusUnprocessableEntity {
			t.Errorf("%s gives another product %d", route, answer.Code)
		}
	}
	for token, want := range map[rings.Code]int{p.app: 1, other.app: 1, reader: 2, stranger: 0, wire.RoleAdmin: 2} {
		if got := post[[]wire.ListedCase](p.fixture, token, "GET /v1/cases", nil); len(got) != want {
			t.Errorf("a list has %d cases, want %d", len(got), want)
		}
	}
	for _, event := range post[wire.Feed](p.fixture, other.app, "GET /v1/events", nil).Items {
		if event.Product != other.product.ID && event.ResourceType != "patient" {
			t.Errorf("another product hears of %s", event.Type)
		}
	}
}

func TestALabAndAProductReachNothingElse(t *testing.T) {
	p := newPractice(t)
	c := p.newChart(1)
	capture := Must(p.Catalog.Capture(t.Context(), c.image))
	reached := func(token rings.Code) string {
		var names []string
		p.eachRoute(capture, func(name, route string) {
			if admitted[name] != "anyone" && p.call(token, route, "").Code != http.StatusForbidden && (token == p.lab || !slices.Contains(recordRoutes, name)) {
				names = append(names, name)
			}
		})
		return strings.Join(slices.Sorted(slices.Values(names)), ", ")
	}
	if got := reached(p.lab); got != "patch /v1/histology/{id}, post /v1/histology:initiate, put /v1/histology/{id}/files/{file_id}" {
		t.Errorf("a lab may call %s", got)
	}
	if got := reached(p.app); got != "get /v1/cases, get /v1/consent-types, get /v1/consents/types, get /v1/events, get /v1/patients/{id}, get /v1/patients/{id}/cases, "+
		"get /v1/patients/{id}/consents, get /v1/patients/{id}/history, get /v1/vocabularies, patch /v1/patients/{id}, post /v1/cases, post /v1/cases/search, "+
		"post /v1/cases/{id}/sign-out, post /v1/histology:initiate, post /v1/images:initiate, post /v1/patients, post /v1/patients/directory/search, "+
		"post /v1/patients/search, post /v1/patients/{id}/consents, post /v1/vocabularies/{kind}/search" {
		t.Errorf("a product may call %s", got)
	}
	amended := p.call(p.lab, c.request("patch /v1/histology/{id}"), `{"revision": 1, "report_type": "excision"}`)
	if body := amended.Body.String(); amended.Code != 200 || regexp.MustCompile(marker+"|"+c.patient.String()+"|"+c.inCase.String()).MatchString(body) {
		t.Errorf("a lab that amends its report gets %s", body)
	}
}

func TestBadInputNamesItsFieldAndWritesNothing(t *testing.T) {
	p := newPractice(t)
	c, stranger := p.newChart(1), p.newChart(2)
	const finding, attach, diagnose, medicate = "post /v1/cases/{id}/findings", "post /v1/findings/{id}/images/{image_id}", "post /v1/findings/{id}/diagnoses", "post /v1/cases/{id}/medications"
	newCase := `{"patient_id": "` + c.patient.String() + `", "product_id": "` + p.product.ID.String() + `", "external_reference": "new", `
	product := `{"code": "next", "display_name": "N", `
	before, events := p.read(c).Changes, len(p.Audit())
	for _, bad := range [][3]string{
		{"post /v1/cases", newCase + `"clinical_context_json": {"weeks": "TEXT"}}`, "body.clinical_context_json.weeks"},
		{"post /v1/cases", newCase + `"clinical_context_json": {"TEXT": 1}}`, "body.clinical_context_json"},
		{"post /v1/cases", newCase + `"clinical_context_json": ["TEXT"]}`, "body.clinical_context_json"},
		{"post /v1/cases", newCase + `"opened_at": "2999-01-01T00:00:00Z"}`, "body.opened_at"},
		{"post /v1/cases", newCase + `"consents": [{"type": "care", "status": "withdrawn"}]}`, "consents.care"},
		{"patch /v1/cases/{id}", `{"revision": 1, "status": "TEXT"}`, "body.status"},
		{finding, `{"finding_type": "TEXT TEXT"}`, "body.finding_type"},
		{finding, `{"finding_type": "rash", "body_site_code": "TEXT"}`, "body.body_site_code"},
		{finding, `{"finding_type": "rash", "body_map_x": 1.5}`, "body.body_map_x"},
		{finding, `{"finding_type": "lesion", "lesion_extension": {"diameter_mm_long_axis": 2, "diameter_mm_short_axis": 3}}`, "body.lesion_extension.diameter_mm_short_axis"},
		{finding, `{"finding_type": "lesion", "parent_finding_id": "` + stranger.finding.String() + `"}`, "body.parent_finding_id"},
		{attach, `{"revision": 1, "bbox_x1": 0.1, "bbox_y1": 0.1, "bbox_x2": 1.2, "bbox_y2": 0.5}`, "body.bbox_x2"},
		{attach, `{"revision": 1, "bbox_x1": 1, "bbox_y1": 1, "bbox_x2": 20, "bbox_y2": 241, "bbox_coord_system": "pixel"}`, "body.bbox_y2"},
		{attach, `{"revision": 1, "bbox_x1": 0.5, "bbox_y1": 0.1, "bbox_x2": 0.5, "bbox_y2": 0.5}`, "body.bbox_x2"},
		{attach, `{}`, "body.revision"},
		{diagnose, `{"source": "ai", "code_system": "model-3", "code_value": "TEXT"}`, "body.code_value"},
		{diagnose, `{"source": "human_clinician"}`, "body.code_value"},
		{medicate, `{"statement_type": "reported", "medication_code_value": "TEXT"}`, "body.medication_code_value"},
		{medicate, `{"statement_type": "reported", "medication_free_text": "TEXT", "finding_id": "` + stranger.finding.String() + `"}`, "body.finding_id"},
		{"patch /v1/histology/{id}", `{"revision": 1, "finding_id": "` + stranger.finding.String() + `"}`, "body.finding_id"},
		{"post /v1/histology:initiate", `{"external_reference": "TEXT", "result_summary": "TEXT"}`, "body.external_reference"},
		{"post /v1/histology:initiate", `{"external_reference": "TEXT-1", "diagnosis": {"code_value": "TEXT"}, "files": [{"mime_type": "image/png"}]}`, "body.diagnosis.code_value"},
		{"patch /v1/patients/{id}", `{"revision": 1, "email": "TEXT"}`, "body.email"},
		{"post /v1/products", product + `"clinical_context_schema": {"$ref": "https://TEXT.example/s"}}`, "body.clinical_context_schema"},
		{"post /v1/products", product + `"clinical_context_schema": {"$schema": "file:///TEXT"}}`, "body.clinical_context_schema"},
		{"post /v1/products", product + `"required_consent_type_codes": ["zqxjk"]}`, "body.required_consent_type_codes[0]"},
	} {
		answer := p.call(wire.RoleAdmin, c.request(bad[0]), string(raw(bad[1])))
		problem := decode[wire.Problem](answer)
		if len(problem.Violations) != 1 || problem.Violations[0].Location != bad[2] || problem.Next == "" || strings.Contains(strings.ToUpper(answer.Body.String()), marker) {
			t.Errorf("%s: %d %s", bad[1], answer.Code, answer.Body)
		}
	}
	if p.read(c).Changes != before || len(p.Audit()) != events {
		t.Errorf("something was written: %v", p.Audit()[events:])
	}

	report := post[wire.HistologyStart](p.fixture, p.lab, "POST /v1/histology:initiate",
		raw(`{"external_reference": "TEXT-1", "files": [{"mime_type": "application/pdf", "content_hash_sha256": "%x"}]}`, sha256.Sum256(labFile)))
	image := post[wire.ImageStart](p.fixture, p.app, "POST /v1/images:initiate", raw(`{"patient_id": %q}`, c.patient))
	stored := p.Stored(rings.Local)
	for _, bad := range [][3]string{
		{"PUT " + report.UploadURLs[0], "%PDF-1.4 another", "hash_mismatch"}, {"PUT " + image.UploadURL, string(labFile), "file_type"},
		{at("POST /v1/findings/{id}/images/", c.finding) + stranger.image.String(), "{}", "other_image"},
		{"POST /v1/cases", string(raw(`{"patient_id": %q, "external_reference": "zqxjk-2 "}`, c.patient)), "reference_taken"},
	} {
		if got := decode[wire.Problem](p.call(p.app, bad[0], bad[1])).Code; string(got) != bad[2] || p.Stored(rings.Local) != stored {
			t.Errorf("got %s, want %s with nothing stored", got, bad[2])
		}
	}
	p.put(p.lab, report.UploadURLs[0], labFile)
}

func TestAClientIsHeldToItsAddressesAndItsLimitForIngestion(t *testing.T) {
	p := newPractice(t)
	patient, scopes := p.register(1), []string{"cases:read", "images:write"}
	// A request of httptest comes from 192.0.2.1.
	for network, want := range map[string]int{"192.0.2.0/24": 200, "192.0.2.1": 200, "192.0.2.2": 403, "2001:db8::/32": 403} {
		token := p.client(wire.AccountRights{Scopes: scopes, Addresses: []string{network}})
		if got := p.send("GET /v1/cases", "", "Authorization", "Bearer "+string(token), "X-Forwarded-For", "192.0.2.2").Code; got != want {
			t.Errorf("from outside or within %s: %d", network, got)
		}
	}
	token, statuses := p.client(wire.AccountRights{Scopes: scopes, IngestionPerMinute: 2}), map[int]bool{}
	for range 5 {
		statuses[p.call(token, "POST /v1/images:initiate", string(raw(`{"patient_id": %q}`, patient))).Code] = true
	}
	if !maps.Equal(statuses, map[int]bool{202: true, 429: true}) || p.call(token, "GET /v1/cases", "").Code != 200 {
		t.Errorf("uploads got %v, or reading stopped with them", statuses)
	}
}

func TestABodyIsUTF8WithOrWithoutItsMark(t *testing.T) {
	p := newPractice(t)
	c := p.newChart(1)
	change := c.request("patch /v1/findings/{id}")
	if got := p.call(p.app, change, "{\"revision\": 1, \"clinical_notes\": \"R\xfccken\"}"); got.Code != http.StatusBadRequest || !strings.Contains(got.Body.String(), "UTF-8") {
		t.Errorf("Latin-1 gives %d %s", got.Code, got.Body)
	}
	if got := decode[wire.Finding](p.call(p.app, change, "\ufeff"+`{"revision": 1, "clinical_notes": "Rücken"}`)); got.Notes != "Rücken" {
		t.Errorf("after a byte-order mark, the notes are %q", got.Notes)
	}
}
