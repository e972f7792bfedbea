package deploy_test

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/platform/pki"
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

func TestMosquittoKeepsEachDeviceToItsOwnTopic(t *testing.T) {
	broker, publish := testenv.Program(t, "mosquitto"), testenv.Program(t, "mosquitto_pub")
	dir, address, authority, tenant := t.TempDir(), testenv.FreeAddress(t), Must(pki.NewAuthority()), rings.NewID()
	host, port, _ := net.SplitHostPort(address)
	write := func(name string, content []byte) string {
		Must(0, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	machine := func(role rings.Code, prefix string) (id, topic string, flags []string) {
		self := pki.Identity{Tenant: tenant, Role: role, ID: rings.NewID()}
		pair := Must(authority.Issue(self, host))
		return self.ID.String(), "ringfence/" + tenant.String() + "/devices/" + self.ID.String() + "/status", []string{
			"-h", host, "-p", port, "--cafile", write("ca.pem", authority.Certificate),
			"--cert", write(prefix+"cert.pem", pair.Certificate), "--key", write(prefix+"key.pem", pair.Key),
		}
	}
	station, _, asStation := machine(pki.RoleWorkstation, "")
	_, own, asDevice := machine(pki.RoleEdge, "a-")
	_, others, _ := machine(pki.RoleEdge, "b-")
	here := strings.NewReplacer("/etc/mosquitto/ringfence", dir, "listener 8883", "listener "+port+" "+host, "WORKSTATION_ID", station, "TENANT", tenant.String())
	write("acl", []byte(here.Replace(string(Must(os.ReadFile("mosquitto/acl"))))))
	// Without "user", a broker started by root could not read the keys.
	server := exec.CommandContext(t.Context(), broker, "-c", write("conf", []byte("user root\n"+here.Replace(string(Must(os.ReadFile("mosquitto/ringfence.conf")))))))
	Must(0, server.Start())
	t.Cleanup(func() { _ = server.Wait() })

	send := func(topic string) bool {
		said, err := exec.CommandContext(t.Context(), publish, slices.Concat(asDevice, []string{"-V", "5", "-q", "1", "-r", "-t", topic, "-m", "up"})...).CombinedOutput()
		return err == nil && !bytes.Contains(said, []byte("Not authorized"))
	}
	testenv.Eventually(t, "the broker takes a device's own status", func() bool { return send(own) })
	if send(others) {
		t.Error("a device wrote another's status")
	}
	if got := run(t, "mosquitto_sub", append(asStation, "-v", "-C", "1", "-W", "30", "-t", "ringfence/"+tenant.String()+"/devices/+/status")...); got != own+" up\n" {
		t.Errorf("the workstation read %q", got)
	}
}
