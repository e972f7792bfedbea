package cli

import (
	"errors"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/ringfence/ringfence/internal/platform/fault"
)

const identifier = "DOE^JANE"

func program() *cobra.Command {
	refusal := fault.New("refused", "it was refused", "ask again")
	root, group := &cobra.Command{Use: "tool"}, &cobra.Command{Use: "group"}
	for name, work := range map[string]func() error{
		"done":     func() error { return nil },
		"refuse":   func() error { return refusal.About("site.toml") },
		"misuse":   func() error { return Usage(fault.New("bad_k", "k is too small", "")) },
		"reported": func() error { return ErrReported },
		"foreign":  func() error { return errors.New(identifier) },
		"panic":    func() error { panic(identifier) },
	} {
		root.AddCommand(&cobra.Command{Use: name, Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error { return work() }})
	}
	role := &cobra.Command{Use: "role", RunE: func(*cobra.Command, []string) error { return nil }}
	SettingsFlag(role)
	group.AddCommand(role)
	root.AddCommand(group)
	return root
}

func TestExitCodesAndMessages(t *testing.T) {
	Version = "v1.2.3"
	t.Cleanup(func() { Version = "" })
	for _, c := range []struct {
		line           string
		status         int
		stdout, stderr string // what each must contain; "" means silence
	}{
		{"done", 0, "", ""},
		{"--version", 0, "tool version v1.2.3\n", ""},
		{"--help", 0, "Usage:", ""},
		{"group role --config site.toml", 0, "", ""},
		{"refuse", 1, "", "tool: it was refused: site.toml\ntool: hint: ask again\n"},
		{"reported", 1, "", ""},
		{"foreign", 1, "", "tool: <errors.errorString>\n"},
		{"panic", 1, "", "tool: internal error (panic at cli/cli_test.go:"},
		{"", 2, "", "tool: name a command\ntool: hint: run 'tool --help'\n"},
		{"nonsense", 2, "", `unknown command "nonsense"`},
		{"group", 2, "", "hint: run 'tool group --help'"},
		{"group nonsense", 2, "", `unknown command "nonsense"`},
		{"group role", 2, "", `"config" not set`},
		{"done --nonsense", 2, "", "unknown flag: --nonsense"},
		{"done extra", 2, "", "hint: run 'tool done --help'"},
		{"misuse", 2, "", "tool: k is too small\ntool: hint: run 'tool misuse --help'\n"},
	} {
		t.Run(c.line, func(t *testing.T) {
			var stdout, stderr strings.Builder
			root := program()
			root.SetArgs(strings.Fields(c.line))
			root.SetOut(&stdout)
			root.SetErr(&stderr)
			if status := run(t.Context(), root); status != c.status {
				t.Errorf("exit %d, want %d", status, c.status)
			}
			checkOutput(t, "stdout", stdout.String(), c.stdout)
			checkOutput(t, "stderr", stderr.String(), c.stderr)
		})
	}
}

func checkOutput(t *testing.T, stream, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) || want == "" && got != "" || strings.Contains(got, identifier) {
		t.Errorf("%s is %q, want %q", stream, got, want)
	}
}
