package main

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
)

func TestRemovingATokenLeavesTheRestOfTheFileAsItWas(t *testing.T) {
	const (
		head   = "# Room 2\n[http]\nlisten = '127.0.0.1:8480'\n"
		first  = "\n[[http.accounts]]\nname = 'nurse 1'\n# until March\nrole = 'operator'\n"
		second = "\n  [[ http.accounts ]] # the camera\n  name = \"dermatoscope\"\n  role = 'camera'\n"
		tail   = "\n# The zones.\n[zones]\nwindow = '2m'"
	)
	path := filepath.Join(t.TempDir(), "edge.toml")
	for _, lineEnd := range []string{"\n", "\r\n"} {
		saved := func(text string) string { return "\uFEFF" + strings.ReplaceAll(text, "\n", lineEnd) }
		for name, want := range map[string]string{"nurse 1": head + second + tail, "dermatoscope": head + first + tail} {
			Must(0, os.WriteFile(path, []byte(saved(head+first+second+tail)), 0o600))
			if err := removeAccount(path, name); err != nil || string(Must(os.ReadFile(path))) != saved(want) {
				t.Errorf("without %s: %v\n%q", name, err, Must(os.ReadFile(path)))
			}
		}
	}
	const inline = "http.accounts = [{name = 'a'}]"
	Must(0, os.WriteFile(path, []byte(inline), 0o600))
	if unknown, listed := removeAccount(path, "b"), removeAccount(path, "a"); !errors.Is(unknown, errNoAccount) || !errors.Is(listed, errRemove) || string(Must(os.ReadFile(path))) != inline {
		t.Errorf("unknown: %v; in an inline list: %v", unknown, listed)
	}
}
