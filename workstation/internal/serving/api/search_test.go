package api

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2/clientcredentials"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/task"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/serving/api/accountapi"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
	"github.com/ringfence/ringfence/workstation/internal/storing/studies"
)

const searchDirectory = "POST /v1/patients/directory/search"

var _ = admit(map[string]string{strings.ToLower(searchDirectory): "admin clinician"})

// scanned stores a study of patient n, born in 1990 - n, with the accession number ACCn on the nth of March 2025.
func (f fixture) scanned(n int, name string) catalog.Capture {
	return f.Add(Must(synthetic.Encode(synthetic.MR.Image(n, 1).SetText(tag.PatientName, name).SetText(tag.PatientID, fmt.Sprint("P", 7+n)).
		SetText(tag.PatientBirthDate, fmt.Sprint(1990-n, "0101")).SetText(tag.AccessionNumber, fmt.Sprint("ACC", n)).SetText(tag.StudyDate, fmt.Sprintf("202503%02d", n)))))
}

// found returns the names in all pages, of two rows each.
func (f fixture) found(token rings.Code, query wire.PatientQuery) string {
	f.t.Helper()
	var names []string
	for query.Limit = 2; ; {
		page := post[wire.PatientList](f, token, searchDirectory, query)
		for _, item := range page.Items {
			names = append(names, item.Identity.Name)
		}
		if query.Cursor = page.NextCursor; query.Cursor == "" {
			return strings.Join(names, " ")
		}
	}
}

func (f fixture) listed(token rings.Code, query wire.WorklistQuery) string {
	f.t.Helper()
	var names []string
	for query.Limit = 2; ; {
		page := post[wire.Worklist](f, token, "POST /v1/studies/search", query)
		for _, item := range page.Items {
			names = append(names, item.Patient.Identity.Name)
		}
		if query.Cursor = page.NextCursor; query.Cursor == "" {
			return strings.Join(names, " ")
		}
	}
}

func (f fixture) expectFound(token rings.Code, text, patients, studies string) {
	f.t.Helper()
	if got := f.found(token, wire.PatientQuery{Text: text}); got != patients {
		f.t.Errorf("%q finds the patients %q, want %q", text, got, patients)
	}
	if got := f.listed(token, wire.WorklistQuery{Text: text, Sort: wire.SortName}); got != studies {
		f.t.Errorf("%q finds studies of %q, want %q", text, got, studies)
	}
}

func (f fixture) clientToken(rights wire.AccountRights) rings.Code {
	made := post[wire.Credentials](f, wire.RoleAdmin, "POST /v1/accounts", wire.AccountOrder{Kind: "client", Login: rings.NewID().String(), Name: "C", AccountRights: rights})
	server := httptest.NewServer(f.handler)
	defer server.Close()
	return rings.Code(Must((&clientcredentials.Config{ClientID: made.Account.String(), ClientSecret: made.Secret, TokenURL: server.URL + accountapi.TokenPath}).Token(f.t.Context())).AccessToken)
}

