package privacy

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/imaging/dicom/tag"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestAStudyUnderTheWrongPatientIsMovedAndWhatIsNoOnesIsListed(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	o, admin := NewOfficer(t, c.Contact), c.As(t, wire.RoleAdmin)
	station := c.Start(pki.RoleWorkstation)
	c.Start(pki.RoleEdge)
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	send := func(content []byte) {
		Must(0, os.WriteFile(c.Path("edge", "inbox", rings.NewID().String()), content, 0o600))
	}
	wrong, capture := o.Find("SYNTHETIC-00001")
	right, _ := o.Find("SYNTHETIC-00002")
	study := AnID.FindString(o.Expect(0, "CT +2", "", "study", "list", wrong))

	saved := t.TempDir()
	o.Expect(2, "needs --profile and --recipient", "", "study", "copy", study, saved+"/copy.zip")
	o.Expect(0, "Captures saved: 2", "", "study", "copy", study, saved+"/copy.zip", "--profile", "foi-legal", "--recipient", "Example Legal")
	o.Expect(0, "", "", "patient", "disclosures", wrong, saved+"/disclosures.csv")
	if !bytes.Contains(Must(os.ReadFile(saved+"/disclosures.csv")), []byte("Example Legal")) {
		t.Error("the accounting lacks the copy")
	}
	o.Expect(0, "Saved", "", "study", "report", study, saved+"/trace.pdf")
	o.Expect(0, "foi-legal +RETAINED +PatientName", "", "study", "decisions", "--study", study, "--reason", "FOI_PRESERVE_PATIENT_DATA")

	o.Expect(2, "--reason is", "", "study", "move", study, right)
	o.Expect(1, "belong to that patient already", "", "study", "move", study, wrong, "--reason", "wrong_patient")
	o.Expect(0, "Captures moved: 2", "", "study", "move", study, right, "--reason", "wrong-patient")
	AwaitStatus(station, admin, wire.Status{Ring1: 8, Ring2: 8})
	o.Expect(0, "capture_moved", "", "explain", capture)
	for patient, want := range map[string]int{wrong: 0, right: 4} {
		path := filepath.Join(t.TempDir(), "export.zip")
		o.Expect(0, "Saved", "", "patient", "export", patient, path)
		files := Must(zip.OpenReader(path))
		defer files.Close()
		names := Must(fs.Glob(files, "captures/*"))
		for _, name := range names {
			if content := Must(fs.ReadFile(files, name)); bytes.Contains(content, []byte("PATIENT001")) || !bytes.Contains(content, []byte("PATIENT002")) {
				t.Errorf("%s does not name the right patient alone", name)
			}
		}
		if len(names) != want {
			t.Errorf("an export has %d captures, want %d", len(names), want)
		}
	}

	// A slice of the third patient's study comes under the fourth.
	stray := synthetic.CT.Image(4, 9).SetText(tag.StudyInstanceUID, synthetic.CT.Image(3, 1).Text(tag.StudyInstanceUID))
	send(Must(synthetic.Encode(stray)))
	o.Await(`PATIENT00[34](.|\n)*PATIENT00[34]`, "study", "conflicts")
	fourth := regexp.MustCompile(`(\w{32}) +\w{32} +SYNTHETIC\^PATIENT004`).FindStringSubmatch(o.Expect(0, "", "", "study", "conflicts"))[1]
	o.Expect(0, "Captures destroyed: 1", "", "study", "withdraw", fourth, "--reason", "test_capture")
	o.Expect(0, "No study", "", "study", "conflicts")

	send([]byte("a note that someone saved in the wrong folder"))
	send(Must(synthetic.Encode(stray)))
	o.Await("withdrawn before", "study", "unclaimed")
	o.Await("neither|not ", "study", "unclaimed")
	AwaitStatus(station, admin, wire.Status{Ring1: 10, Ring2: 8, Held: 1, Refused: 1})
	o.Expect(0, `WHY +NEXT\n\w{32} `, "", "device", "refused", AnID.FindString(o.Expect(0, "", "", "device", "list")))
	doctor := Start(t, Built(t, "ringfence-edge"), c.Env, "doctor", "--config", c.Settings(pki.RoleEdge))
	doctor.Await("its end", doctor.HasExited)
	doctor.WantOutput("refused")
}
