package phicheck

import (
	"go/ast"
	"go/types"
	"strings"

	"golang.org/x/tools/go/types/typeutil"
)

const (
	inLog       = "PHI in a log call; log an id or a code"
	inError     = "PHI in an error; give a code and a constant sentence"
	inPanic     = "PHI in a panic; return an error with a code"
	inTemporal  = "PHI given to Temporal, whose history keeps it; pass an id"
	inSignature = "PHI among the parameters or results of a function that Temporal calls; pass an id"
)

// checkLeak reports PHI on its way into a log, an error, a panic or Temporal.
func (c *checker) checkLeak(node ast.Node) {
	switch node := node.(type) {
	case *ast.CallExpr:
		c.checkArguments(node)
	case *ast.CompositeLit:
		if types.Implements(types.NewPointer(pointee(c.TypesInfo.TypeOf(node))), errorInterface) && c.taint.isPHI(node) {
			c.report(node, inError)
		}
	}
}

func (c *checker) checkArguments(call *ast.CallExpr) {
	callee := typeutil.Callee(c.TypesInfo, call)
	message := leakThrough(callee)
	if message == "" {
		return
	}
	for i, argument := range call.Args {
		kind := c.TypesInfo.TypeOf(argument)
		signature, isFunction := kind.Underlying().(*types.Signature)
		switch {
		case message == inTemporal && isFunction:
			if c.passesPHI(c.declaredSignature(argument, signature)) {
				c.report(argument, inSignature)
			}
		case message == inTemporal && i == 0 && strings.HasPrefix(callee.Name(), "RegisterActivity"):
			// Each exported method becomes an activity; the value itself stays here.
			for method := range types.NewMethodSet(kind).Methods() {
				if method.Obj().Exported() && c.passesPHI(method.Obj().Type().(*types.Signature)) {
					c.report(argument, inSignature+": "+method.Obj().Name())
				}
			}
		case c.taint.isPHI(argument):
			c.report(argument, message)
		}
	}
}

// leakThrough says what is wrong with giving PHI to callee, or returns "". All
// of Temporal's SDK counts, so that a new way to reach a history is covered too.
func leakThrough(callee types.Object) string {
	if _, isVariable := callee.(*types.Var); isVariable {
		return ""
	}
	switch path, name := packageOf(callee), nameOf(callee); {
	case path == safelogPath:
		return inLog
	case path == faultPath, name == "errors.New", name == "fmt.Errorf":
		return inError
	case name == "panic":
		return inPanic
	case within(path, sdkPath):
		return inTemporal
	}
	return ""
}

// declaredSignature prefers the declaration's own, whose results the taint knows.
func (c *checker) declaredSignature(function ast.Expr, otherwise *types.Signature) *types.Signature {
	if declared := typeutil.StaticCallee(c.TypesInfo, &ast.CallExpr{Fun: function}); declared != nil &&
		declared.Signature().TypeParams() == nil && declared.Signature().RecvTypeParams() == nil {
		return declared.Signature()
	}
	return otherwise
}

func (c *checker) passesPHI(signature *types.Signature) bool {
	return c.taint.returnsRevealed(signature) || c.taint.phi.in(signature.Params()) || c.taint.phi.in(signature.Results())
}
