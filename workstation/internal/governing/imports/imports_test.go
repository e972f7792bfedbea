package imports_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	textunicode "golang.org/x/text/encoding/unicode"

	"github.com/ringfence/ringfence/internal/disclosure/spreadsheet"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/workstation/internal/governing/consent"
	"github.com/ringfence/ringfence/workstation/internal/governing/imports"
	"github.com/ringfence/ringfence/workstation/internal/governing/patients"
	. "github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

const cleanPatients = "patient_id,family_name,given_name,birth_date,postcode\n001,Müller-Test,One,1970-03-25,02139\n002,Test,Two,1980-12-13,10115\n"

func told(report wire.ImportReport, err error) string {
	var parts []string
	for _, wrong := range Must(report, err).Errors {
		parts = append(parts, fmt.Sprintf("%d %s %s", wrong.Line, wrong.Column, wrong.Code))
	}
	for _, outcome := range slices.Sorted(maps.Keys(report.Outcomes)) {
		parts = append(parts, fmt.Sprintf("%s %d", outcome, report.Outcomes[outcome]))
	}
	return strings.Join(parts, "; ")
}

func find(t *testing.T, c *Clinic, id string) []patients.Patient {
	return Must(c.Patients.Search(t.Context(), patients.IdentityOf(wire.PatientIdentity{ID: id})))
}

func TestASpreadsheetsPatientsReadLikeCleanOnes(t *testing.T) {
	utf16 := Must(textunicode.UTF16(textunicode.LittleEndian, textunicode.UseBOM).NewEncoder().String(strings.ReplaceAll(cleanPatients, ",", "\t")))
	lines := strings.Fields(cleanPatients)
	workbook := Must(spreadsheet.Workbook(len(lines), func(row int) []string { return strings.Split(lines[row], ",") }))
	for name, file := range map[string]string{
		"clean": cleanPatients, "a workbook": string(workbook), "UTF-16 with tabs": utf16,
		"Windows": "Patient list;;;;;\r\n;;;;;\r\nMRN;Last Name;FIRST NAME;Date of birth;ZIP;Notes\r\n001; M\xfcller-Test ;One;25.03.1970;02139;x\r\n;;;;;\r\n002;Test;Two;13 Dec 1980;10115;\r\n",
	} {
		c := NewClinic(t)
		importer := imports.Importer{Book: c.Consent}
		if got := told(importer.Patients(t.Context(), c.Admin, []byte(file), imports.Options{DryRun: true})); got != "created 2" || len(find(t, c, "001")) != 0 {
			t.Errorf("%s, dry: %s", name, got)
		}
		for _, want := range []string{"created 2", "matched_existing 2"} {
			if got := told(importer.Patients(t.Context(), c.Admin, []byte(file), imports.Options{})); got != want {
				t.Fatalf("%s: %s, want %s", name, got, want)
			}
		}
		if got := find(t, c, "001")[0].Identity.Shown(); got != (wire.PatientIdentity{ID: "001", Name: "Müller-Test^One", BirthDate: "1970-03-25", Postcode: "02139"}) {
			t.Errorf("%s: stored %+v", name, got)
		}
	}
}

func TestADryRunForetellsTheRun(t *testing.T) {
	c := NewClinic(t)
	file := []byte("id,name,dob\n1,One Test,1970-01-02\n1,One Test,1970-01-02\n2,One Test,1970-01-02\n,Two Test,1980-01-02\n,Two Test,1980-01-02\n")
	for _, dry := range []bool{true, false} {
		got := told(imports.Importer{Book: c.Consent}.Patients(t.Context(), c.Admin, file, imports.Options{DryRun: dry}))
		if got != "created 1; matched_existing 2; provisional_pending_review 2" {
			t.Errorf("dry %v: %s", dry, got)
		}
	}
}

