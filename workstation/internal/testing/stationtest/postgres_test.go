package stationtest

import (
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/pgtest"
)

// The tests of every package that has a catalog run once more, with each catalog in a schema of one server.
func TestTheSuitePassesOnPostgreSQL(t *testing.T) {
	server, suite := pgtest.Start(t), []string{}
	listed := Must(exec.CommandContext(t.Context(), "go", "list", "-f", "{{.ImportPath}} {{.TestImports}} {{.XTestImports}}", "../../...").Output())
	for line := range strings.Lines(string(listed)) {
		name, imports, _ := strings.Cut(line, " ")
		uses := func(helper string) bool { return strings.Contains(imports, "/"+helper) }
		if !strings.HasSuffix(name, "/stationtest") && (uses("stationtest") || uses("officetest") || uses("pgtest")) {
			suite = append(suite, name)
		}
	}
	command := exec.CommandContext(t.Context(), "go", append([]string{"test", "-vet=off", "-count=1", "-timeout=25m", "-skip=OnAServer"}, suite...)...)
	command.Env = append(os.Environ(), server.Offer())
	output, err := command.CombinedOutput()
	catalogs := Must(strconv.Atoi(server.AsSuperuser(`SELECT count(*) FROM pg_tables WHERE tablename = 'captures'`)))
	if t.Logf("%d catalogs were on the server\n%s", catalogs, output); err != nil || catalogs <= len(suite) {
		t.Errorf("%v; the server logged\n%s", err, Must(os.ReadFile(server.Dir+"/log")))
	}
}
