package phicheck

import (
	"go/ast"
	"go/constant"
	"go/types"
	"path"
	"regexp"
	"slices"
)

const (
	ownLogger      = "another logger can write anything; use policy/safelog"
	directOutput   = "output goes round the logger; use policy/safelog, or the command's OutOrStdout"
	bareGoroutine  = "an uncaught panic here would print its value; start goroutines with internal/platform/task"
	noErrorLog     = "net/http would log peers and panics itself; use an http.Server with ErrorLog from safelog's Library.Std"
	noClientLogger = "Temporal's SDK would log by itself; connect with flow.Dial"
	madeCode       = "a code made at run time can carry captured text; choose among constants"
	unpermittedPut = "a write to a store needs a permit; use a policy.Destination"
)

var bannedNames = map[string]string{
	"print": directOutput, "println": directOutput,
	"fmt.Print": directOutput, "fmt.Printf": directOutput, "fmt.Println": directOutput,
	"os.Stdout": directOutput, "os.Stderr": directOutput, "os.NewFile": directOutput,
	"syscall.Stdout": directOutput, "syscall.Stderr": directOutput,
	"golang.org/x/sys/unix.Stdout": directOutput, "golang.org/x/sys/unix.Stderr": directOutput,
	"runtime/debug.PrintStack": directOutput,

	"net/http.ListenAndServe": noErrorLog, "net/http.ListenAndServeTLS": noErrorLog,
	"net/http.Serve": noErrorLog, "net/http.ServeTLS": noErrorLog,

	"(*sync.WaitGroup).Go":                      bareGoroutine,
	"(*golang.org/x/sync/errgroup.Group).Go":    bareGoroutine,
	"(*golang.org/x/sync/errgroup.Group).TryGo": bareGoroutine,
}

// homes names the trees that do, for everyone else, what a rule forbids.
var homes = map[string][]string{
	ownLogger:      {safelogPath},
	bareGoroutine:  {taskPath},
	unpermittedPut: {ringsPath, policyPath},
}

var outputDevice = regexp.MustCompile(`^/(dev/(stdout|stderr|tty|console|log|kmsg)|(dev|proc/[^/]+)/fd/[12])$`)

// checkBypass reports a way round the logger or the gates.
func (c *checker) checkBypass(node ast.Node) {
	message := c.bypassBy(node)
	if message != "" && !slices.ContainsFunc(homes[message], func(tree string) bool { return within(c.Pkg.Path(), tree) }) {
		c.report(node, message)
	}
}

func (c *checker) bypassBy(node ast.Node) string {
	switch node := node.(type) {
	case *ast.ImportSpec:
		imported := c.TypesInfo.PkgNameOf(node).Imported().Path()
		if within(imported, "log") || within(imported, "go.uber.org/zap") {
			return ownLogger
		}
	case *ast.GoStmt:
		return bareGoroutine
	case *ast.Ident:
		return bypassByName(c.TypesInfo.Uses[node])
	case *ast.BasicLit, *ast.BinaryExpr:
		value := c.TypesInfo.Types[node.(ast.Expr)].Value
		if value != nil && value.Kind() == constant.String && outputDevice.MatchString(path.Clean(constant.StringVal(value))) {
			return directOutput
		}
	case *ast.CompositeLit:
		return c.missingLogger(pointee(c.TypesInfo.TypeOf(node)), node.Elts)
	case *ast.ValueSpec:
		if len(node.Values) == 0 {
			return c.missingLogger(c.TypesInfo.TypeOf(node.Type), nil)
		}
	case *ast.CallExpr:
		return c.bypassByCall(node)
	}
	return ""
}

// bypassByName judges a mention and not a call, since a function can be passed on.
func bypassByName(object types.Object) string {
	if method, ok := object.(*types.Func); ok && (method.Name() == "Put" || method.Name() == "Rewrite") {
		parameters := method.Signature().Params()
		if parameters.Len() >= 3 && typeName(parameters.At(1).Type()) == ringsPath+".Ref" {
			return unpermittedPut
		}
	}
	return bannedNames[nameOf(object)]
}

func (c *checker) bypassByCall(call *ast.CallExpr) string {
	if len(call.Args) != 1 {
		return ""
	}
	function, argument := c.TypesInfo.Types[call.Fun], c.TypesInfo.Types[call.Args[0]]
	switch {
	case function.IsBuiltin() && argument.IsType():
		return c.missingLogger(argument.Type, nil)
	case function.IsType() && typeName(function.Type) == ringsPath+".Code" &&
		argument.Value == nil && !types.Identical(argument.Type, function.Type):
		return madeCode
	}
	return ""
}

// missingLogger judges a new value of type kind, whose fields are given.
func (c *checker) missingLogger(kind types.Type, fields []ast.Expr) string {
	switch typeName(kind) {
	case "net/http.Server":
		if log := fieldValue(fields, "ErrorLog"); log == nil || c.TypesInfo.Types[log].IsNil() {
			return noErrorLog
		}
	case sdkPath + "/internal.ClientOptions":
		ours := newSearch(func(part types.Type) bool { return typeName(pointee(part)) == safelogPath+".Library" })
		if !ours.in(c.TypesInfo.TypeOf(fieldValue(fields, "Logger"))) {
			return noClientLogger
		}
	}
	return ""
}

func fieldValue(fields []ast.Expr, name string) ast.Expr {
	for _, field := range fields {
		if pair, ok := field.(*ast.KeyValueExpr); ok && types.ExprString(pair.Key) == name {
			return pair.Value
		}
	}
	return nil
}
