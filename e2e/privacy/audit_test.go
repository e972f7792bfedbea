package privacy

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/rings"
)

func TestAnInspectorFollowsTheLogThroughARestore(t *testing.T) {
	t.Parallel()
	c, s3 := NewClinic(t), s3test.Start(t).Config
	o, key := NewOfficer(t, c.Contact), c.Access().AuditKey
	start := func() *Process {
		station := c.Start(pki.RoleWorkstation)
		station.AwaitLog("workstation started")
		return station
	}
	start().Stop()
	catalog := c.Path("workstation", "data", "catalog.db")
	backup := Must(os.ReadFile(catalog))

	c.Set("WORKSTATION_AUDIT_ARCHIVE_S3_ENDPOINT="+s3.Endpoint, "WORKSTATION_AUDIT_ARCHIVE_S3_ACCESS_KEY_ID="+s3.AccessKeyID,
		"WORKSTATION_AUDIT_ARCHIVE_S3_SECRET_KEY_FILE="+s3.SecretKeyFile, "WORKSTATION_AUDIT_CHECKPOINT_EVERY=100ms")
	station, id := start(), rings.NewID().String()
	o.Expect(0, "audit.archive.s3.endpoint", "", "audit", "list", "--subtype", "setting_changed")
	o.Expect(0, "^$", fmt.Sprintf(`{"events": [{"id": %[1]q, "time": "2020-03-01T23:30:00Z", "type": "FormSigned", "actor_kind": "user", "actor": %[1]q,
		"target_kind": "document", "target": %[1]q, "device": %[1]q, "represented_patient": %[1]q, "delegation_role": "guardian"}]}`, id), "audit", "report", "-")
	o.Expect(0, "^index,.*\n.*FormSigned.*guardian.*\n$", "", "audit", "export", "--format", "csv", "--from", "2020-03-01", "--until", "2020-03-01")
	o.Expect(0, `"resourceType":"AuditEvent"`, "", "audit", "export", "--format", "fhir", "--represented-patient", id, "--type", "formsigned")
	kept := filepath.Join(t.TempDir(), "checkpoint")
	Must(0, os.WriteFile(kept, []byte(o.Expect(0, "^ringfence/", "", "audit", "checkpoint")), 0o600))
	station.Stop()

	Must(0, os.WriteFile(catalog, backup, 0o600))
	start()
	o.Expect(0, "FormSigned(.|\n)*audit_recovered", "", "audit", "list")
	o.Expect(0, "under object lock\nkey .*\n$", "", "audit", "status")
	for _, from := range []string{"--archive=false", "--archive"} {
		export := o.Expect(0, "end of export", "", "audit", "export", from)
		o.Expect(0, "only grown", export, "audit", "verify", "-", "--key", key, "--checkpoint", kept)
		before, _, _ := strings.Cut(export, "guardian")
		line := 1 + strings.Count(before, "\n")
		o.Expect(1, fmt.Sprintf("first at line %d,", line), strings.Replace(export, "guardian", "attorney", 1), "audit", "verify", "-", "--key", key)
		if strings.Contains(export, s3.Endpoint) {
			t.Error("the log holds a setting's value")
		}
	}
}
