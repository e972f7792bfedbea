package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/access"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog/recordrows"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

const sampleDiagnosis = `{"source": "human_clinician", "code_value": "D22.5", "notes": "Unchanged since the last visit."}`

// addCase gives it a finding with a diagnosis, and a medication.
func addCase(ctx context.Context, clinic *officetest.Clinic, order wire.CaseOrder) (inCase, finding rings.ID) {
	var diagnosis wire.DiagnosisFields
	Must(0, json.Unmarshal([]byte(sampleDiagnosis), &diagnosis))
	inCase = Must(clinic.Records.Open(ctx, clinic.Admin, order))
	finding = Must(clinic.Records.AddFinding(ctx, clinic.Admin, inCase, wire.FindingFields{Type: "lesion", SiteText: "Upper back", Lesion: &wire.Lesion{LongAxis: 5}}))
	Must(clinic.Records.AddDiagnosis(ctx, clinic.Admin, finding, diagnosis))
	Must(clinic.Records.AddMedication(ctx, clinic.Admin, inCase, recordrows.Case, wire.MedicationFields{Type: "reported", Text: "Emollient"}))
	return inCase, finding
}

// BenchmarkCasesAmong100000 times the routes, with their audit events, on cases that are picked at random.
func BenchmarkCasesAmong100000(b *testing.B) {
	const count, perPatient, writers, calls = 100_000, 4, 128, 1000
	ctx, clinic, cases, findings := b.Context(), officetest.NewClinic(b), make([]rings.ID, count), make([]rings.ID, count)
	Must(0, clinic.Catalog.Records.SaveTerms(ctx, wire.Diagnoses, []wire.VocabularyTerm{{System: "http://hl7.org/fhir/sid/icd-10", Code: "D22.5", Display: "Naevus"}}))
	product := Must(clinic.Records.Products.Save(ctx, clinic.Admin, rings.ID{}, wire.ProductChange{ProductSettings: wire.ProductSettings{Code: "derm", Name: "Derm"}}))
	var work task.Group
	for writer := range writers {
		work.Go(func() error {
			for first := writer * perPatient; first < count; first += writers * perPatient {
				patient := Must(addWithAStudy(ctx, clinic, first))
				for n := first; n < first+perPatient; n++ {
					cases[n], findings[n] = addCase(ctx, clinic, wire.CaseOrder{Patient: patient, Product: product.ID, Reference: fmt.Sprint("C-", n)})
				}
			}
			return nil
		})
	}
	Must(0, work.Wait())
	tokens := []access.Token{{ID: rings.NewID(), Role: wire.RoleClinician, TokenSHA256: wire.TokenHash("clinician")}}
	control := Must(access.Open(ctx, access.Config{}, tokens, clinic.Patients, clinic.Log))
	handler := (&Server{Site: clinic.Site, Catalog: clinic.Catalog, Access: control, Privacy: clinic.Office, Library: clinic.Rights.Library, Log: clinic.Log}).Handler()
	dice := rand.New(rand.NewPCG(1, 2))
	for _, c := range []struct {
		name, method, path, body string
		ids                      []rings.ID
	}{{"read-a-case", http.MethodGet, "/v1/cases/{id}", "", cases}, {"add-a-diagnosis", http.MethodPost, "/v1/findings/{id}/diagnoses", sampleDiagnosis, findings}} {
		b.Run(c.name, func(b *testing.B) {
			took := make([]time.Duration, calls*b.N)
			for i := range took {
				request := httptest.NewRequestWithContext(ctx, c.method, at(c.path, c.ids[dice.IntN(count)]), strings.NewReader(c.body))
				request.Header.Set("Authorization", "Bearer clinician")
				answer, started := httptest.NewRecorder(), time.Now()
				handler.ServeHTTP(answer, request)
				if took[i] = time.Since(started); !bytes.Contains(answer.Body.Bytes(), []byte("Naevus")) {
					b.Fatal(answer.Code, answer.Body)
				}
			}
			slices.Sort(took)
			p95 := took[len(took)*95/100]
			b.ReportMetric(took[len(took)/2].Seconds()*1000, "median-ms")
			if b.ReportMetric(p95.Seconds()*1000, "p95-ms"); p95 > 50*time.Millisecond {
				b.Errorf("p95 is %v, and the target is 50 ms", p95)
			}
		})
	}
}
