package phicheck

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/types/typeutil"
)

// traceTaint follows PHI through variables, parameters and results until it reaches no new one.
func traceTaint(pkg *types.Package, info *types.Info, files []*ast.File) *taint {
	t := &taint{
		pkg:    pkg,
		info:   info,
		phi:    newSearch(isMarked),
		text:   newSearch(func(kind types.Type) bool { return isText(kind) && !isOpaque(kind) }),
		places: map[*types.Var][]types.Object{},
		grew:   true,
	}
	for t.grew {
		t.grew = false
		for _, file := range files {
			ast.PreorderStack(file, nil, func(node ast.Node, outer []ast.Node) bool {
				t.spread(node, outer)
				return true
			})
		}
	}
	return t
}

func (t *taint) spread(node ast.Node, outer []ast.Node) {
	switch node := node.(type) {
	case *ast.AssignStmt:
		for i, target := range node.Lhs {
			if t.gives(node.Rhs, i, t.info.TypeOf(target)) {
				t.markPlace(target)
			}
		}
	case *ast.ValueSpec:
		for i, name := range node.Names {
			if t.gives(node.Values, i, t.info.TypeOf(name)) {
				t.markPlace(name)
			}
		}
	case *ast.ReturnStmt:
		t.spreadToAll(t.enclosingFunction(outer).Results(), node.Results)
	case *ast.RangeStmt:
		for _, target := range []ast.Expr{node.Key, node.Value} {
			if kind := t.info.TypeOf(target); kind != nil && t.revealedElement(node.X, kind) {
				t.markPlace(target)
			}
		}
	case *ast.SendStmt:
		if t.hiddenIn(t.info.TypeOf(node.Chan), node.Value) {
			t.markPlace(node.Chan)
		}
	case *ast.TypeSwitchStmt:
		t.spreadToCases(node)
	case *ast.CallExpr:
		t.spreadToParameters(node)
		t.spreadToOutputs(node)
	}
}

// gives reports whether the i-th of values hides PHI in a variable of type target.
func (t *taint) gives(values []ast.Expr, i int, target types.Type) bool {
	if target == nil || len(values) == 0 || isOpaque(target) {
		return false
	}
	if call, ok := ast.Unparen(values[0]).(*ast.CallExpr); ok {
		if results, ok := t.info.TypeOf(call).(*types.Tuple); ok {
			return i < results.Len() && t.revealedResult(call, i, results.At(i).Type())
		}
	}
	return i < len(values) && t.hiddenIn(target, values[i])
}

func (t *taint) spreadToAll(variables *types.Tuple, values []ast.Expr) {
	for i := range variables.Len() {
		if t.gives(values, i, variables.At(i).Type()) {
			t.mark(variables.At(i), nil)
		}
	}
}

func (t *taint) enclosingFunction(outer []ast.Node) *types.Signature {
	for _, node := range slices.Backward(outer) {
		if literal, ok := node.(*ast.FuncLit); ok {
			return t.info.TypeOf(literal).(*types.Signature)
		}
	}
	return t.info.TypeOf(outer[1].(*ast.FuncDecl).Name).(*types.Signature)
}

func (t *taint) spreadToCases(choice *ast.TypeSwitchStmt) {
	assignment, ok := choice.Assign.(*ast.AssignStmt)
	if !ok || !t.isPHI(ast.Unparen(assignment.Rhs[0]).(*ast.TypeAssertExpr).X) {
		return
	}
	for _, clause := range choice.Body.List {
		if variable, ok := t.info.Implicits[clause].(*types.Var); ok && t.text.in(variable.Type()) {
			t.mark(variable, nil)
		}
	}
}

// spreadToParameters follows PHI into the package's own functions.
func (t *taint) spreadToParameters(call *ast.CallExpr) {
	callee := typeutil.StaticCallee(t.info, call)
	if callee == nil || callee.Pkg() != t.pkg {
		return
	}
	parameters := callee.Origin().Signature().Params()
	for i, argument := range call.Args {
		parameter := parameters.At(min(i, parameters.Len()-1))
		if t.hiddenIn(parameter.Type(), argument) {
			t.mark(parameter, nil)
		}
	}
}

// spreadToOutputs covers calls that write through an argument: copy, Fprintf, Unmarshal, a builder's methods.
func (t *taint) spreadToOutputs(call *ast.CallExpr) {
	inputs := t.inputsOf(call)
	callee := typeutil.Callee(t.info, call)
	for i, output := range inputs {
		kind := t.info.TypeOf(output)
		if kind == nil || !t.text.in(kind) || within(packageOf(callee), sdkPath) {
			continue
		}
		address, _ := output.(*ast.UnaryExpr)
		name := typeName(pointee(kind))
		written := address != nil && address.Op == token.AND || name == "strings.Builder" || name == "bytes.Buffer" ||
			i == 1 && nameOf(callee) == "copy"
		if written && slices.ContainsFunc(inputs, func(input ast.Expr) bool { return input != output && t.hiddenIn(kind, input) }) {
			t.markPlace(output)
		}
	}
}

// markPlace marks the variable that target is a part of, and the field through which it is reached.
func (t *taint) markPlace(target ast.Expr) {
	var field types.Object
	for {
		switch e := ast.Unparen(target).(type) {
		case *ast.Ident:
			if variable, ok := t.info.ObjectOf(e).(*types.Var); ok {
				t.mark(variable, field)
			}
			return
		case *ast.SelectorExpr:
			target, field = e.X, t.info.ObjectOf(e.Sel)
		case *ast.IndexExpr:
			target, field = e.X, nil
		case *ast.SliceExpr:
			target = e.X
		case *ast.StarExpr:
			target = e.X
		case *ast.UnaryExpr:
			target = e.X
		default:
			return
		}
	}
}

func (t *taint) mark(variable *types.Var, field types.Object) {
	if !slices.Contains(t.places[variable], field) {
		t.places[variable] = append(t.places[variable], field)
		t.grew = true
	}
}
