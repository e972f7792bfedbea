package phicheck

import (
	"go/types"
	"slices"
)

var errorInterface = types.Universe.Lookup("error").Type().Underlying().(*types.Interface)

// opaqueTypes cannot show text, whatever they were made from.
var opaqueTypes = []string{
	"error", "context.Context", "time.Duration", sdkPath + "/internal.Context",
	ringsPath + ".ID", ringsPath + ".Code", ringsPath + ".Ring", faultPath + ".Error",
	safelogPath + ".Field", safelogPath + ".Logger", safelogPath + ".Library",
}

func packageOf(object types.Object) string {
	if object == nil || object.Pkg() == nil {
		return ""
	}
	return object.Pkg().Path()
}

// nameOf returns "path.Name", "(path.Type).Method" or a predeclared name, and "" for a field or a local.
func nameOf(object types.Object) string {
	if function, ok := object.(*types.Func); ok {
		return function.FullName()
	}
	switch {
	case object == nil:
		return ""
	case object.Pkg() == nil:
		return object.Name()
	case object.Parent() == object.Pkg().Scope():
		return object.Pkg().Path() + "." + object.Name()
	}
	return ""
}

func typeName(t types.Type) string {
	if named, ok := types.Unalias(t).(*types.Named); ok {
		return nameOf(named.Obj())
	}
	return ""
}

func pointee(t types.Type) types.Type {
	if pointer, ok := types.Unalias(t).(*types.Pointer); ok {
		return pointer.Elem()
	}
	return t
}

func isOpaque(t types.Type) bool { return slices.Contains(opaqueTypes, typeName(pointee(t))) }

// isMarked reports whether t, or a pointer to it, has the method of phi.Marker.
func isMarked(t types.Type) bool {
	found, _, _ := types.LookupFieldOrMethod(t, true, nil, "IsPHI")
	_, isMethod := found.(*types.Func)
	return isMethod
}

// isText reports whether a value of type t can itself spell an identifier.
func isText(t types.Type) bool {
	switch u := t.Underlying().(type) {
	case *types.Basic:
		return u.Info()&types.IsString != 0
	case *types.Slice:
		return isCharacter(u.Elem())
	case *types.Array:
		return isCharacter(u.Elem())
	case *types.Interface, *types.Signature:
		return true
	}
	return typeName(t) == "time.Time"
}

func isCharacter(t types.Type) bool {
	return types.Identical(t, types.Typ[types.Byte]) || types.Identical(t, types.Typ[types.Rune])
}

func isNumber(t types.Type) bool {
	basic, ok := t.Underlying().(*types.Basic)
	return ok && basic.Info()&types.IsNumeric != 0 && !isOpaque(t)
}

// A search finds types that match, at any depth, and remembers its answers.
type search struct {
	matches func(types.Type) bool
	answers map[types.Type]bool
}

func newSearch(matches func(types.Type) bool) search { return search{matches, map[types.Type]bool{}} }

func (s search) in(t types.Type) bool {
	answer, known := s.answers[t]
	if !known {
		answer = s.descend(t, map[types.Type]bool{})
		s.answers[t] = answer
	}
	return answer
}

func (s search) descend(t types.Type, seen map[types.Type]bool) bool {
	if t == nil || seen[t] {
		return false
	}
	seen[t] = true
	if s.matches(t) {
		return true
	}
	return !isOpaque(t) && slices.ContainsFunc(partsOf(t), func(part types.Type) bool { return s.descend(part, seen) })
}

func partsOf(t types.Type) []types.Type {
	var parts []types.Type
	if named, ok := types.Unalias(t).(*types.Named); ok {
		// An iterator or an atomic pointer shows what it holds only here.
		parts = slices.Collect(named.TypeArgs().Types())
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		for field := range u.Fields() {
			parts = append(parts, field.Type())
		}
	case *types.Tuple:
		for variable := range u.Variables() {
			parts = append(parts, variable.Type())
		}
	case *types.Map:
		parts = append(parts, u.Key(), u.Elem())
	case interface{ Elem() types.Type }:
		parts = append(parts, u.Elem())
	}
	return parts
}