func TestEveryWrongRowIsNamedAndNothingIsStored(t *testing.T) {
	c := NewClinic(t)
	importer := imports.Importer{Book: c.Consent}
	file := "id,name,dob\n1,SECRET One,1970-01-02\n2,SECRET Two,03/04/1970\n3,SECRET\n1,SECRET Other,1990-01-02\n1.2E+11,SECRET,\n4,SECRET,2999-01-01\n,SECRET Five,\n5,SECRET,soon\n"
	report, err := importer.Patients(t.Context(), c.Admin, []byte(file), imports.Options{})
	want := "3 birth_date ambiguous_date; 4  sheet_ragged_row; 5 patient_id id_repeated; 6 patient_id id_as_number; 7  bad_identity; " +
		"8 patient_id patient_unmatchable; 9 birth_date bad_date"
	if got := told(report, err); got != want || len(find(t, c, "1")) > 0 || strings.Contains(fmt.Sprint(report), "SECRET") {
		t.Errorf("got %s", got)
	}
	for file, want := range map[string]string{"": "0  sheet_empty", "dob,zip\n1970-01-02,1\n": "0 patient_id missing_column", "id,mrn\n1,2\n": "0 patient_id repeated_column"} {
		if got := told(importer.Patients(t.Context(), c.Admin, []byte(file), imports.Options{})); got != want {
			t.Errorf("%q: %s", file, got)
		}
	}
	for order, want := range map[spreadsheet.Order]string{spreadsheet.DayFirst: "1970-04-03", spreadsheet.MonthFirst: "1970-03-04"} {
		Must(importer.Patients(t.Context(), c.Admin, []byte("id,dob\n"+order+",03/04/1970\n"), imports.Options{Order: order}))
		if got := find(t, c, string(order))[0].Identity.Shown().BirthDate; got != want {
			t.Errorf("%s gave %s", order, got)
		}
	}
}

func TestConsents(t *testing.T) {
	c := NewClinic(t)
	importer := imports.Importer{Book: c.Consent}
	Must(importer.Patients(t.Context(), c.Admin, []byte(cleanPatients), imports.Options{}))
	one, two := find(t, c, "001")[0].ID, find(t, c, "002")[0].ID
	c.Say(two, consent.Research, "granted")
	c.Answer(one, wire.ConsentAnswer{Type: consent.CloudStorage, Status: "denied", Given: time.Date(2019, 1, 1, 0, 0, 0, 0, time.UTC)})
	const header = "Patient ID;Consent type;Status;Date;Valid until;Guardian\n"
	run := func(rows string, dry bool) string {
		return told(importer.Consents(t.Context(), c.Admin, []byte(header+rows), imports.Options{DryRun: dry}))
	}
	wrong := "003;research;no;;;\n001;care, research;yes;2020-01-13;;\n001;research;maybe;;;\n001;research;yes;;;\n001;care;yes;2020-01-13;;\n001;research;yes;2020-01-13;2019-01-13;\n"
	want := "2 patient_id unknown_patient; 3 type unknown_consent_type; 4 status unknown_status; 5 date grant_undated; 6  consent_text_missing; 7  consent_dates"
	if got := run(wrong, false); got != want {
		t.Errorf("got %s", got)
	}
	// A withdrawal dated today overrides the grant that was made earlier today.
	rows := "001;Cloud Storage;Yes;13.01.2020;2099-12-31;SYNTHETIC GUARDIAN\n002;research;Withdrawn;" + time.Now().UTC().Format(time.DateOnly) + ";;\n"
	for i, want := range []string{"recorded 2", "recorded 2", "already_recorded 2"} {
		if got := run(rows, i == 0); got != want {
			t.Errorf("run %d: %s", i, got)
		}
	}
	granted := Must(c.Consent.History(t.Context(), one)).Current(consent.CloudStorage)
	if granted.Status != "granted" || granted.Expires.Year() != 2100 || granted.Delegation.IsZero() ||
		Must(c.Consent.Current(t.Context(), two, consent.Research)).Status != "withdrawn" {
		t.Errorf("stored %+v", granted)
	}
}

func FuzzImports(f *testing.F) {
	f.Add([]byte(cleanPatients))
	f.Add([]byte("patient_id;type;status;date;version\n1;care;no;1 Jan 2020;1,0\n"))
	c := NewClinic(f)
	f.Fuzz(func(t *testing.T, file []byte) {
		importer := imports.Importer{Book: c.Consent}
		for _, report := range []wire.ImportReport{
			Must(importer.Patients(t.Context(), c.Admin, file, imports.Options{DryRun: true})),
			Must(importer.Consents(t.Context(), c.Admin, file, imports.Options{DryRun: true})),
		} {
			if slices.ContainsFunc(report.Errors, func(wrong wire.RowError) bool { return wrong.Code == "" || wrong.Next == "" }) {
				t.Errorf("an error has no code or next step: %+v", report.Errors)
			}
		}
	})
}
