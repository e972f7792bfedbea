package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// The diagnoses are ICD-10-CM's codes, the sites Uberon's, and the medication ATC's.
var vocabularies = map[rings.Code]string{
	wire.BodySites:   "Uberon,UBERON:0001068,Skin of the back\nUberon,UBERON:0003403,Skin of the forearm\nUberon,UBERON:0001511,Skin of the leg",
	wire.Diagnoses:   "ICD-10-CM,D22.9,Melanocytic naevus\nICD-10-CM,D03.9,Melanoma in situ\nICD-10-CM,C43.9,Melanoma\nICD-10-CM,L82.1,Seborrhoeic keratosis\nICD-10-CM,L30.9,Dermatitis",
	wire.Medications: "ATC,D07AA02,Hydrocortisone cream",
}

var sampleProduct = wire.ProductSettings{
	Code: "skin_clinic", Name: "Skin clinic", RequiredConsents: []rings.Code{"care"},
	ContextSchema: json.RawMessage(`{"type": "object", "properties": {"complaint": {"type": "string"}, "family_history": {"type": "boolean", "title": "Melanoma in the family"}}}`),
	Mappings: []wire.Mapping{
		{SourceSystem: "sample-model", SourceCode: "nv", TargetSystem: "ICD-10-CM", TargetCode: "D22.9"},
		{SourceSystem: "sample-model", SourceCode: "mel", TargetSystem: "ICD-10-CM", TargetCode: "C43.9"},
	},
}

// A visit is one case of one of the regulars. Its diagnoses are made up, as its photo is.
type visit struct {
	status                      rings.Code
	model, clinician, histology string
}

var stories = [regulars]struct {
	site   string
	x, y   float64
	side   rings.Code
	visits [2]visit
}{
	{"UBERON:0001068", 0.42, 0.28, "back", [2]visit{{wire.CaseCompleted, "nv", "D22.9", ""}, {wire.AwaitingHistology, "mel", "C43.9", "D03.9"}}},
	{"UBERON:0003403", 0.17, 0.44, "front", [2]visit{{wire.CaseCompleted, "nv", "D22.9", ""}, {wire.AwaitingHistology, "mel", "D22.9", ""}}},
	{"UBERON:0001511", 0.61, 0.8, "back", [2]visit{{wire.CaseCompleted, "nv", "L82.1", ""}, {wire.CaseCompleted, "nv", "L82.1", ""}}},
	{"UBERON:0001068", 0.58, 0.36, "back", [2]visit{{wire.CaseCompleted, "nv", "D22.9", ""}, {wire.CaseOpen, "nv", "", ""}}},
}

// A scribe makes calls until one fails.
type scribe struct {
	ctx   context.Context
	admin *apiclient.Client
	err   error
}

func call[Answer any](s *scribe, method, path string, body any) (answer Answer) {
	if s.err == nil {
		var text []byte
		if text, s.err = s.admin.Do(s.ctx, method, path, body); s.err == nil {
			s.err = json.Unmarshal(text, &answer)
		}
	}
	return answer
}

