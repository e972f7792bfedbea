package privacy

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/client/apiclient"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

func TestAWithdrawalOvertakesAReleaseThatAwaitsApproval(t *testing.T) {
	t.Parallel()
	const patients = 60
	input := t.TempDir()
	WriteImages(input, patients, 1)
	demo, p := servePublisher(t, "--input", input)
	o, admin := NewOfficer(t, p.Contact), p.As(t, wire.RoleAdmin)
	withdraw := func(mrn string) {
		patient, _ := o.Find(mrn)
		o.Expect(0, "", "", "consent", "record", patient, "research", "withdrawn")
	}
	o.Expect(0, "", "I agree.", "consent", "publish", "research", "-")
	_, id := p.orderCohort()

	// Between the preview and the approval.
	first := p.preview(id)
	withdraw("SYNTHETIC-00001")
	p.run(wire.RoleAuditor, 1, "release", "approve", id, first)
	p.run(wire.RoleAuditor, 1, "release", "approve", id, first)

	// Before the preview.
	withdraw("SYNTHETIC-00002")
	p.run(wire.RoleAuditor, 1, "release", "preview", id)
	demo.Await("it is built again", func() bool {
		return Must(apiclient.JSON[wire.Release](t.Context(), admin, http.MethodGet, "/v1/releases/"+id)).Stage == wire.StageAwaiting
	})
	p.run(wire.RoleAuditor, 0, "release", "approve", id, p.preview(id))

	// The demo's own release counted everyone, but with noise, so it costs the cohort no one else.
	subjects := filepath.Join(t.TempDir(), "subjects.csv")
	p.run(wire.RoleAdmin, 0, "pull", "table", "subjects", subjects)
	if listed, released := len(readCSV(subjects))-1, len(readCSV(filepath.Join(p.pull(id), "data.csv")))-1; listed != patients-2 || released != patients-2 {
		t.Errorf("%d subjects are in the table, and %d in the release", listed, released)
	}

	// A reader who finds a part damaged has it built again.
	for _, piece := range Pieces(p.dir) {
		Must(0, os.Truncate(piece, 100))
	}
	again := filepath.Join(t.TempDir(), "again.csv")
	if p.run(wire.RoleAdmin, 0, "pull", "table", "subjects", again); !reflect.DeepEqual(readCSV(again), readCSV(subjects)) {
		t.Errorf("after the damage, the table is %q", readCSV(again))
	}

	// After it is published, a withdrawal deletes its draft. It can still be seen.
	withdraw("SYNTHETIC-00003")
	if shown := p.run(wire.RoleAuditor, 0, "release", "preview", id); !strings.Contains(shown, "58 rows (k = 11), as they were published") {
		t.Errorf("the preview is\n%s", shown)
	}
	p.run(wire.RoleAuditor, 0, "release", "report", id, filepath.Join(t.TempDir(), "report.html"))
}

func TestTheCatalogIsServedOverTLSWithoutAWorkstation(t *testing.T) {
	t.Parallel()
	c, address, ringfence := NewClinic(t), testenv.FreeAddress(t), Built(t, "ringfence")
	c.Set("CLOUD_PORTAL_LISTEN="+address, "CLOUD_PORTAL_CERT_FILE="+c.Path("workstation", "cert.pem"), "CLOUD_PORTAL_KEY_FILE="+c.Path("workstation", "key.pem"))
	worker := c.Start(pki.RoleCloud)
	list := func(args ...string) bool {
		return exec.CommandContext(t.Context(), ringfence, append([]string{"pull", "list", "--from", "https://" + address}, args...)...).Run() == nil
	}
	worker.Await("the catalog answers", func() bool { return list("--ca-file", c.CAFile) })
	if list() {
		t.Error("pull trusted an authority that it was not given")
	}
	c.Start(pki.RoleCloud).WantExit(1).WantOutput("portal.listen")
	worker.Stop()
}
