package main

import (
	"errors"
	"go/ast"
	"go/parser"
	"reflect"
	"strings"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
	"github.com/go-delve/delve/pkg/proc"
)

// Generic code treats every pointer as one to a byte, and has the real type in a dictionary. Where that
// is gone, or Delve does not use it, Delve shows the first byte of what is pointed at.

const ofGenericType = "<unreadable: of a generic type>"

var errGenericType = errors.New("of a generic type")

func isPointerShape(of godwarf.Type) bool {
	return of != nil && strings.HasPrefix(of.Common().Name, "go.shape.*uint8")
}

func isGenericPointer(variable *proc.Variable) bool {
	return variable.Kind == reflect.Pointer && isPointerShape(variable.DwarfType)
}

// markGenericEntries is for such pointers in a map, which Delve has already followed.
func markGenericEntries(variable *proc.Variable) {
	of, isMap := variable.RealType.(*godwarf.MapType)
	if !isMap {
		return
	}
	for index := range variable.Children {
		entry := &variable.Children[index]
		if isPointerShape([]godwarf.Type{of.KeyType, of.ElemType}[index%2]) && entry.Kind != reflect.Pointer && entry.Addr != 0 {
			entry.Unreadable = errGenericType
		}
	}
}

// followsGenericPointer reports whether an expression is `*p` for such a pointer, or `m[key]` for a map of them.
func followsGenericPointer(expression string, evaluate func(string) *proc.Variable) bool {
	parsed, _ := parser.ParseExpr(expression)
	part := func(node ast.Node) *proc.Variable { return evaluate(expression[node.Pos()-1 : node.End()-1]) }
	switch outer := ast.Unparen(parsed).(type) {
	case *ast.StarExpr:
		pointer := part(outer.X)
		return pointer != nil && isGenericPointer(pointer)
	case *ast.IndexExpr:
		if indexed := part(outer.X); indexed != nil {
			of, isMap := indexed.RealType.(*godwarf.MapType)
			return isMap && isPointerShape(of.ElemType)
		}
	}
	return false
}