func TestOneBoxFindsAndSorts(t *testing.T) {
	f := newFixture(t)
	f.scanned(2, "Osterman^Maja")
	f.scanned(3, "Foster^Lin")
	f.scanned(1, "Österberg^Jo")
	f.scanned(4, "Quill^Maja")
	for text, want := range map[string]string{
		"Osterm": "Osterman^Maja", "OSTER": "Foster^Lin Österberg^Jo Osterman^Maja", "maja": "Osterman^Maja Quill^Maja", "maja qui": "Quill^Maja",
		"p10": "Foster^Lin", "acc4": "Quill^Maja", "2025-03-02..2025-03-03": "Foster^Lin Osterman^Maja", "1989": "Österberg^Jo", "acc4 foster": "",
	} {
		f.expectFound(wire.RoleAdmin, text, want, want)
	}
	for i, c := range [][2]string{
		{f.found(wire.RoleAdmin, wire.PatientQuery{Text: "oster", Reversed: true}), "Osterman^Maja Österberg^Jo Foster^Lin"},
		{f.found(wire.RoleAdmin, wire.PatientQuery{Text: "oster", Sort: wire.SortBorn}), "Foster^Lin Osterman^Maja Österberg^Jo"},
		{f.found(wire.RoleAdmin, wire.PatientQuery{Text: "oster", Sort: wire.SortPatientID}), "Österberg^Jo Osterman^Maja Foster^Lin"},
		{f.listed(wire.RoleAdmin, wire.WorklistQuery{Text: "oster"}), "Österberg^Jo Foster^Lin Osterman^Maja"},
		{f.listed(wire.RoleAdmin, wire.WorklistQuery{Reversed: true}), "Osterman^Maja Foster^Lin Österberg^Jo Quill^Maja"},
		{f.listed(wire.RoleAdmin, wire.WorklistQuery{Sort: wire.SortDate, Modality: "mr"}), "Quill^Maja Foster^Lin Osterman^Maja Österberg^Jo"},
		{f.listed(wire.RoleAdmin, wire.WorklistQuery{Text: "oster", Modality: "CT"}), ""},
		{f.listed(wire.RoleAdmin, wire.WorklistQuery{Text: "oster", Review: "reviewed"}), ""},
	} {
		if c[0] != c[1] {
			t.Errorf("case %d: %q, want %q", i, c[0], c[1])
		}
	}
	for body, code := range map[string]rings.Code{`{"text":""}`: "empty_search", `{"text":"2026..1999"}`: "bad_date_range", `{"text":"a","cursor":"x"}`: "bad_cursor"} {
		if answer := f.call(wire.RoleAdmin, searchDirectory, body); answer.Code != 422 || decode[wire.Problem](answer).Code != code {
			t.Errorf("%s: %d %s", body, answer.Code, answer.Body)
		}
	}
}

func TestASearchKeepsToTheCallersStudies(t *testing.T) {
	f := newFixture(t)
	own, merged := f.scanned(1, "Osterman^Maja"), f.scanned(3, "Lind^Maja")
	f.scanned(2, "Osterberg^Jo")
	account, clinician := f.person(wire.RoleClinician)
	Must(0, f.server.Access.Assign(t.Context(), f.Site.System(), account, own.Patient))
	f.expectFound(clinician, "oster", "Osterberg^Jo Osterman^Maja", "Osterman^Maja")
	f.expectFound(clinician, "acc", "Osterman^Maja", "Osterman^Maja")
	f.expectFound(clinician, "osterberg 2025", "", "")
	Must(0, f.Patients.Merge(t.Context(), f.Site.System(), own.Patient, merged.Patient))
	f.expectFound(clinician, "acc", "Lind^Maja", "Lind^Maja Lind^Maja")
	Must(0, f.Patients.Unmerge(t.Context(), f.Site.System(), own.Patient))
	if got := f.listed(f.patientToken(own.Patient, rings.ID{}), wire.WorklistQuery{Text: "oster"}); got != "Osterman^Maja" {
		t.Errorf("a patient finds %q", got)
	}
	Must(0, f.server.Access.Unassign(t.Context(), f.Site.System(), account, own.Patient))
	f.expectFound(clinician, "acc", "", "")
	client := f.clientToken(wire.AccountRights{Role: "admin", Scopes: []string{"patients:read"}})
	if f.found(client, wire.PatientQuery{Text: "acc"}) != "" || f.found(client, wire.PatientQuery{Text: "lind"}) != "Lind^Maja" {
		t.Error("a client without images:read finds a study, or no patient")
	}
}

