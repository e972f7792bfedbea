package phicheck

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/types/typeutil"
)

// A taint knows which of a package's values were read out of PHI. It ignores
// the order of statements: what a variable holds once, it holds always.
type taint struct {
	pkg       *types.Package
	info      *types.Info
	phi, text search
	// places lists, for each variable that was given PHI, the fields that got it. Nil stands for all.
	places map[*types.Var][]types.Object
	grew   bool
}

// isPHI reports whether e is of a PHI type, or was read out of one.
func (t *taint) isPHI(e ast.Expr) bool { return t.phi.in(t.info.TypeOf(e)) || t.revealed(e) }

// hiddenIn reports whether e, put in a value of type holder, is PHI that the type no longer shows.
func (t *taint) hiddenIn(holder types.Type, e ast.Expr) bool {
	return t.revealed(e) || t.phi.in(t.info.TypeOf(e)) && !t.phi.in(holder)
}

// revealed reports whether e holds PHI that its type does not declare.
func (t *taint) revealed(e ast.Expr) bool {
	kind := t.info.TypeOf(e)
	if kind == nil || isOpaque(kind) || t.info.Types[e].Value != nil {
		return false
	}
	switch e := ast.Unparen(e).(type) {
	case *ast.Ident:
		variable, _ := t.info.ObjectOf(e).(*types.Var)
		return t.holds(variable)
	case *ast.SelectorExpr:
		return t.revealedField(e)
	case *ast.CallExpr:
		return t.revealedResult(e, 0, kind)
	case *ast.FuncLit:
		return t.returnsRevealed(kind.(*types.Signature))
	case *ast.CompositeLit:
		return slices.ContainsFunc(e.Elts, func(element ast.Expr) bool {
			if pair, ok := element.(*ast.KeyValueExpr); ok {
				return t.hiddenIn(kind, pair.Key) || t.hiddenIn(kind, pair.Value)
			}
			return t.hiddenIn(kind, element)
		})
	case *ast.BinaryExpr:
		return (isText(kind) || isNumber(kind)) && (t.isPHI(e.X) || t.isPHI(e.Y))
	case *ast.IndexExpr:
		return t.revealedElement(e.X, kind)
	case *ast.SliceExpr:
		return t.hiddenIn(kind, e.X)
	case *ast.TypeAssertExpr:
		return t.hiddenIn(kind, e.X)
	case *ast.StarExpr:
		return t.revealed(e.X)
	case *ast.UnaryExpr:
		return e.Op != token.NOT && t.revealed(e.X)
	}
	return false
}

// exposes reports whether every part of e is PHI. A type that merely holds a
// marked one has said which part is, so its other fields are not.
func (t *taint) exposes(e ast.Expr) bool {
	kind := t.info.TypeOf(e)
	return kind != nil && isMarked(kind) || t.revealed(e)
}

func (t *taint) revealedElement(container ast.Expr, element types.Type) bool {
	return (t.text.in(element) || isCharacter(element)) && t.exposes(container)
}

func (t *taint) revealedField(e *ast.SelectorExpr) bool {
	selection := t.info.Selections[e]
	if selection == nil {
		return false
	}
	if selection.Kind() == types.MethodVal {
		return t.isPHI(e.X) && t.text.in(selection.Type().(*types.Signature).Results())
	}
	if name, ok := ast.Unparen(e.X).(*ast.Ident); ok && !isMarked(selection.Recv()) {
		variable, _ := t.info.ObjectOf(name).(*types.Var)
		fields := t.places[variable]
		return slices.Contains(fields, selection.Obj()) || slices.Contains(fields, nil) && t.text.in(selection.Type())
	}
	return t.text.in(selection.Type()) && t.exposes(e.X)
}

// revealedResult assumes that a function given PHI returns it, wherever the result's type has room.
func (t *taint) revealedResult(call *ast.CallExpr, index int, result types.Type) bool {
	if t.info.Types[call.Fun].IsType() {
		return t.hiddenIn(result, call.Args[0])
	}
	callee := typeutil.Callee(t.info, call)
	if function, ok := callee.(*types.Func); ok {
		if results := function.Origin().Signature().Results(); index < results.Len() && t.holds(results.At(index)) {
			return true
		}
	}
	// A date of birth or a record number is no safer for having been parsed.
	parses := isNumber(result) && (packageOf(callee) == "strconv" || packageOf(callee) == "time")
	if !parses && !t.text.in(result) || within(packageOf(callee), sdkPath) {
		return false
	}
	return slices.ContainsFunc(t.inputsOf(call), func(input ast.Expr) bool { return t.hiddenIn(result, input) })
}

func (t *taint) holds(variable *types.Var) bool { return len(t.places[variable]) > 0 }

func (t *taint) returnsRevealed(signature *types.Signature) bool {
	return slices.ContainsFunc(slices.Collect(signature.Results().Variables()), t.holds)
}

// inputsOf returns a call's arguments, with its receiver or the variable that is called.
func (t *taint) inputsOf(call *ast.CallExpr) []ast.Expr {
	first := ast.Unparen(call.Fun)
	if method, ok := first.(*ast.SelectorExpr); ok {
		if selection := t.info.Selections[method]; selection != nil && selection.Kind() == types.MethodVal {
			first = method.X
		}
	}
	return append([]ast.Expr{first}, call.Args...)
}
