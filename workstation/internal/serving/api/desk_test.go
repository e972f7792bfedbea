package api

import (
	"bytes"
	"fmt"
	"image"
	"image/png"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
	"github.com/ringfence/ringfence/workstation/internal/testing/officetest"
)

var _ = admit(map[string]string{"get /v1/studies/held": "admin clinician", "post /v1/captures/reviews": "admin clinician", "post /v1/patients/names": "admin"})

// bring uploads an instance as an admin, and returns its capture and its patient.
func (f fixture) bring(data *dicom.DataSet) (capture, patient rings.ID) {
	_, sent := f.upload(wire.RoleAdmin, wire.UploadOrder{}, Must(synthetic.Encode(data)))
	capture = decode[wire.UploadStatus](sent).Capture
	return capture, Must(f.Catalog.Capture(f.t.Context(), capture)).Patient
}

func TestAnImageIsStoredOnlyUnderThePatientItIsSentFor(t *testing.T) {
	f := newFixture(t)
	_, patient := f.bring(synthetic.CT.Image(1, 1))
	f.bring(synthetic.CT.Image(2, 1))
	picture := new(bytes.Buffer)
	Must(0, png.Encode(picture, image.NewGray(image.Rect(0, 0, 8, 8))))
	changed := func(instance int, t tag.Tag, value string) []byte {
		return Must(synthetic.Encode(synthetic.CT.Image(1, instance).SetText(t, value)))
	}
	own, order := changed(2, tag.ImageComments, ""), wire.UploadOrder{Kind: wire.KindImage, Patient: patient, Optics: wire.Optics{CaptureType: wire.Dermoscopic}}
	for _, c := range []struct {
		name    string
		content []byte
		want    string
	}{
		{"their own", own, "stored"}, {"again", own, "duplicate"},
		{"what a scanner sent", Must(synthetic.Encode(synthetic.CT.Image(1, 1))), "duplicate"},
		{"a photo", picture.Bytes(), "stored photo dermoscopic"}, {"the photo again", picture.Bytes(), "duplicate photo dermoscopic"},
		{"their name without an id", changed(3, tag.PatientID, ""), "stored"},
		{"a known other", officetest.Slice(2, 2), "other_patient"}, {"a stranger", officetest.Slice(3, 1), "other_patient"},
		{"another name without an id", Must(synthetic.Encode(synthetic.CT.Image(2, 3).SetText(tag.PatientID, ""))), "other_patient"},
		{"their id with another name", changed(4, tag.PatientName, "OTHER^PERSON"), "other_patient"},
		{"their id with another birth date", changed(5, tag.PatientBirthDate, "19010101"), "other_patient"},
		{"another clinic's id", changed(6, tag.PatientID, "ELSEWHERE-7"), "other_patient_id"},
		{"half a file", own[:len(own)-9], "damaged_file"}, {"text", []byte("[autorun]\nopen=viewer.exe\n"), "not_an_image"},
	} {
		before := f.Stored(rings.Local)
		_, sent := f.upload(wire.RoleAdmin, order, c.content)
		got := decode[struct{ Code string }](sent).Code
		if sent.Code == 202 {
			status := decode[wire.UploadStatus](sent)
			capture := Must(f.Catalog.Capture(t.Context(), status.Capture))
			got = strings.TrimSpace(fmt.Sprint(map[bool]string{false: "stored ", true: "duplicate "}[status.Duplicate], string(capture.Kind), " ", string(capture.Optics.CaptureType)))
			if capture.Patient != patient {
				t.Errorf("%s is another patient's", c.name)
			}
		}
		if grew := f.Stored(rings.Local) > before; got != c.want || grew != strings.HasPrefix(got, "stored") {
			t.Errorf("%s: %d %q, and the store grew: %t", c.name, sent.Code, got, grew)
		}
	}
	if refusals := post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?subtype=upload&outcome=refused&patient="+patient.String(), nil); len(refusals.Entries) != 6 {
		t.Errorf("%d refusals were audited", len(refusals.Entries))
	}
	if made := post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?subtype=patient_created", nil); len(made.Entries) != 2 {
		t.Errorf("%d patients were registered", len(made.Entries))
	}
	if got := f.call(wire.RoleAdmin, "POST /v1/uploads", `{"kind":"image"}`).Code; got != 422 {
		t.Errorf("an image for no one gave %d", got)
	}
}

