// Package compat holds the programs to what earlier releases promised, as compat/ records it.
package compat

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"go/types"
	"net/http"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	. "github.com/ringfence/ringfence/e2e/internal/harness"
	"github.com/ringfence/ringfence/internal/platform/pki"
	. "github.com/ringfence/ringfence/internal/testing/must"
	"github.com/ringfence/ringfence/internal/testing/testenv"
	"github.com/ringfence/ringfence/internal/wire"
)

const (
	compat = Root + "compat/"
	module = "github.com/ringfence/ringfence/"
)

var recordNew = flag.Bool("record", false, "add what is new to the lists in compat/")

// holdTo fails if a recorded promise has gone, or if one is not recorded. Recording never removes a line.
func holdTo(t *testing.T, name string, promises []string) {
	t.Helper()
	text, _ := os.ReadFile(compat + name)
	recorded := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	all := slices.Compact(slices.Sorted(slices.Values(slices.Concat(recorded, promises))))
	slices.Sort(promises)
	for _, line := range all {
		_, kept := slices.BinarySearch(promises, line)
		if _, known := slices.BinarySearch(recorded, line); !kept {
			t.Errorf("a release has promised %s", line)
		} else if !known && !*recordNew {
			t.Errorf("run this test with -record, to promise %s", line)
		}
	}
	if *recordNew {
		Must(0, os.WriteFile(compat+name, []byte(strings.Join(all, "\n")+"\n"), 0o600))
	}
}

func TestCompatibleCommands(t *testing.T) {
	t.Parallel()
	var promises []string
	for command, flags := range CommandsOf(t, Installed(t)) {
		for _, flag := range flags {
			promises = append(promises, strings.TrimSuffix(command+" "+flag, " --help"))
		}
	}
	holdTo(t, "commands.txt", promises)
}

// No program can name an internal package, so renaming one breaks nothing. The list keeps the name that was recorded.
var recordedAs = map[string]string{"checkup": "findings", "objectstore": "stores", "ring2doc": "record"}

func recordedName(home *types.Package) string { return cmp.Or(recordedAs[home.Name()], home.Name()) }

// A surface lists what a program can name or reach: exported declarations, and the members of each type that they use.
type surface struct {
	lines []string
	seen  map[types.Type]bool
}

func (s *surface) add(name string, t types.Type, note string) {
	s.lines = append(s.lines, strings.TrimSpace(name+" "+s.spell(t)+" "+note))
	// Its fields are listed one by one, so that it can get more.
	if fields, ok := t.(*types.Struct); ok {
		for i := range fields.NumFields() {
			if field := fields.Field(i); field.Exported() {
				s.add(name+"."+field.Name(), field.Type(), fields.Tag(i))
			}
		}
	}
}

// spell leaves out the names of parameters, which no caller can depend on.
func (s *surface) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Struct:
		return "struct"
	case *types.Signature:
		return "func" + s.spell(t.Params()) + map[bool]string{true: "..."}[t.Variadic()] + s.spell(t.Results())
	case *types.Tuple:
		var each []string
		for variable := range t.Variables() {
			each = append(each, s.spell(variable.Type()))
		}
		return "(" + strings.Join(each, ", ") + ")"
	case *types.Interface:
		var each []string
		for method := range t.Methods() {
			each = append(each, method.Name()+" "+s.spell(method.Type()))
		}
		return "interface{" + strings.Join(each, "; ") + "}"
	case *types.Named:
		s.members(t.Origin())
	case interface{ Elem() types.Type }:
		s.spell(t.Elem())
	}
	return types.TypeString(t, recordedName)
}

func (s *surface) members(t *types.Named) {
	if home := t.Obj().Pkg(); home == nil || !strings.HasPrefix(home.Path(), module) || s.seen[t] {
		return
	}
	s.seen[t] = true
	name := recordedName(t.Obj().Pkg()) + "." + t.Obj().Name()
	s.add(name, t.Underlying(), "")
	for method := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if method.Obj().Exported() {
			s.add(name+"."+method.Obj().Name(), method.Type(), "")
		}
	}
}

// The tags of the fields are in it, so this holds the settings' keys too.
func TestCompatibleGoNamesAndSettings(t *testing.T) {
	testenv.Slow(t)
	t.Parallel()
	var public []string
	for _, found := range Must(packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedFiles}, module+"...")) {
		if found.Name != "main" && len(found.GoFiles) > 0 && !strings.Contains(found.PkgPath, "/internal/") {
			public = append(public, found.PkgPath)
		}
	}
	s := surface{seen: map[types.Type]bool{}}
	for _, found := range Must(packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes}, public...)) {
		for _, name := range found.Types.Scope().Names() {
			if object := found.Types.Scope().Lookup(name); object.Exported() {
				s.add(strings.TrimPrefix(found.PkgPath, module)+":"+name, object.Type(), "")
			}
		}
	}
	holdTo(t, "go.txt", s.lines)
}

type schema struct {
	Ref        string `json:"$ref"`
	Type       any
	Items      *schema
	Properties map[string]*schema
	Required   []string
	Enum       []any
}

type contents struct {
	Content map[string]struct{ Schema *schema }
}

func TestCompatibleRoutes(t *testing.T) {
	t.Parallel()
	c := NewClinic(t)
	station, admin := c.Start(pki.RoleWorkstation), c.As(t, wire.RoleAdmin)
	AwaitStatus(station, admin, wire.Status{})
	var described struct {
		Paths map[string]map[string]struct {
			Parameters []struct {
				Name, In string
				Required bool
			}
			RequestBody contents
			Responses   map[string]contents
		}
		Components struct{ Schemas map[string]*schema }
	}
	Must(0, json.Unmarshal(Must(admin.Do(t.Context(), http.MethodGet, "/v1/openapi.json", nil)), &described))
	var promises []string
	var walk func(at string, s *schema, sent bool, inside []string)
	walk = func(at string, s *schema, sent bool, inside []string) {
		if s == nil || slices.Contains(inside, s.Ref) {
			return
		}
		if s.Ref != "" {
			walk(at, described.Components.Schemas[path.Base(s.Ref)], sent, append(inside, s.Ref))
			return
		}
		// What a request must have is one line, so that asking for more breaks it.
		if promises = append(promises, fmt.Sprint(at, " ", s.Type)); sent && s.Properties != nil {
			promises = append(promises, fmt.Sprint(at, " needs ", slices.Sorted(slices.Values(s.Required))))
		}
		for _, value := range s.Enum {
			if sent {
				promises = append(promises, fmt.Sprint(at, " takes ", value))
			}
		}
		walk(at+"[]", s.Items, sent, inside)
		for name, field := range s.Properties {
			walk(at+"."+name, field, sent, inside)
		}
	}
	for route, methods := range described.Paths {
		for method, operation := range methods {
			at := strings.ToUpper(method) + " " + route
			for _, parameter := range operation.Parameters {
				if parameter.In != "path" {
					promises = append(promises, fmt.Sprint(at, " ", parameter.In, " ", parameter.Name, " required=", parameter.Required))
				}
			}
			walk(at+" <", operation.RequestBody.Content["application/json"].Schema, true, nil)
			for status, answer := range operation.Responses {
				if strings.HasPrefix(status, "2") {
					promises = append(promises, at+" "+status)
					walk(at+" >", answer.Content["application/json"].Schema, false, nil)
				}
			}
		}
	}
	holdTo(t, "routes.txt", promises)
}
