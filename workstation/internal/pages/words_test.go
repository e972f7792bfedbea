package pages

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ringfence/ringfence/internal/audit"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/rings"
)

// sources parses the product's Go files under these folders of the module, by their paths in it.
func sources(folders ...string) map[string]*ast.File {
	const root = "../../../"
	parsed := map[string]*ast.File{}
	for _, folder := range folders {
		Must(0, filepath.WalkDir(root+folder, func(path string, _ fs.DirEntry, err error) error {
			if err == nil && strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") && !strings.Contains(path, "test/") {
				parsed[strings.TrimPrefix(path, root)], err = parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
			}
			return err
		}))
	}
	return parsed
}

func lastName(e ast.Expr) string {
	switch e := e.(type) {
	case *ast.Ident:
		return e.Name
	case *ast.SelectorExpr:
		return e.Sel.Name
	}
	return ""
}

// subtypesIn finds the constants that are given for a parameter, a variable or a field named subtype.
func subtypesIn(parsed map[string]*ast.File) map[string]bool {
	constants, places := map[string][]string{}, map[string]int{}
	for path, file := range parsed {
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.ValueSpec:
				for i, value := range node.Values {
					if text, is := value.(*ast.BasicLit); is && lastName(node.Type) == "Code" {
						constants[node.Names[i].Name] = append(constants[node.Names[i].Name], text.Value)
					}
				}
			case *ast.FuncDecl:
				var names []*ast.Ident
				for _, field := range node.Type.Params.List {
					names = append(names, field.Names...)
				}
				if at := slices.IndexFunc(names, func(name *ast.Ident) bool { return name.Name == "subtype" }); at >= 0 {
					places[filepath.Dir(path)+node.Name.Name] = at
					if node.Name.IsExported() {
						places[node.Name.Name] = at
					}
				}
			}
		}
	}
	found := map[string]bool{}
	add := func(e ast.Expr) {
		if conversion, is := e.(*ast.CallExpr); is && lastName(conversion.Fun) == "Code" {
			e = conversion.Args[0]
		}
		texts := constants[lastName(e)]
		if text, is := e.(*ast.BasicLit); is {
			texts = []string{text.Value}
		}
		for _, text := range texts {
			if code, _ := strconv.Unquote(text); rings.Code(code).Valid() {
				found[code] = true
			}
		}
	}
	for name := range constants {
		if regexp.MustCompile(`^([eE]vent|Gate|Method|factor|[sS]ubtype)[A-Z]`).MatchString(name) {
			add(ast.NewIdent(name))
		}
	}
	for path, file := range parsed {
		for node := range ast.Preorder(file) {
			switch node := node.(type) {
			case *ast.CallExpr:
				for _, name := range []string{filepath.Dir(path) + lastName(node.Fun), lastName(node.Fun)} {
					if at, takes := places[name]; takes && at < len(node.Args) {
						add(node.Args[at])
					}
				}
			case *ast.ValueSpec:
				if strings.HasSuffix(node.Names[0].Name, "Subtypes") && len(node.Values) > 0 {
					for inner := range ast.Preorder(node.Values[0]) {
						if pair, is := inner.(*ast.KeyValueExpr); is {
							add(pair.Value)
						}
					}
				}
			case *ast.AssignStmt:
				for i, value := range node.Rhs {
					if strings.EqualFold(lastName(node.Lhs[i]), "subtype") {
						add(value)
					}
				}
			}
		}
	}
	return found
}

func TestEveryAuditEventHasASentence(t *testing.T) {
	script := string(Must(files.ReadFile("web/screens/audit-words.js")))
	wanted := subtypesIn(sources("workstation", "edge", "cloud", "policy", "internal/audit", "internal/wire"))
	if len(wanted) < 100 || !wanted["case_access"] || !wanted["retention_dry_run"] || !wanted["zone_stream"] {
		t.Fatalf("the search of the source found only %v", wanted)
	}
	for _, kind := range audit.Types {
		wanted[string(kind)] = true
	}
	for _, code := range slices.Sorted(maps.Keys(wanted)) {
		if !regexp.MustCompile(`\b` + code + `: \["[^"]+", "[^"]+"\]`).MatchString(script) {
			t.Errorf("audit-words.js has no sentence for %s", code)
		}
	}
}

var commandFlag = regexp.MustCompile(`(^|[\s'(])--[a-z]`)

func TestNoScriptMentionsACommandLineFlag(t *testing.T) {
	Must(0, fs.WalkDir(files, "web", func(path string, _ fs.DirEntry, err error) error {
		if !strings.HasSuffix(path, ".js") && !strings.HasSuffix(path, ".html") {
			return err
		}
		for line := range strings.Lines(string(Must(files.ReadFile(path)))) {
			if commandFlag.MatchString(strings.NewReplacer("var(--", "", ")--[a-z]", "").Replace(line)) {
				t.Errorf("%s: %s", path, line)
			}
		}
		return err
	}))
}

// The workstation's texts reach pages as refusals, as reasons and as the API's reference.
func TestNoTextOfTheWorkstationMentionsACommandLineFlag(t *testing.T) {
	// These speak to an operator's terminal. A page that meets one words it anew, in steps.js.
	forOperators := regexp.MustCompile(`/(backup|database|census|journal)/|gate/explain.go`)
	for path, file := range sources("workstation/internal", "cloud", "internal/wire") {
		for node := range ast.Preorder(file) {
			if text, is := node.(*ast.BasicLit); is && commandFlag.MatchString(text.Value) && !forOperators.MatchString(path) {
				t.Errorf("%s: %s", path, text.Value)
			}
		}
	}
}
