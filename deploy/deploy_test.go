package deploy_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/setup/vaultpolicy"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/rings"
)

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	said, err := exec.CommandContext(t.Context(), testenv.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Errorf("%s %v: %v\n%s", program, args, err, said)
	}
	return string(said)
}

func TestTheAlertRulesFireWhenTheyShouldAndEachHasARunbookEntry(t *testing.T) {
	run(t, "promtool", "test", "rules", "prometheus/alerts_test.yml")
	runbook := string(Must(os.ReadFile("../docs/guides/operations.md")))
	for line := range strings.Lines(string(Must(os.ReadFile("prometheus/alerts.yml")))) {
		if _, name, found := strings.Cut(line, "- alert: "); found && !strings.Contains(runbook, "`"+strings.TrimSpace(name)+"`") {
			t.Errorf("the runbook lacks %s", name)
		}
	}
}

func TestTheScriptsPassShellcheck(t *testing.T) {
	run(t, "shellcheck", "packages/pack", "packages/postinst", "packages/prerm", "split-site", "../hardware/provision", "../.ci/run")
}

func TestTheUnitsAreValidAndHardened(t *testing.T) {
	for _, path := range Must(filepath.Glob("systemd/*.service")) {
		// The programs are not installed here.
		unit := filepath.Join(t.TempDir(), filepath.Base(path))
		text := strings.NewReplacer("/usr/bin/ringfenced", "/bin/true", "/usr/bin/ringfence-edge", "/bin/true").Replace(string(Must(os.ReadFile(path))))
		Must(0, os.WriteFile(unit, []byte(text), 0o644))
		if said := run(t, "systemd-analyze", "verify", unit); strings.Contains(said, "ringfence") {
			t.Error(said)
		}
		if !strings.Contains(path, "volume") {
			run(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
		}
	}
}

func TestTheVaultPoliciesAreThoseThatTheCommandPrints(t *testing.T) {
	tenant := rings.NewID()
	for name, want := range map[string]string{"workstation": vaultpolicy.Workstation("transit", tenant), "cloud": vaultpolicy.Cloud("transit", tenant)} {
		_, rules, _ := strings.Cut(string(Must(os.ReadFile("vault/"+name+".hcl"))), "\n")
		if strings.ReplaceAll(rules, "TENANT", tenant.String()) != want {
			t.Errorf("vault/%s.hcl should have\n%s", name, strings.ReplaceAll(want, tenant.String(), "TENANT"))
		}
	}
}