func TestManyHeldCapturesAreDecidedEachByItself(t *testing.T) {
	f := withoutTesseract(t)
	account, clinician := f.person(wire.RoleClinician)
	first, patient := f.bring(synthetic.Ultrasound.Image(1, 1))
	second, _ := f.bring(synthetic.Ultrasound.Image(1, 2))
	others, _ := f.bring(synthetic.Ultrasound.Image(2, 1))
	post[any](f, wire.RoleAdmin, "PUT /v1/patients/"+patient.String()+"/care/"+account.String(), nil)
	f.runGate()
	queue := post[wire.HeldStudies](f, clinician, "GET /v1/studies/held", nil).Items
	if len(queue) != 1 || len(queue[0].Held) != 1 || len(queue[0].Held[0].Captures) != 2 || queue[0].Held[0].Reason.Code != "burned_in_annotation" || strings.Contains(queue[0].Held[0].Reason.Next, "--") {
		t.Fatalf("the clinician's queue is %+v", queue)
	}
	var codes []rings.Code
	for _, result := range post[[]wire.ReviewResult](f, clinician, "POST /v1/captures/reviews", wire.Reviews{Decision: wire.ReviewRelease, Captures: []wire.Reviewed{
		{ID: others}, {ID: first}, {ID: first}, {ID: rings.NewID()}, {ID: second, Masks: []string{"no box"}}, {ID: second, Masks: []string{"0,0,4,4"}},
	}}) {
		if codes = append(codes, ""); result.Failure != nil {
			codes[len(codes)-1] = result.Failure.Code
		}
	}
	if want := []rings.Code{"not_your_patient", "", "not_held", "not_found", "bad_box", ""}; !slices.Equal(codes, want) {
		t.Errorf("the results are %q, want %q", codes, want)
	}
	f.runGate()
	approvals := post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?subtype=review_release&patient="+patient.String(), nil).Entries
	if left := post[wire.HeldStudies](f, wire.RoleAdmin, "GET /v1/studies/held", nil).Items; len(approvals) != 2 || len(left) != 1 || left[0].Held[0].Captures[0] != others {
		t.Errorf("%d approvals were audited, and the queue is %+v", len(approvals), left)
	}
}

func TestTheQueueNamesTheAttributeThatHoldsACapture(t *testing.T) {
	f := newFixture(t)
	data := synthetic.CT.Image(1, 1)
	f.bring(data.SetText(tag.SpecificCharacterSet, data.Text(tag.PatientID)))
	f.runGate()
	queue := post[wire.HeldStudies](f, wire.RoleAdmin, "GET /v1/studies/held", nil).Items
	if len(queue) != 1 || !strings.HasSuffix(queue[0].Held[0].Reason.Why, "in the attribute SpecificCharacterSet") {
		t.Errorf("the queue is %+v", queue)
	}
}

func TestTheLogPagesBackwardsAsItDoesForwards(t *testing.T) {
	f := newFixture(t)
	capture, patient := f.bring(synthetic.CT.Image(1, 1))
	f.runGate()
	until := "until=" + post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?order=newest&limit=1", nil).Entries[0].Event.Time.Format("2006-01-02T15:04:05.999999999Z")
	for _, filter := range []string{until, "patient=" + patient.String(), "target=" + capture.String()} {
		var backwards []audit.Entry
		for before, more := int64(0), true; more; more = before > 0 {
			page := post[wire.AuditPage](f, wire.RoleAuditor, fmt.Sprintf("GET /v1/audit/events?order=newest&limit=1&before=%d&%s", before, filter), nil)
			backwards, before = append(backwards, page.Entries...), page.Next
		}
		slices.Reverse(backwards)
		forwards := post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?"+filter, nil).Entries
		if len(forwards) == 0 || !slices.EqualFunc(forwards, backwards, func(a, b audit.Entry) bool { return a.Index == b.Index }) {
			t.Errorf("%s: %d events forwards, and %d backwards", filter, len(forwards), len(backwards))
		}
	}
	if got := f.call(wire.RoleAuditor, "GET /v1/audit/events?before=3", "").Code; got != 422 {
		t.Errorf("before with the oldest first gave %d", got)
	}
}

func TestNamingThePatientsOfEventsIsAudited(t *testing.T) {
	f := newFixture(t)
	_, patient := f.bring(synthetic.CT.Image(1, 1))
	named := post[[]wire.PatientRecord](f, wire.RoleAdmin, "POST /v1/patients/names", map[string]any{"patients": []rings.ID{rings.NewID(), patient}})
	seen := post[wire.AuditPage](f, wire.RoleAuditor, "GET /v1/audit/events?subtype=patient_found&patient="+patient.String(), nil).Entries
	if len(named) != 1 || !strings.Contains(named[0].Identity.Name, "PATIENT001") || len(seen) != 1 {
		t.Errorf("got %+v, with %d events", named, len(seen))
	}
}
