package capture

import (
	"bytes"
	"encoding/json"
	"fmt"
	"image/color"
	"image/jpeg"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
)

// command runs "ringfence-edge desk" with the room's token, and returns what it printed on each stream.
func (r room) command(input string, args ...string) (out, all string) {
	command := exec.CommandContext(r.T.Context(), r.program, append([]string{"desk"}, args...)...)
	var stderr bytes.Buffer
	command.Env, command.Stdin, command.Stderr = []string{"RINGFENCE_DESK_URL=" + r.url, "RINGFENCE_DESK_TOKEN=" + r.token}, strings.NewReader(input), &stderr
	stdout, _ := command.Output()
	return strings.TrimSpace(string(stdout)), fmt.Sprintf("%s%sexit %d", stdout, &stderr, command.ProcessState.ExitCode())
}

func (r room) expect(want, input string, args ...string) string {
	r.T.Helper()
	out, all := r.command(input, args...)
	if !regexp.MustCompile("(?s)" + want).MatchString(all) {
		r.T.Fatalf("%v printed\n%s\nwant %s", args, all, want)
	}
	return out
}

func (r room) awaitStatus(edge *Process, want string) {
	r.T.Helper()
	edge.Await(want, func() bool {
		_, all := r.command("", "status")
		return regexp.MustCompile("(?s)" + want).MatchString(all)
	})
}

// worklist returns what findscu is given.
func (r room) worklist(keys ...string) (found []*dicom.DataSet) {
	dir := r.T.TempDir()
	args := []string{"-W", "-X", "-od", dir}
	for _, key := range append([]string{"PatientID", "IssuerOfPatientID", "PatientBirthDate", "PatientSex", "StudyInstanceUID", "AccessionNumber"}, keys...) {
		args = append(args, "-k", key)
	}
	r.dcmtk("findscu", args...).WantExit(0)
	for _, file := range FilesUnder(dir) {
		found = append(found, Must(dicom.Read(bytes.NewReader(file), int64(len(file)))).Data)
	}
	return found
}

func TestAnOperatorsSessionReachesTheScannerAndEndsWithTheirAccount(t *testing.T) {
	t.Parallel()
	local := newRoom(t)
	r, nurse, edge := local, local.Hire(t, "a.nurse", "A. Nurse"), local.startEdge()
	var registered wire.Registration
	Must(0, json.Unmarshal(Must(r.admin.Do(t.Context(), http.MethodPost, "/v1/patients",
		wire.PatientIdentity{ID: "SECRET-7", Issuer: "CLINIC", Name: "Zoë Secretová", BirthDate: "1970-01-31"})), &registered))

	r.expect("the password or the code is wrong.*exit 1", nurse.Password+"\n000000\n", "sign-in", nurse.Login)
	r.token = r.expect("exit 0", nurse.Password+"\n"+nurse.Code()+"\n", "sign-in", nurse.Login)
	r.expect("1  Zoë Secretová, ID SECRET-7", "", "patients")
	if len(r.worklist("PatientName")) > 0 {
		t.Error("there is a worklist without a session")
	}
	session := r.expect("exit 0", `{"patient": {"id": "SECRET-7", "issuer": "CLINIC", "name": "Zoë Secretová", "birth_date": "1970-01-31"}, "sex": "F"}`, "open")
	found := r.worklist("SpecificCharacterSet=ISO_IR 101", "PatientName=s?cretov\xe1^*")
	if len(found) != 1 || found[0].Text(tag.PatientName) != "Secretová^Zoë" || found[0].Text(tag.SpecificCharacterSet) != "ISO_IR 101" || len(r.worklist("PatientName=Other*")) > 0 {
		t.Fatalf("found %d", len(found))
	}

	// The scanner copies the worklist's values into its header.
	image, slice, photo := synthetic.CT.Image(1, 1), filepath.Join(t.TempDir(), "slice"), filepath.Join(t.TempDir(), "photo.jpg")
	for _, element := range found[0].Elements {
		image.Put(element)
	}
	var mole bytes.Buffer
	Must(0, jpeg.Encode(&mole, synthetic.Mole{Width: 640, Height: 480, Radius: 110, Lobes: 0.1, Skin: color.RGBA{R: 224, G: 172, B: 150, A: 255}}.Picture(), nil))
	Must(0, os.WriteFile(slice, Must(synthetic.Encode(image)), 0o600))
	Must(0, os.WriteFile(photo, mole.Bytes(), 0o600))
	r.dcmtk("storescu", slice).WantExit(0)
	AwaitStatus(r.station, r.admin, wire.Status{Ring1: 1, Ring2: 1})
	r.expect("exit 0", "", "photo", "--session", session, "--capture-type", "dermoscopic", photo)
	r.awaitStatus(edge, "A scanner has fetched.*1 file from a scanner +On the workstation.*Dermoscopic photo +On the workstation")
	r.expect("Closed", "", "close")
	if len(r.worklist("PatientName")) > 0 {
		t.Error("the worklist outlived its session")
	}
	r.expect("exit 0", "NEXT-8\nNext\nNia\n\n", "open", "--type")
	r.expect("session has ended.*none is safe yet.*exit 1", "", "photo", "--session", session, photo)
	person, reviews := get[wire.Person](r.ward, "/v1/patients/"+registered.Patient.String()), get[[]wire.MergeReview](r.ward, "/v1/merge-reviews")
	if len(person.Captures) != 2 || len(get[[]wire.Capture](r.ward, "/v1/captures")) != 2 || len(reviews) > 0 {
		t.Errorf("the patient has %d captures, and %d patients wait for review", len(person.Captures), len(reviews))
	}

	r.expect("exit 0", "", "zone", "add", "Hall", "--modality", "camera")
	r.expect("never its pictures.*exit 1", "", "zone", "clip", "Hall", "--length", "5s")

	Must(r.admin.Do(t.Context(), http.MethodPut, "/v1/accounts/"+nurse.ID.String()+"/rights", wire.AccountRights{Role: wire.RoleClinician, Disabled: true}))
	r.awaitStatus(edge, "the workstation has ended your sign-in.*exit 1")
	r.expect("is disabled.*exit 1", nurse.Password+"\n"+nurse.Code()+"\n", "sign-in", nurse.Login)

	local.expect("Signed in as nurse 1", "", "status")
	Start(t, r.program, nil, "token", "list", "--config", r.settings).WantExit(0).WantOutput("operator  nurse 1")
	Start(t, r.program, nil, "token", "remove", "nurse 1", "--config", r.settings).WantExit(0)
	local.awaitStatus(edge, "no valid token")
	r.awaitAudit("desk_sign_in", "patient_found", "worklist_read", "session_seen", "desk_sign_out cut_off", "edge_account_changed", "clip_started camera_keeps_no_video")
	edge.Stop()
	r.wantNoTrace(edge, "SECRET", "Secretov", "NEXT-8", nurse.Password)
	r.startEdge("RINGFENCE_EDGE_HTTP_OFFLINE_LIMIT=1h")
	r.awaitAudit("setting_changed")
}
