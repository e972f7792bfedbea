package api

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"io/fs"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/storing/catalog"
)

func staffed(patient, instance int) *dicom.DataSet {
	return synthetic.CT.Image(patient, instance).SetText(tag.OperatorsName, "Zedekiah^Quill").SetText(tag.ImageComments, "ask zed@example.org")
}

func (f fixture) add(data *dicom.DataSet) catalog.Capture {
	return f.Add(Must(synthetic.Encode(data)))
}

func (f fixture) copyOf(study rings.ID, order string) (*zip.Reader, wire.HandoverManifest) {
	answer := f.call(wire.RoleAdmin, "POST /v1/studies/"+study.String()+"/export", order)
	if answer.Code != http.StatusOK {
		f.t.Fatalf("%d %s", answer.Code, answer.Body)
	}
	files := Must(zip.NewReader(bytes.NewReader(answer.Body.Bytes()), int64(answer.Body.Len())))
	var manifest wire.HandoverManifest
	Must(0, json.Unmarshal(Must(fs.ReadFile(files, "manifest.json")), &manifest))
	for name, want := range manifest.SHA256 {
		if sum := sha256.Sum256(Must(fs.ReadFile(files, name))); hex.EncodeToString(sum[:]) != want {
			f.t.Errorf("%s has another hash", name)
		}
	}
	return files, manifest
}

func headerIn(files *zip.Reader, capture rings.ID) *dicom.DataSet {
	content := Must(fs.ReadFile(files, "captures/"+capture.String()+".dcm"))
	return Must(dicom.Read(bytes.NewReader(content), int64(len(content)))).Data
}

func pdfText(t *testing.T, document []byte) string {
	reader := exec.CommandContext(t.Context(), testenv.Program(t, "pdftotext"), "-layout", "-", "-")
	reader.Stdin = bytes.NewReader(document)
	return strings.Join(strings.Fields(string(Must(reader.Output()))), " ")
}

func TestACopyOfAStudyKeepsThePatientLosesTheStaffAndIsAccountedFor(t *testing.T) {
	f, original := newFixture(t), staffed(1, 1)
	capture, document := f.add(original), f.add(staffed(1, 2).SetBytes(tag.EncapsulatedDocument, []byte("%PDF")))
	f.runGate()
	gates := Must(f.Catalog.LatestTrace(t.Context(), capture.ID))
	_, _, inRing2 := gates.UIDs()

	files, manifest := f.copyOf(capture.Study, `{"profile":"foi-legal","recipient":"Example Legal","address":"1 Example Road","grounds":"Request 12"}`)
	legal := headerIn(files, capture.ID)
	if legal.Text(tag.PatientName) != original.Text(tag.PatientName) || legal.Text(tag.SOPInstanceUID) != original.Text(tag.SOPInstanceUID) || strings.Contains(legal.Text(tag.OperatorsName), "Zed") {
		t.Error("the legal copy has the wrong header")
	}
	if manifest.Copied != 1 || len(manifest.LeftOut) != 1 || manifest.LeftOut[0].Capture != document.ID || files.Comment != " 1 of 2 captures" || len(files.File) != 5 {
		t.Errorf("the manifest is %+v", manifest)
	}
	if text := pdfText(t, Must(fs.ReadFile(files, "trace.pdf"))); !strings.Contains(text, "FOI_STAFF_REDACTION") || !strings.Contains(text, manifest.Event.String()) || !strings.Contains(text, "1 held") {
		t.Errorf("the PDF says %s", text)
	}
	files, _ = f.copyOf(capture.Study, `{"profile":"foi-patient","recipient":"The patient"}`)
	if uid := headerIn(files, capture.ID).Text(tag.SOPInstanceUID); uid == inRing2 || uid == original.Text(tag.SOPInstanceUID) {
		t.Error("the patient's copy has the UID of Ring 2, or the original")
	}
	files, manifest = f.copyOf(capture.Study, `{"profile":"internal-repair","recipient":"Radiology","set":["PatientID=4711"]}`)
	if repaired := headerIn(files, capture.ID); manifest.Copied != 2 || repaired.Text(tag.PatientID) != "4711" || repaired.Text(tag.OperatorsName) != "Zedekiah^Quill" ||
		!bytes.Contains(Must(fs.ReadFile(files, "trace.jsonl")), []byte("USER_CLINICAL_CORRECTION")) {
		t.Error("the repair is wrong, or is not traced")
	}
	if Must(f.Catalog.LatestTrace(t.Context(), capture.ID)).Event != gates.Event {
		t.Error("a copy's trace has taken the place of the gate's")
	}

	accounting := func() string {
		return f.call(wire.RoleAdmin, "GET /v1/patients/"+capture.Patient.String()+"/disclosures?format=csv", "").Body.String()
	}
	for _, want := range []string{`Example Legal,1 Example Road,"A copy of a study, without the names of staff",1,A legal or freedom-of-information request,"Request 12; made by`, "The patient,", "Radiology,,A repaired copy"} {
		if !strings.Contains(accounting(), want) {
			t.Errorf("no %q in %s", want, accounting())
		}
	}
	if log := f.call(wire.RoleAuditor, "GET /v1/audit/export", "").Body.String(); strings.Count(log, `"study_copy"`) != 3 || strings.Contains(log, "Example Legal") {
		t.Error("the audit log lacks a copy, or has its recipient")
	}
	post[wire.Erasure](f, wire.RoleAdmin, "POST /v1/patients/"+capture.Patient.String()+"/erasure", wire.ErasureOrder{})
	if after := accounting(); strings.Contains(after, "Example Legal") || strings.Count(after, "no longer held") != 3 {
		t.Errorf("after the erasure: %s", after)
	}
}