// The searches are made by a library that is told of nothing but through the catalog, as one in another process would be.
func TestTheNextSearchHasEveryChange(t *testing.T) {
	f, admin := newFixture(t), wire.RoleAdmin
	elsewhere := &studies.Library{Patients: f.Patients}
	expect := func(text, patients, studies string) {
		t.Helper()
		f.expectFound(admin, text, patients, studies)
		if got := Must(elsewhere.FindPatients(t.Context(), &catalog.StudyFilter{}, wire.PatientQuery{Text: text, Limit: 9})).Items; len(got) != len(strings.Fields(patients)) {
			t.Errorf("%q finds %d elsewhere", text, len(got))
		}
	}
	maja := f.scanned(1, "Osterman^Maja")
	expect("maja", "Osterman^Maja", "Osterman^Maja")
	lind := f.scanned(2, "Lind^Maja")
	expect("maja", "Lind^Maja Osterman^Maja", "Lind^Maja Osterman^Maja")
	path := "/v1/patients/" + maja.Patient.String()

	post[any](f, admin, "PUT "+path+"/identity", wire.PatientIdentity{ID: "P8", Name: "Westerman^Maja"})
	expect("osterm", "", "")
	expect("westerm", "Westerman^Maja", "Westerman^Maja")

	post[any](f, admin, "POST "+path+"/merge", wire.Merge{Into: lind.Patient})
	expect("westerm", "Lind^Maja", "Lind^Maja Lind^Maja")
	expect("acc1", "Lind^Maja", "Lind^Maja")
	Must(0, f.Patients.Unmerge(t.Context(), f.Site.System(), maja.Patient))
	expect("westerm", "Westerman^Maja", "Westerman^Maja")
	expect("lind", "Lind^Maja", "Lind^Maja")

	post[any](f, admin, "POST /v1/studies/"+maja.Study.String()+"/move", map[string]any{"patient": lind.Patient, "reason": "wrong_patient"})
	expect("acc1", "Lind^Maja", "Lind^Maja")
	expect("westerm", "Westerman^Maja", "")

	Must(f.server.Privacy.Eraser.Erase(t.Context(), f.Site.System(), lind.Patient, wire.ErasureOrder{}))
	expect("maja", "Westerman^Maja", "")
	expect("acc", "", "")
}

func TestManyNewPatientsAreReadBeforeAnySearch(t *testing.T) {
	f := newFixture(t)
	for n := range 101 {
		post[any](f, wire.RoleAdmin, "POST /v1/patients", wire.PatientIdentity{ID: fmt.Sprintf("P%03d", n), Name: fmt.Sprintf("Name%d^A", n)})
	}
	ctx, stop := context.WithCancel(t.Context())
	var work task.Group
	work.Go(func() error { return f.server.Library.Follow(ctx) })
	testenv.Eventually(t, "the reading is audited", func() bool { return slices.Contains(f.Audit(), "index_read allowed") })
	f.expectFound(wire.RoleAdmin, "p100", "Name100^A", "")
	stop()
	Must(0, work.Wait())
}

func TestASearchIsAuditedAndLeavesNoName(t *testing.T) {
	f := newFixture(t)
	patient := f.scanned(1, "Osterman^Maja").Patient
	f.expectFound(wire.RoleAdmin, "osterm", "Osterman^Maja", "Osterman^Maja")
	var searches, shown int
	for event, err := range f.Catalog.FindEvents(t.Context(), audit.Filter{}) {
		if Must(event, err).Subtype == "patient_search" {
			searches++
		} else if event.Subtype == "patient_found" && event.Patient == patient {
			shown++
		}
		if bytes.Contains(bytes.ToLower(Must(json.Marshal(event))), []byte("osterm")) {
			t.Error("an event has the text")
		}
	}
	if searches != 2 || shown != 1 {
		t.Errorf("%d searches and %d patients were audited", searches, shown)
	}
	Must(0, fs.WalkDir(os.DirFS(f.Dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() && bytes.Contains(bytes.ToLower(Must(os.ReadFile(filepath.Join(f.Dir, path)))), []byte("osterm")) {
			t.Errorf("%s has the name", entry.Name())
		}
		return err
	}))
	if slices.Contains(f.Audit(), "index_read allowed") {
		t.Error("a search's own reading is an event of the system's")
	}
}
