// Package privacy tests what keeps patients private: consent and erasure, the audit log, releases, and searches for leaks.
package privacy

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

func TestAPrivacyOfficersWorkFromImportToErasureAndRestore(t *testing.T) {
	t.Parallel()
	server, dir, input, files := s3test.StartTLS(t), t.TempDir(), t.TempDir(), t.TempDir()
	settings := InitSite(t, filepath.Join(dir, "site")).Settings(pki.RoleWorkstation)
	Must(0, os.WriteFile(settings, fmt.Appendf(Must(os.ReadFile(settings)), `
[retention]
local_days = 0
schedule = "@every 1s"

[[destinations]]
name = "archive"
s3 = { endpoint = %q, access_key_id = %q, secret_key_file = %q, ca_file = %q }
`, server.Config.Endpoint, server.Config.AccessKeyID, server.Config.SecretKeyFile, server.Config.CAFile), 0o600))
	images := WriteImages(input, 3, 2)
	demo, reach := ServeDemo(t, dir, "--input", input)
	o := NewOfficer(t, reach)
	gone, goneCapture := o.Find("SYNTHETIC-00001")
	kept, keptCapture := o.Find("SYNTHETIC-00002")

	// The schedule flags what has no grounds, and it moves by itself once they exist.
	o.Await(`archive +waiting +.*\[no_baa\]\n +next: register`, "explain", goneCapture)
	o.Expect(0, `next run \(UTC\) +20`, "", "retention", "show")
	o.Expect(0, `due, but staying +6 .*\[no_baa\](.|\n)*dry run`, "", "retention", "run", "--dry-run")
	o.Expect(0, "Registered", "", "destination", "add-baa", "archive", "--recipient", "Example Storage", "--region", "us-east-1",
		"--scope", "ring1_archive", "--from", "2020-01-01", "--until", "2099-12-31")
	o.Await(`waiting +6 .*\[no_consent\]`, "archive", "status")
	o.Expect(0, "version 1", "I agree.", "consent", "publish", "cloud_storage", "-")
	consents := "MRN;Type;Status;Date\nSYNTHETIC-00001;Cloud storage;yes;03/04/2024\nSYNTHETIC-00002;cloud_storage;Granted;05/04/2024\n"
	o.Expect(1, "line 2: date: a date could be day/month(.|\n)*nothing was stored", consents, "consent", "import", "-")
	o.Expect(0, "recorded +2", consents, "consent", "import", "-", "--date-order", "dmy")
	o.Await(`stored +4\npending +0\nwaiting +2`, "archive", "status")
	demo.Await("the local copies are gone", func() bool { return len(Objects(dir, rings.Local)) == 2 })
	o.Expect(0, `export +archive +allowed +system +BAA \w+, consent \w+`, "", "explain", goneCapture)
	o.Expect(0, "Captures restored: [01]", "", "archive", "restore", keptCapture)
	o.Expect(0, "Saved", "", "patient", "disclosures", gone, filepath.Join(files, "d.csv"))
	if table := Must(os.ReadFile(filepath.Join(files, "d.csv"))); !regexp.MustCompile(`Example Storage.*,2,Archive,.*of 2024-04-03`).Match(table) {
		t.Errorf("the accounting is\n%s", table)
	}

	demo.Stop()
	backup := filepath.Join(t.TempDir(), "backup")
	Must(0, os.CopyFS(backup, os.DirFS(dir)))
	empty := t.TempDir()
	demo, o.Site = ServeDemo(t, dir, "--input", empty)
	hold := AnID.FindString(o.Expect(0, "", "a case", "hold", "place", gone))
	o.Expect(2, "--yes", "", "patient", "erase", gone)
	o.Expect(1, "legal hold", "", "patient", "erase", gone, "--yes")
	o.Expect(0, "Released", "", "hold", "release", hold)
	certificate := o.Expect(0, "Captures: 2", "", "patient", "erase", gone, "--yes")
	o.Expect(0, "verified", certificate, "erasure", "verify", "-", "--key", reach.AuditKey)
	o.Expect(1, "altered", strings.Replace(certificate, "Captures: 2", "Captures: 3", 1), "erasure", "verify", "-", "--key", reach.AuditKey)
	demo.Stop()

	for path, content := range FilesUnder(backup) {
		restored := filepath.Join(dir, strings.TrimPrefix(path, backup))
		Must(0, errors.Join(os.MkdirAll(filepath.Dir(restored), 0o700), os.WriteFile(restored, content, 0o600)))
	}
	demo, o.Site = ServeDemo(t, dir, "--input", empty)
	o.Expect(1, "erased", "", "patient", "export", gone, filepath.Join(files, "gone.zip"))
	o.Expect(0, `^PATIENT[^\n]*\n$`, `{"id": "SYNTHETIC-00001"}`, "patient", "find")
	o.Expect(0, "is not stored", "", "explain", goneCapture)
	third, _ := o.Find("SYNTHETIC-00003")
	for i, patient := range []string{kept, third} {
		path := filepath.Join(files, patient+".zip")
		o.Expect(0, "Saved", "", "patient", "export", patient, path)
		export := Must(zip.OpenReader(path))
		for _, image := range images[2+2*i:][:2] {
			if !slices.ContainsFunc(export.File, func(file *zip.File) bool {
				return bytes.Equal(Must(fs.ReadFile(export, file.Name)), Must(os.ReadFile(image)))
			}) {
				t.Errorf("another patient's export lacks an image")
			}
		}
		Must(0, export.Close())
	}
	if _, err := os.Stat(filepath.Join(files, "gone.zip")); err == nil || len(server.Objects()) != 2 {
		t.Errorf("a refused export left a file, or the archive has %v", server.Objects())
	}
	log := Must(o.Site.As(t, wire.RoleAuditor).Do(t.Context(), http.MethodGet, "/v1/audit/export", nil))
	o.Expect(0, "verified", string(log), "audit", "verify", "-", "--key", reach.AuditKey)
	if demo.Stop(); strings.Contains(demo.Stderr.String()+string(log), synthetic.NameMarker) {
		t.Error("a name is in a log")
	}
}