// addCases gives each of the regulars a case for each photo of their mole. It passes over a case that an earlier run has opened.
func addCases(ctx context.Context, admin *apiclient.Client) error {
	s := &scribe{ctx: ctx, admin: admin}
	products := call[[]wire.Product](s, http.MethodGet, "/v1/products", nil)
	i := slices.IndexFunc(products, func(p wire.Product) bool { return p.Code == sampleProduct.Code })
	if i < 0 {
		for kind, rows := range vocabularies {
			call[wire.ImportReport](s, http.MethodPost, "/v1/imports/vocabularies/"+string(kind), apiclient.Body{ContentType: "text/csv", Content: strings.NewReader("system,code,display\n" + rows)})
		}
		call[wire.ConsentText](s, http.MethodPost, "/v1/consent-types/care/texts", wire.ConsentWording{Locale: "en", Body: "A sample text, which no one has been shown: I agree to be examined."})
		i, products = 0, []wire.Product{call[wire.Product](s, http.MethodPost, "/v1/products", sampleProduct)}
	}
	photos := call[wire.Worklist](s, http.MethodPost, "/v1/studies/search", wire.WorklistQuery{Modality: "DMS"}).Items
	slices.SortFunc(photos, func(a, b wire.WorklistItem) int { return cmp.Compare(a.Date, b.Date) })
	for n, story := range stories {
		its := slices.DeleteFunc(slices.Clone(photos), func(p wire.WorklistItem) bool { return p.Patient.Identity.ID != fmt.Sprintf("SYNTHETIC-%05d", n+1) })
		finding := wire.FindingFields{Type: "lesion", SiteCode: story.site, MapX: &story.x, MapY: &story.y, MapSide: story.side}
		for at, photo := range its[:min(len(its), len(story.visits))] {
			finding.Lesion = &wire.Lesion{LongAxis: 4.5 + float64(n+at)/2, ShortAxis: 4}
			finding.Parent = s.addCase(products[i].ID, fmt.Sprintf("SKIN-%d%02d", at+1, n+1), photo, finding, story.visits[at])
		}
	}
	return s.err
}

// addCase returns its finding.
func (s *scribe) addCase(product rings.ID, reference string, photo wire.WorklistItem, fields wire.FindingFields, v visit) rings.ID {
	opened, _ := time.Parse("20060102", photo.Date)
	order := wire.CaseOrder{Patient: photo.Patient.ID, Product: product, Reference: reference, Consents: []wire.ConsentAnswer{{Type: "care", Status: "granted"}}}
	order.CaseFields = wire.CaseFields{Status: v.status, Opened: opened, Context: json.RawMessage(`{"complaint": "A mole that is being watched", "family_history": false}`)}
	c := "/v1/cases/" + call[wire.Case](s, http.MethodPost, "/v1/cases", order).ID.String()
	if refusal, ok := errors.AsType[*apiclient.Refusal](s.err); ok && refusal.Status == http.StatusConflict {
		s.err = nil
		return rings.ID{}
	}
	id := call[wire.Finding](s, http.MethodPost, c+"/findings", fields).ID
	finding := "/v1/findings/" + id.String()
	for _, series := range call[wire.Study](s, http.MethodGet, "/v1/studies/"+photo.ID.String(), nil).Series {
		call[wire.Attachment](s, http.MethodPost, finding+"/images/"+series.Instances[0].ID.String(), wire.BoundingBox{Primary: true})
	}
	conclusion := func(system, code string) wire.Conclusion {
		return wire.Conclusion{Coding: wire.Coding{System: system, Code: code}}
	}
	call[wire.Diagnosis](s, http.MethodPost, finding+"/diagnoses", wire.DiagnosisFields{Source: wire.FromModel, Conclusion: conclusion("sample-model", v.model), Confidence: new(0.8), Diagnosed: opened})
	if v.clinician != "" {
		call[wire.Diagnosis](s, http.MethodPost, finding+"/diagnoses", wire.DiagnosisFields{Source: wire.FromClinician, Conclusion: conclusion("", v.clinician), Diagnosed: opened})
	} else {
		call[wire.Medication](s, http.MethodPost, c+"/medications", wire.MedicationFields{Type: "reported", Code: "D07AA02", Route: "on the skin", AsNeeded: true})
	}
	if v.histology != "" {
		call[wire.HistologyStart](s, http.MethodPost, "/v1/histology:initiate", wire.HistologyOrder{Reference: reference, Product: string(sampleProduct.Code), HistologyFields: wire.HistologyFields{
			Finding: id, Type: "Excision", Summary: "A sample result. The margins are clear.", Diagnosis: new(conclusion("", v.histology)), Received: opened.AddDate(0, 0, 12),
		}})
	}
	return id
}