func TestACopyThatCannotBeMadeIsRefusedBeforeItIsRecorded(t *testing.T) {
	f := newFixture(t)
	route := "POST /v1/studies/" + f.add(staffed(1, 1)).Study.String() + "/export"
	for _, order := range []string{
		`{"profile":"research","recipient":"x"}`, `{"profile":"foi-legal","recipient":" "}`, `{"profile":"foi-legal","recipient":"x","set":["PatientID=DOE"]}`,
		`{"profile":"internal-repair","recipient":"x","set":["DOE=1"]}`, `{"profile":"internal-repair","recipient":"x","set":["StudyDate=DOE"]}`,
		`{"profile":"internal-repair","recipient":"x","set":["PatientID"]}`,
	} {
		if answer := f.call(wire.RoleAdmin, route, order); answer.Code != http.StatusUnprocessableEntity || strings.Contains(answer.Body.String(), "DOE") {
			t.Errorf("%s: %d %s", order, answer.Code, answer.Body)
		}
	}
	if strings.Contains(strings.Join(f.Audit(), " "), "study_copy") {
		t.Error("a refused copy is on record as made")
	}
}

func TestTracesAreSearchedAcrossCapturesAndSummedForAStudy(t *testing.T) {
	f := newFixture(t)
	first := f.add(staffed(1, 1))
	f.add(staffed(1, 2))
	f.add(staffed(2, 1))
	f.add(synthetic.CT.Image(3, 1))
	f.runGate()
	search := func(query string) (captures int) {
		for cursor := ""; ; {
			page := decode[wire.FoundTraces](f.call(wire.RoleAuditor, "GET /v1/traces?limit=2&"+query+cursor, ""))
			if captures += len(page.Items); page.NextCursor == "" {
				return captures
			}
			cursor = "&cursor=" + page.NextCursor
		}
	}
	for query, want := range map[string]int{
		"reason=hipaa_18_email": 3, "reason=HIPAA_18_EMAIL&study=" + first.Study.String(): 2, "target=patientname&action=replaced": 4, "reason=HIPAA_18_SSN": 0,
	} {
		if got := search(query); got != want {
			t.Errorf("%s finds %d, want %d", query, got, want)
		}
	}
	for _, query := range []string{"reason=DOE", "cursor=DOE"} {
		if code := f.call(wire.RoleAuditor, "GET /v1/traces?"+query, "").Code; code != http.StatusUnprocessableEntity {
			t.Errorf("%s gives %d", query, code)
		}
	}
	text := pdfText(t, f.call(wire.RoleAuditor, "GET /v1/studies/"+first.Study.String()+"/trace", "").Body.Bytes())
	if !strings.Contains(text, "2 HIPAA_18_EMAIL") || !strings.Contains(text, "2 released") || !strings.Contains(text, first.Study.String()) {
		t.Errorf("the PDF says %s", text)
	}
	if !strings.Contains(f.call(wire.RoleAdmin, "GET /v1/patients/"+first.Patient.String()+"/disclosures", "").Body.String(), "What de-identification did") ||
		!strings.Contains(strings.Join(f.Audit(), " "), "trace_search") {
		t.Error("a read of the traces is not on record")
	}
}

func TestAHoldForAnIdentifierNamesItsAttribute(t *testing.T) {
	f := newFixture(t)
	data := synthetic.CT.Image(1, 1)
	capture := f.add(data.SetText(tag.SpecificCharacterSet, data.Text(tag.PatientID)))
	f.runGate()
	for _, route := range []string{"captures?state=held", "studies/" + capture.Study.String(), "patients/" + capture.Patient.String(), "captures/" + capture.ID.String() + "/journey"} {
		if answer := f.call(wire.RoleAdmin, "GET /v1/"+route, "").Body.String(); !strings.Contains(answer, "in the attribute SpecificCharacterSet") {
			t.Errorf("%s says %s", route, answer)
		}
	}
}

func TestAReviewerMayReleaseTheHeaderOfAFileWhoseContentIsPrivate(t *testing.T) {
	f := newFixture(t)
	capture := f.capturePath(synthetic.CT.Image(1, 1).Remove(tag.PixelData).SetText(tag.SOPClassUID, "1.2.840.10008.5.1.4.1.1.66").
		Put(dicom.Element{Tag: tag.New(0x407, 0x1006), VR: dicom.OB, Value: make([]byte, 64)}))
	f.runGate()
	if preview := post[wire.MaskPreview](f, wire.RoleClinician, "POST "+capture+"/masks", wire.Drawn{}); preview.StillHeld != nil || f.Status().Held != 1 {
		t.Fatalf("the preview is %+v, with %+v", preview, f.Status())
	}
	post[any](f, wire.RoleClinician, "POST "+capture+"/review", map[string]any{"release": true})
	if f.runGate(); f.Status().Ring2 != 1 {
		t.Errorf("after the approval: %+v", f.Status())
	}
}
