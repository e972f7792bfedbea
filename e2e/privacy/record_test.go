package privacy

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"image/jpeg"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings/store"
)

// recordMarker stands in each text of the record, where a body says TEXT. localCode is in the clinic's own vocabulary.
const recordMarker, localCode = "zqxjkvw", "ownsite9"

// A backend is a product's own server: it signs for its users, and takes webhooks.
type backend struct {
	*httptest.Server
	key    *rsa.PrivateKey
	caFile string

	mu    sync.Mutex
	heard []byte
}

func newBackend(t *testing.T) *backend {
	b := &backend{key: Must(rsa.GenerateKey(rand.Reader, 2048)), caFile: filepath.Join(t.TempDir(), "ca.pem")}
	b.Server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			_ = json.NewEncoder(w).Encode(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: b.key.Public()}}})
			return
		}
		body, _ := io.ReadAll(r.Body)
		b.mu.Lock()
		defer b.mu.Unlock()
		b.heard = append(b.heard, body...)
	}))
	t.Cleanup(b.Close)
	Must(0, os.WriteFile(b.caFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: b.Certificate().Raw}), 0o600))
	return b
}

func (b *backend) webhooks() []byte {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.heard)
}

func (b *backend) actor() string {
	return Must(jwt.Signed(Must(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: b.key}, nil))).Claims(map[string]any{
		"iss": "derm", "aud": "ringfence", "exp": time.Now().Add(4 * time.Minute).Unix(),
		"external_user_id": recordMarker, "display_name": "Dr " + recordMarker, "role": "dermatologist", "professional_id": recordMarker, "professional_id_type": "gmc",
	}).Serialize())
}

// A caller speaks plain HTTP, as another team's program would.
type caller struct {
	t          *testing.T
	web        *http.Client
	url, token string
	actor      func() string
}

