package hardware_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

// standIn plays every program that would change the machine. Files beside it are the machine's state.
const standIn = `#!/bin/sh
cd "${0%/*}"
case "${0##*/} $*" in
"cryptsetup isLuks"*) [ -e formatted ] ;;
"cryptsetup luksDump"*) [ ! -e enrolled ] || echo "  0: systemd-tpm2" ;;
"systemd-cryptenroll --tpm2-device=list") [ -e libraries ] ;;
"systemd-cryptenroll "*) echo once >>enrolled ;;
"ringfence-edge volume create"*) : >formatted; exit 1 ;; # the TPM fails, after the format
esac
`

func TestProvisioningEnrolsTheTPMOnALaterRun(t *testing.T) {
	dir := t.TempDir()
	at := func(name string) string { return filepath.Join(dir, name) }
	for _, program := range strings.Fields("cryptsetup systemd-cryptenroll ringfence-edge systemctl swapoff install runuser") {
		Must(0, os.WriteFile(at(program), []byte(standIn), 0o700))
	}
	for _, program := range []string{"realpath", "grep"} {
		Must(0, os.Symlink(Must(exec.LookPath(program)), at(program)))
	}
	here := strings.NewReplacer("/dev/tpmrm0", dir, "/etc/default", dir, "/etc/", dir+"/", "/srv/", dir+"/")
	Must(0, os.WriteFile(at("script"), []byte(here.Replace(string(Must(os.ReadFile("provision"))))), 0o600))
	provision := func() (string, error) {
		command := exec.CommandContext(t.Context(), "/bin/sh", at("script"), at("disk"), at("key"), "https://127.0.0.1", "token")
		command.Env = []string{"PATH=" + dir}
		said, err := command.CombinedOutput()
		return string(said), err
	}

	said, err := provision()
	if _, untouched := os.Stat(at("formatted")); err == nil || untouched == nil || !strings.Contains(said, "tpm2-tools") {
		t.Fatalf("without the libraries: %v, %q", err, said)
	}
	Must(0, os.WriteFile(at("libraries"), nil, 0o600))
	if _, err := provision(); err == nil {
		t.Fatal("a failed enrolment passed")
	}
	Must(provision())
	Must(provision())
	if enrolled, _ := os.ReadFile(at("enrolled")); string(enrolled) != "once\n" {
		t.Errorf("the TPM was enrolled %q", enrolled)
	}
}
