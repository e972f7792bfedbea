// Package manual runs the manual's commands, and follows its links.
package manual

import (
	"encoding/json"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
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

func TestEachRolesPageRunsAsWritten(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "curl")
	dir, programs := t.TempDir(), Installed(t)
	demo, site := ServeDemo(t, dir)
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
		if Start(t, "sh", env, "-eux", "-c", script, role, t.TempDir()).WantExit(0); len(blocks) == 0 {
			t.Errorf("the page of the %s has no commands", role)
		}
	}
	demo.Stop()
}

func TestTheManualNamesOnlyCommandsAndFlagsThatThereAre(t *testing.T) {
	t.Parallel()
	commands := CommandsOf(t, Installed(t))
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
	t.Parallel()
	pages := manual()
	var tests strings.Builder
	for depth := range 5 {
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

func TestEveryPageIsCheckedAndInTheIndex(t *testing.T) {
	t.Parallel()
	pages := manual()
	Must(0, fs.WalkDir(os.DirFS("../../docs"), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") && path != "README.md" {
			if pages["../../docs/"+path] == "" {
				t.Errorf("the manual's tests do not read docs/%s", path)
			}
			if !strings.Contains(pages["../../docs/README.md"], "]("+path+")") {
				t.Errorf("the index does not link to docs/%s", path)
			}
		}
		return err
	}))
}

// That each named test exists is checked with the manual's links.
func TestEachControlHasATestOrDoesNotApply(t *testing.T) {
	_, table, _ := strings.Cut(manual()["../../docs/reference/controls.md"], "|---|\n")
	for row := range strings.SplitSeq(strings.TrimSpace(table), "\n") {
		if strings.Contains(row, "`Test") == strings.Contains(row, "| Does not apply: ") {
			t.Errorf("this row needs either a test or a reason: %s", row)
		}
	}
}
