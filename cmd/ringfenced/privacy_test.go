package main

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
	"github.com/ringfence/ringfence/internal/site"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/s3test"
	"github.com/ringfence/ringfence/internal/testing/synthetic"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
	"github.com/ringfence/ringfence/rings"
)

// An officer runs ringfence against a demo.
type officer struct {
	t       *testing.T
	program string
	site    contact
}

var anID = regexp.MustCompile(`[0-9a-f]{32}`)

// try returns what the command printed, and its exit status.
func (o officer) try(input string, args ...string) (string, int) {
	command := exec.CommandContext(o.t.Context(), o.program, args...)
	command.Env = []string{"RINGFENCE_URL=" + o.site.URL, "RINGFENCE_CA_FILE=" + o.site.CAFile, "RINGFENCE_TOKEN=" + o.site.Tokens[wire.RoleAdmin]}
	command.Stdin = strings.NewReader(input)
	said, _ := command.CombinedOutput()
	return string(said), command.ProcessState.ExitCode()
}

// expect fails unless the command ends with that status and prints something like want.
func (o officer) expect(status int, want, input string, args ...string) string {
	o.t.Helper()
	said, got := o.try(input, args...)
	if got != status || !regexp.MustCompile(want).MatchString(said) {
		o.t.Fatalf("%v exited %d and printed\n%s\nwant %d and %s", args, got, said, status, want)
	}
	return said
}

func (o officer) await(want string, args ...string) {
	o.t.Helper()
	testenv.Eventually(o.t, want, func() bool {
		said, _ := o.try("", args...)
		return regexp.MustCompile(want).MatchString(said)
	})
}

func (o officer) find(id string) (patient, capture string) {
	patient = anID.FindString(o.expect(0, id, `{"id": "`+id+`"}`, "patient", "find"))
	_, captures, _ := strings.Cut(o.expect(0, "", "", "patient", "show", patient), "CAPTURE")
	return patient, anID.FindString(captures)
}

func TestAPrivacyOfficersWorkFromImportToErasureAndRestore(t *testing.T) {
	t.Parallel()
	server, dir, input, files := s3test.StartTLS(t), t.TempDir(), t.TempDir(), t.TempDir()
	Must(0, site.Create(filepath.Join(dir, "site"), ""))
	settings := site.Site(filepath.Join(dir, "site")).Settings(pki.RoleWorkstation)
	Must(0, os.WriteFile(settings, fmt.Appendf(Must(os.ReadFile(settings)), `
[retention]
local_days = 0
schedule = "@every 1s"

[[destinations]]
name = "archive"
s3 = { endpoint = %q, access_key_id = %q, secret_key_file = %q, ca_file = %q }
`, server.Config.Endpoint, server.Config.AccessKeyID, server.Config.SecretKeyFile, server.Config.CAFile), 0o600))
	images := writeImages(input, 3, 2)
	demo, reach := serveDemo(t, dir, "--input", input)
	o := officer{t, build(t, "ringfence"), reach}
	gone, goneCapture := o.find("SYNTHETIC-00001")
	kept, keptCapture := o.find("SYNTHETIC-00002")

	// The schedule flags what has no grounds, and it moves by itself once they exist.
	o.await(`archive +waiting +.*\[no_baa\]\n +next: register`, "explain", goneCapture)
	o.expect(0, `next run \(UTC\) +20`, "", "retention", "show")
	o.expect(0, `due, but staying +6 .*\[no_baa\](.|\n)*dry run`, "", "retention", "run", "--dry-run")
	o.expect(0, "Registered", "", "destination", "add-baa", "archive", "--recipient", "Example Storage", "--region", "us-east-1",
		"--scope", "ring1_archive", "--from", "2020-01-01", "--until", "2099-12-31")
	o.await(`waiting +6 .*\[no_consent\]`, "archive", "status")
	o.expect(0, "version 1", "I agree.", "consent", "publish", "cloud_storage", "-")
	consents := "MRN;Type;Status;Date\nSYNTHETIC-00001;Cloud storage;yes;03/04/2024\nSYNTHETIC-00002;cloud_storage;Granted;05/04/2024\n"
	o.expect(1, "line 2: date: a date could be day/month(.|\n)*nothing was stored", consents, "consent", "import", "-")
	o.expect(0, "recorded +2", consents, "consent", "import", "-", "--date-order", "dmy")
	o.await(`stored +4\npending +0\nwaiting +2`, "archive", "status")
	demo.await("the local copies are gone", func() bool { return len(objects(dir, rings.Local)) == 2 })
	o.expect(0, `export +archive +allowed +system +BAA \w+, consent \w+`, "", "explain", goneCapture)
	o.expect(0, "Captures restored: [01]", "", "archive", "restore", keptCapture)
	o.expect(0, "Saved", "", "patient", "disclosures", gone, filepath.Join(files, "d.csv"))
	if table := Must(os.ReadFile(filepath.Join(files, "d.csv"))); !regexp.MustCompile(`Example Storage.*,2,Archive,.*of 2024-04-03`).Match(table) {
		t.Errorf("the accounting is\n%s", table)
	}

	demo.stop()
	backup := filepath.Join(t.TempDir(), "backup")
	Must(0, os.CopyFS(backup, os.DirFS(dir)))
	empty := t.TempDir()
	demo, o.site = serveDemo(t, dir, "--input", empty)
	hold := anID.FindString(o.expect(0, "", "a case", "hold", "place", gone))
	o.expect(2, "--yes", "", "patient", "erase", gone)
	o.expect(1, "legal hold", "", "patient", "erase", gone, "--yes")
	o.expect(0, "Released", "", "hold", "release", hold)
	certificate := o.expect(0, "Captures: 2", "", "patient", "erase", gone, "--yes")
	o.expect(0, "verified", certificate, "erasure", "verify", "-", "--key", reach.AuditKey)
	o.expect(1, "altered", strings.Replace(certificate, "Captures: 2", "Captures: 3", 1), "erasure", "verify", "-", "--key", reach.AuditKey)
	demo.stop()

	for path, content := range filesUnder(backup) {
		restored := filepath.Join(dir, strings.TrimPrefix(path, backup))
		Must(0, errors.Join(os.MkdirAll(filepath.Dir(restored), 0o700), os.WriteFile(restored, content, 0o600)))
	}
	demo, o.site = serveDemo(t, dir, "--input", empty)
	o.expect(1, "erased", "", "patient", "export", gone, filepath.Join(files, "gone.zip"))
	o.expect(0, `^PATIENT[^\n]*\n$`, `{"id": "SYNTHETIC-00001"}`, "patient", "find")
	o.expect(0, "nowhere", "", "explain", goneCapture)
	third, _ := o.find("SYNTHETIC-00003")
	for i, patient := range []string{kept, third} {
		path := filepath.Join(files, patient+".zip")
		o.expect(0, "Saved", "", "patient", "export", patient, path)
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
	log := Must(o.site.as(t, wire.RoleAuditor).Do(t.Context(), http.MethodGet, "/v1/audit/export", nil))
	o.expect(0, "verified", string(log), "audit", "verify", "-", "--key", reach.AuditKey)
	if demo.stop(); strings.Contains(demo.stderr.String()+string(log), synthetic.NameMarker) {
		t.Error("a name is in a log")
	}
}