func (c caller) try(route string, body []byte) (int, []byte) {
	method, path, _ := strings.Cut(route, " ")
	request := Must(http.NewRequestWithContext(c.t.Context(), method, c.url+path, bytes.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+c.token)
	request.Header.Set("Content-Type", "application/json")
	if c.actor != nil {
		request.Header.Set("X-Actor-Context", c.actor())
	}
	response := Must(c.web.Do(request)) //nolint:bodyclose // It is, below.
	defer response.Body.Close()
	return response.StatusCode, Must(io.ReadAll(response.Body))
}

func ask[T any](c caller, route, body string, values ...any) (answer T) {
	c.t.Helper()
	status, text := c.try(route, fmt.Appendf(nil, strings.ReplaceAll(body, "TEXT", recordMarker), values...))
	if status >= 300 || json.Unmarshal(text, &answer) != nil {
		c.t.Fatalf("%s: %d %s", route, status, text)
	}
	return answer
}

// client registers one, and signs it in.
func (c caller) client(product wire.Product, rights string) caller {
	made := ask[wire.Credentials](c, "POST /v1/accounts", `{"kind": "client", "login": %q, "name": "A client", "role": "clinician", "product_id": %q, `+rights+`}`, rand.Text(), product.ID)
	response := Must(c.web.PostForm(c.url+"/v1/oauth/token", map[string][]string{ //nolint:bodyclose // It is, below.
		"grant_type": {"client_credentials"}, "client_id": {made.Account.String()}, "client_secret": {made.Secret},
	}))
	defer response.Body.Close()
	var token oauth2.Token
	Must(0, json.NewDecoder(response.Body).Decode(&token))
	c.token = token.AccessToken
	return c
}

// photograph sends a photo for a case, and returns its id.
func (c caller) photograph(inCase string, radius float64) string {
	var file bytes.Buffer
	Must(0, jpeg.Encode(&file, synthetic.Mole{Width: 640, Height: 480, Radius: radius}.Picture(), nil))
	comment := append([]byte{0xFF, 0xD8, 0xFF, 0xFE, 0, byte(2 + len(recordMarker))}, recordMarker...)
	start := ask[wire.ImageStart](c, "POST /v1/images:initiate", `{"case_id": %q, "capture_type": "dermoscopic", "mm_per_pixel": 0.02}`, inCase)
	status := ask[wire.UploadStatus](c, "PUT "+start.UploadURL, "%s", append(comment, file.Bytes()[2:]...))
	testenv.Eventually(c.t, "the photo is decided", func() bool {
		status = ask[wire.UploadStatus](c, "GET "+start.StatusURL+"?wait=true", "")
		return status.Terminal
	})
	if status.Status != "processed" {
		c.t.Fatalf("the photo is %+v", status)
	}
	return start.ID.String()
}

func TestAProductAndALabKeepARecordWhoseHistologyBecomesALabel(t *testing.T) {
	t.Parallel()
	b := newBackend(t)
	s := startMeasuring(t, scansOf(1), "WORKSTATION_WEBHOOKS_ALLOW=127.0.0.1/32", "WORKSTATION_WEBHOOKS_CA_FILE="+b.caFile, "WORKSTATION_LOG_LEVEL=debug", "CLOUD_LOG_LEVEL=debug")
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM(Must(os.ReadFile(s.CAFile)))
	admin := caller{t: t, url: s.URL, token: s.Tokens[wire.RoleAdmin], web: &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}}}
	s.Expect(0, "", "Code;Term\nD22.5;Naevus\nC43.5;Melanoma\nD03.5;Melanoma in situ\n", "vocabulary", "import", "-", "--of", "diagnosis", "--system", "ICD 10")
	s.Expect(0, "", "system,code,display\nSNOMED CT,66643007,Skin of back\nours,"+localCode+",Shoulder\n", "vocabulary", "import", "-", "--of", "body_site")
	for _, consent := range []string{"care", "ai_training"} {
		s.Expect(0, "", "I agree to "+consent, "consent", "publish", consent, "-")
	}
	product := ask[wire.Product](admin, "POST /v1/products", `{"code": "derm", "display_name": "Derm", "required_consent_type_codes": ["care"],
		"actor_context_jwks_url": %q, "actor_context_issuer": "derm", "actor_context_audience": "ringfence",
		"diagnosis_code_mappings": [{"source_system": "model", "source_code": "mel", "target_system": "ICD-10", "target_code": "C43.5"}]}`, b.URL)
	ask[wire.Webhook](admin, "POST /v1/webhooks", `{"url": %q, "product_id": %q}`, b.URL, product.ID)
	lab := admin.client(product, `"scopes": ["histology:write"]`)
	app := admin.client(product, `"all_patients": true, "scopes": ["patients:write", "consents:write", "cases:read", "cases:write", "images:read", "images:write", "medications:write", "histology:read", "histology:write"]`)
	if status, _ := app.try("GET /v1/cases", nil); status != http.StatusUnauthorized {
		t.Errorf("without its user, the product gets %d", status)
	}
	app.actor = b.actor
	write := func(route, body string, values ...any) string {
		t.Helper()
		return ask[wire.Entry](app, route, body, values...).ID.String()
	}

	patient := ask[wire.Registration](app, "POST /v1/patients", `{"given_name": "TEXT", "family_name": "TEXT", "dob": "1958-02-19", "postal_code": "TEXT", "sex_at_birth": "female",
		"gender_identity": "TEXT", "email": "TEXT@example.org", "phone": "0 TEXT", "identifiers": [{"scheme": "TEXT", "value": "TEXT"}, {"scheme": "insurer", "value": "TEXT"}]}`).Patient.String()
	const newCase = `{"patient_id": %q, "external_reference": "TEXT-%d", "clinical_context_json": {"TEXT": "TEXT"}}`
	if status, text := app.try("POST /v1/cases", fmt.Appendf(nil, newCase, patient, 1)); status != http.StatusConflict || !bytes.Contains(text, []byte("consents.care")) {
		t.Errorf("without consent: %d %s", status, text)
	}
	for _, consent := range []string{"care", "ai_training"} {
		write("POST /v1/patients/"+patient+"/consents", `{"type": %q, "status": "granted"}`, consent)
	}
	first := write("POST /v1/cases", newCase, patient, 1)
	photo := app.photograph(first, 90)
	const lesion = `{"finding_type": "lesion", "body_site_code": "66643007", "body_site_free_text": "TEXT", "clinical_notes": "TEXT", "body_map_x": 0.4, "body_map_y": 0.3,
		"body_map_orientation": "back", "lesion_extension": {"diameter_mm_long_axis": 4, "elevation": "TEXT", "pigmentation": "TEXT"}}`
	mole, other := write("POST /v1/cases/"+first+"/findings", lesion), write("POST /v1/cases/"+first+"/findings", `{"finding_type": "TEXT", "body_site_code": %q}`, localCode)
	write("POST /v1/findings/"+mole+"/images/"+photo, `{"bbox_x1": 0.3, "bbox_y1": 0.25, "bbox_x2": 0.7, "bbox_y2": 0.75, "bbox_source": "ai_detection"}`)
	write("POST /v1/findings/"+other+"/images/"+photo, `{"bbox_x1": 0, "bbox_y1": 0, "bbox_x2": 0.1, "bbox_y2": 0.1}`)
	write("POST /v1/findings/"+mole+"/diagnoses", `{"source": "ai", "code_system": "model", "code_value": "mel", "code_display": "TEXT", "confidence": 0.8, "notes": "TEXT"}`)
	reason := write("POST /v1/findings/"+mole+"/diagnoses", `{"source": "human_clinician", "code_value": "D22.5", "free_text": "TEXT"}`)
	write("POST /v1/findings/"+other+"/diagnoses", `{"source": "human_clinician", "free_text": "TEXT"}`)
	const medication = `{"statement_type": %q, "medication_free_text": "TEXT", "dosage_text": "TEXT", "dose_amount": 2, "dose_unit": "TEXT", "route": "TEXT", "frequency": "TEXT",
		"reason_free_text": "TEXT", "notes": "TEXT", "reason_diagnosis_id": %q, %s}`
	write("POST /v1/cases/"+first+"/medications", medication, "reported", reason, `"duration_days": 7, "as_needed": true`)
	cream := write("POST /v1/findings/"+mole+"/medications", medication, "prescribed", reason, `"start_date": "2025-01-02"`)
	write("PATCH /v1/medications/"+cream, `{"revision": 1, "status": "on_hold"}`)
	write("PATCH /v1/cases/"+first, `{"revision": 1, "status": "completed"}`)

	folder := filepath.Join(t.TempDir(), "pull")
	wantLabels := func(want ...string) {
		t.Helper()
		var got []string
		defer func() {
			if t.Failed() {
				t.Logf("the table has %q", got)
			}
		}()
		s.station.Await("Ring 2 has the labels", func() bool {
			s.pull(folder, "--training")
			got = nil
			if _, err := os.Stat(filepath.Join(folder, "findings.csv")); err == nil {
				table := readCSV(filepath.Join(folder, "findings.csv"))
				for _, row := range table[1:] {
					var cells []string
					for _, column := range []string{"finding_type", "body_site", "label_source", "label", "lesion_label", "findings_in_photo"} {
						cells = append(cells, row[slices.Index(table[0], column)])
					}
					got = append(got, strings.Join(cells, ","))
				}
			}
			return slices.Equal(slices.Sorted(slices.Values(got)), want)
		})
	}
	wantLabels("lesion,sct:66643007,human_clinician,icd10:D22.5,icd10:D22.5,2", "other,,human_clinician,,,2")

	scan := "%PDF-1.4 " + recordMarker
	report := ask[wire.HistologyStart](lab, "POST /v1/histology:initiate", `{"external_reference": "TEXT-1", "report_type": "TEXT", "result_summary": "TEXT",
		"diagnosis": {"code_value": "D03.5", "free_text": "TEXT"}, "reporting_lab_snapshot_json": {"name": "TEXT", "pathologist": "TEXT", "accession_number": "TEXT"},
		"files": [{"mime_type": "application/pdf", "content_hash_sha256": "%x"}]}`, sha256.Sum256([]byte(scan)))
	ask[wire.UploadStatus](lab, "PUT "+report.UploadURLs[0], "%s", scan)
	write("PATCH /v1/histology/"+report.ID.String(), `{"revision": 1, "finding_id": %q}`, mole)
	second := write("POST /v1/cases", newCase, patient, 2)
	again := write("POST /v1/cases/"+second+"/findings", lesion)
	write("POST /v1/findings/"+again+"/lineage", `{"parent_finding_id": %q}`, mole)
	write("POST /v1/findings/"+again+"/images/"+app.photograph(second, 100), `{}`)
	wantLabels("lesion,sct:66643007,,,icd10:D03.5,1", "lesion,sct:66643007,histopathology,icd10:D03.5,icd10:D03.5,2", "other,,human_clinician,,,2")
	if table := s.Expect(0, "", "", "pull", "table", "findings", filepath.Join(t.TempDir(), "findings.csv")); !bytes.Contains(FilesUnder(folder)[filepath.Join(folder, "findings.csv")], []byte("lesion_diameter_mm")) {
		t.Errorf("the labels have no measures: %s", table)
	}
	if author := ask[wire.Case](app, "GET /v1/cases/"+first, "").Findings[0].Diagnoses[1].Author; author.Role != "dermatologist" || author.ProfessionalID != recordMarker || author.Client.IsZero() {
		t.Errorf("the clinician's diagnosis is by %+v", author)
	}
	for _, name := range strings.Fields(`patient.created consent.changed case.created image.processed finding.created diagnosis.added medication.recorded
		medication.status_changed case.updated case.histology.attached finding.lineage_linked`) {
		s.station.Await("the webhook "+name+" arrives", func() bool { return bytes.Contains(b.webhooks(), []byte(`"`+name+`"`)) })
	}

	bundle := filepath.Join(t.TempDir(), "bundle.json")
	s.Expect(0, "Saved", "", "patient", "fhir", patient, bundle)
	t.Run("the bundle and the log are FHIR", func(t *testing.T) {
		wantFHIR(t, string(Must(os.ReadFile(bundle))), "Condition Consent DiagnosticReport Encounter Media MedicationRequest MedicationStatement Observation Patient")
		wantFHIR(t, s.Expect(0, "", "", "audit", "export", "--format", "fhir"), "AuditEvent")
	})

	outside := slices.Concat(s.OpenRing2(Must(store.OpenFolder(s.Path("cloud", "store")))), slices.Collect(maps.Values(FilesUnder(folder))),
		[][]byte{b.webhooks(), []byte(s.Expect(0, "", "", "audit", "export")), []byte(s.station.Stderr.String()), []byte(s.others[0].Stderr.String())})
	for text, places := range map[string][][]byte{localCode: outside, recordMarker: slices.AppendSeq(slices.Clone(outside), maps.Values(FilesUnder(s.Path())))} {
		if i := slices.IndexFunc(places, func(content []byte) bool { return bytes.Contains(bytes.ToLower(content), []byte(text)) }); i >= 0 {
			t.Errorf("%s is in the clear, in %.80q", text, places[i])
		}
	}

	s.Expect(0, "", "", "patient", "erase", patient, "--yes")
	for _, path := range []string{"cases/" + first, "cases/" + second + "/history", "findings/" + mole, "diagnoses/" + reason, "medications/" + cream, "images/" + photo + "/content", report.UploadURLs[0][len("/v1/"):]} {
		if status, _ := admin.try("GET /v1/"+path, nil); status != http.StatusNotFound {
			t.Errorf("after the erasure, %s gives %d", path, status)
		}
	}
	wantLabels()
	for _, content := range s.OpenRing2(Must(store.OpenFolder(s.Path("cloud", "store")))) {
		if bytes.Contains(content, []byte("icd10:")) {
			t.Errorf("after the erasure, Ring 2 has %.200s", content)
		}
	}
}

// wantFHIR has Medplum's validator read a bundle, whose resources must be of these types.
func wantFHIR(t *testing.T, bundle, types string) {
	if _, err := os.Stat("../../tools/web/node_modules/@medplum/core"); err != nil {
		t.Skip("needs @medplum/core: run make tools/web/node_modules")
	}
	validate := func(bundle string) (string, error) {
		command := exec.CommandContext(t.Context(), testenv.Program(t, "node"), "../../tools/web/validate-fhir.mjs")
		command.Stdin = strings.NewReader(bundle)
		said, err := command.CombinedOutput()
		return strings.TrimSpace(string(said)), err
	}
	if said, err := validate(bundle); err != nil || said != types {
		t.Errorf("the validator says %.3000s", said)
	}
	if _, err := validate(strings.Replace(bundle, `"id":`, `"unknown":`, 1)); err == nil {
		t.Error("the validator takes a field that FHIR lacks")
	}
}
