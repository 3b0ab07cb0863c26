package expression

import (
	"go/ast"
	"go/constant"
	"go/types"
	"reflect"
	"regexp"
	"strconv"

	"dockpry/prober/program"
	"dockpry/prober/symbols"
	"dockpry/prober/term"
)

// Delve takes these for the processor's registers.
var register = regexp.MustCompile(`^_*(?:R(?:[A-D]X|[SD]I|[SBI]P|\d+)|XMM\d+|[XV]\d+|SP|PC)$`)

func (s Scope) lookUp(name string) (symbols.Place, bool) {
	for _, local := range s.Locals {
		if local.Name == name && !local.IsShadowed {
			return local.Place, true
		}
	}
	return s.Info.Global(s.Package + "." + name)
}

// named makes a constant an untyped one where its type says no more than that it is an integer.
func named(place symbols.Place) operand {
	if number, _ := place.Word(0, 8); place.Type.Name == "int" && number != nil && number.Op == term.OpConstant {
		return operand{constant: constant.MakeInt64(int64(number.Number))}
	}
	return operand{Place: place}
}

func (s Scope) identifier(name string) operand {
	if place, ok := s.lookUp(name); ok {
		return named(place)
	}
	switch {
	case name == "nil":
		return operand{}
	case name == "true" || name == "false":
		return operand{constant: constant.MakeBool(name == "true")}
	case register.MatchString(name) || s.isFunction(s.Package+"."+name):
		return unsupported("it names %s, which is no variable", name)
	}
	return fail("could not find symbol value for %s", name)
}

func (s Scope) isFunction(name string) bool { return len(s.Info.Program.Named(name)) > 0 }

// packagesOf gives the import paths that the left of a dot may mean: a package's name, or its path in quotes.
func (s Scope) packagesOf(node ast.Expr) []string {
	if literal, ok := isString(node); ok {
		path, _ := strconv.Unquote(literal.Value)
		return []string{path}
	}
	if name, ok := node.(*ast.Ident); ok {
		if _, isVariable := s.lookUp(name.Name); !isVariable {
			return s.Info.Packages(name.Name)
		}
	}
	return nil
}

func (s Scope) selector(node *ast.SelectorExpr) operand {
	packages, source := s.packagesOf(node.X), types.ExprString(node)
	if packages == nil {
		return s.field(s.compile(node.X), node.Sel.Name)
	}
	if of, ok := s.Info.TypeNamed("*runtime.g"); ok && source == "runtime.curg" {
		return calculated(of, term.Register(program.G))
	}
	var paths []string
	for _, path := range packages {
		if _, ok := s.Info.Global(path + "." + node.Sel.Name); ok {
			paths = append(paths, path)
		}
	}
	switch {
	case len(paths) > 1:
		return fail("%s could be in any of %q; write one in quotes, as in %q.%s", source, paths, paths[0], node.Sel.Name)
	case len(paths) == 1:
		place, _ := s.Info.Global(paths[0] + "." + node.Sel.Name)
		return named(place)
	case packages[0] == "runtime" || packages[0] == "delve" || s.isFunction(source):
		return unsupported("it names %s, which is no variable", source)
	}
	return fail("could not find symbol value for %s", source)
}

// typeOf reads the types that an assertion or a conversion mostly names.
func (s Scope) typeOf(node ast.Expr) (*symbols.Type, bool) {
	prefix := ""
	if pointer, ok := ast.Unparen(node).(*ast.StarExpr); ok {
		prefix, node = "*", pointer.X
	}
	names := []string{s.Package + "." + types.ExprString(node), types.ExprString(node)}
	if selector, ok := node.(*ast.SelectorExpr); ok {
		for _, path := range s.packagesOf(selector.X) {
			names = append(names, path+"."+selector.Sel.Name)
		}
	}
	for _, name := range names {
		if found, ok := s.Info.TypeNamed(prefix + name); ok {
			return found, true
		}
	}
	return nil, false
}

func (s Scope) call(node *ast.CallExpr) operand {
	name := types.ExprString(node.Fun)
	if len(node.Args) != 1 {
		return unsupported("it calls %s", name)
	}
	if name == "len" || name == "cap" {
		return length(s.compile(node.Args[0]), name == "cap")
	}
	to, isType := s.typeOf(node.Fun)
	if !isType {
		return unsupported("it calls %s", name)
	}
	value := s.compile(node.Args[0])
	switch {
	case to.IsInteger() && value.Type != nil && value.Type.IsInteger():
		return calculated(to, number(value, value.Type))
	case to.IsInteger() && value.constant != nil:
		return calculated(to, number(value, to))
	case to.Kind == reflect.String && value.kind() == reflect.String,
		to.Kind == reflect.String && value.kind() == reflect.Slice && value.Type.Element().Kind == reflect.Uint8:
		return operand{Place: value.Part(0, to)}
	}
	return unsupported("it converts %s to %s", value.source, name)
}
