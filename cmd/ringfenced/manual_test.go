package main

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

// manual maps each page's path to its text.
func manual() map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"README.md", "hardware/README.md", "docs/*.md", "docs/*/*.md"} {
		for _, path := range Must(filepath.Glob("../../" + pattern)) {
			pages[path] = string(Must(os.ReadFile(path)))
		}
	}
	return pages
}

var shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")

// installed returns a folder with the three programs.
func installed(t *testing.T) string {
	dir := t.TempDir()
	for name, path := range map[string]string{"ringfence": build(t, "ringfence"), "ringfence-edge": build(t, "ringfence-edge"), "ringfenced": Must(os.Executable())} {
		Must(0, os.Symlink(path, filepath.Join(dir, name)))
	}
	return dir
}

// commandsOf maps every command of the programs, such as "ringfence audit verify", to its flags.
func commandsOf(t *testing.T, dir string) map[string][]string {
	commands := map[string][]string{}
	listed, flag := regexp.MustCompile(`(?m)^  ([a-z-]+)  *[A-Z]`), regexp.MustCompile(`(?m)^ +(?:-\w, )?(--[a-z0-9-]+)`)
	for queue := []string{"ringfence", "ringfence-edge", "ringfenced"}; len(queue) > 0; queue = queue[1:] {
		words := strings.Fields(queue[0])
		command := exec.CommandContext(t.Context(), filepath.Join(dir, words[0]), append(words[1:], "--help")...)
		command.Env = []string{asProgram + "=1"}
		help := string(Must(command.Output()))
		for _, found := range flag.FindAllStringSubmatch(help, -1) {
			commands[queue[0]] = append(commands[queue[0]], found[1])
		}
		_, list, _ := strings.Cut(help, "Available Commands:")
		for _, found := range listed.FindAllStringSubmatch(list, -1) {
			if found[1] != "help" && found[1] != "completion" {
				queue = append(queue, queue[0]+" "+found[1])
			}
		}
	}
	return commands
}

func TestEachRolesPageRunsAsWritten(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	dir, programs := t.TempDir(), installed(t)
	demo, site := serveDemo(t, dir)
	var public struct {
		Catalog string `json:"catalog_url"`
		Key     string `json:"release_key"`
	}
	Must(0, json.Unmarshal(Must(os.ReadFile(filepath.Join(dir, "demo.json"))), &public))
	env := []string{
		"PATH=" + programs + ":" + os.Getenv("PATH"), "NO_PROXY=*", "no_proxy=*", "RINGFENCE_URL=" + site.URL, "RINGFENCE_CA_FILE=" + site.CAFile,
		"RINGFENCE_TOKEN=" + site.Tokens[wire.RoleAdmin], "AUDIT_KEY=" + site.AuditKey, "CATALOG=" + public.Catalog, "RELEASE_KEY=" + public.Key,
	}
	for _, role := range []string{"technician", "clinician", "researcher", "privacy-officer", "operator"} {
		script := `cd "$1"` + "\n"
		blocks := shellBlock.FindAllStringSubmatch(manual()["../../docs/guides/"+role+".md"], -1)
		for _, block := range blocks {
			script += block[1]
		}
		if start(t, "sh", env, "-eux", "-c", script, role, t.TempDir()).wantExit(0); len(blocks) == 0 {
			t.Errorf("the page of the %s has no commands", role)
		}
	}
	demo.stop()
}

func TestTheManualNamesOnlyCommandsAndFlagsThatThereAre(t *testing.T) {
	t.Parallel()
	commands := commandsOf(t, installed(t))
	call := regexp.MustCompile("(?m)(?:^|[`(] ?|\\| |u ringfence )(ringfence(?:d|-edge)?(?: [a-z][a-z-]*\\b)+)([^`|#\n]*)")
	for path, page := range manual() {
		for _, found := range call.FindAllStringSubmatch(page, -1) {
			words := strings.Fields(found[1])
			for commands[strings.Join(words, " ")] == nil {
				words = words[:len(words)-1]
			}
			flags := commands[strings.Join(words, " ")]
			if len(words) == 1 && !strings.HasPrefix(found[1], "ringfence statement") && found[1]+found[2] != "ringfence release v1" {
				t.Errorf("%s: there is no command %s", path, found[1])
			}
			for _, flag := range regexp.MustCompile(` --[a-z0-9-]+`).FindAllString(found[2], -1) {
				if !slices.Contains(flags, flag[1:]) {
					t.Errorf("%s: %s has no flag%s", path, found[1], flag)
				}
			}
		}
	}
}

func TestTheManualsLinksAndTestNamesLeadSomewhere(t *testing.T) {
	pages := manual()
	var tests strings.Builder
	for depth := range 4 {
		for _, path := range Must(filepath.Glob("../../" + strings.Repeat("*/", depth+1) + "*_test.go")) {
			tests.Write(Must(os.ReadFile(path)))
		}
	}
	anchors := func(page string) (names []string) {
		for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(page, -1) {
			names = append(names, strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-"))
		}
		return names
	}
	for path, page := range pages {
		for _, link := range regexp.MustCompile(`\]\(([^:)#]*)#?([^:)]*)\)`).FindAllStringSubmatch(page, -1) {
			target := path
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil || link[2] != "" && !slices.Contains(anchors(pages[target]), link[2]) {
				t.Errorf("%s: %s leads nowhere", path, link[0])
			}
		}
		for _, name := range regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(page, -1) {
			if !strings.Contains(tests.String(), "func "+name[1]+"(") {
				t.Errorf("%s: there is no %s", path, name[1])
			}
		}
	}
}
