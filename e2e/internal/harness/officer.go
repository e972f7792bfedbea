package harness

import (
	"bytes"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// An Officer runs ringfence against a workstation.
type Officer struct {
	T       *testing.T
	program string
	Site    Contact
}

// NewOfficer returns one who has the administrator's token of a site.
func NewOfficer(t *testing.T, site Contact) Officer { return Officer{t, Built(t, "ringfence"), site} }

// AnID finds an id in what was printed.
var AnID = regexp.MustCompile(`[0-9a-f]{32}`)

// Try returns what the command printed, and its exit status.
func (o Officer) Try(input string, args ...string) (string, int) {
	command := exec.CommandContext(o.T.Context(), o.program, args...)
	command.Env = []string{"RINGFENCE_URL=" + o.Site.URL, "RINGFENCE_CA_FILE=" + o.Site.CAFile, "RINGFENCE_TOKEN=" + o.Site.Tokens[wire.RoleAdmin]}
	command.Stdin = strings.NewReader(input)
	said, _ := command.CombinedOutput()
	return string(said), command.ProcessState.ExitCode()
}

// Expect fails unless the command ends with that status and prints something like want.
func (o Officer) Expect(status int, want, input string, args ...string) string {
	o.T.Helper()
	said, got := o.Try(input, args...)
	if got != status || !regexp.MustCompile(want).MatchString(said) {
		o.T.Fatalf("%v exited %d and printed\n%s\nwant %d and %s", args, got, said, status, want)
	}
	return said
}

// Await repeats a command until it prints something like want.
func (o Officer) Await(want string, args ...string) {
	o.T.Helper()
	testenv.Eventually(o.T, want, func() bool {
		said, _ := o.Try("", args...)
		return regexp.MustCompile(want).MatchString(said)
	})
}

// Find returns the patient with this record number, and their first capture.
func (o Officer) Find(id string) (patient, capture string) {
	patient = AnID.FindString(o.Expect(0, id, `{"id": "`+id+`"}`, "patient", "find"))
	_, captures, _ := strings.Cut(o.Expect(0, "", "", "patient", "show", patient), "CAPTURE")
	return patient, AnID.FindString(captures)
}

// EnrolEdge adds an edge to the workstation that o administers, and returns its settings file.
func EnrolEdge(o Officer, program string) string {
	words, dir := strings.Fields(o.Expect(0, "enrol", "", "device", "token")), filepath.Join(o.T.TempDir(), "edge")
	first := max(0, len(words)-6)
	Start(o.T, program, nil, append(words[first:len(words)-1], dir)...).WantExit(0)
	return filepath.Join(dir, "edge.toml")
}

// VerifiedLog returns the audit export, once the command that an inspector would use has accepted it.
func VerifiedLog(o Officer, key string) []byte {
	export := o.Expect(0, "end of export", "", "audit", "export")
	o.Expect(0, "", export, "audit", "verify", "-", "--key", key)
	return bytes.TrimSpace([]byte(export))
}

// CohortRelease is a release file that the synthetic clinic can fill.
const CohortRelease = `title = "Noise by age and sex"
licence = "CC-BY-4.0"
kind = "cohort"
cohort = { table = "studies", where = { modality = ["ct", "opt"] }, max_rows = 1 }
columns = [{ name = "age", role = "quasi" }, { name = "sex", role = "quasi" }, { name = "modality", role = "quasi" }, { name = "noise", role = "keep" }]
`
