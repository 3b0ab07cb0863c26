// Package expression turns the Go expressions that only read into places and terms. docs/go.md lists what it takes.
package expression

import (
	"errors"
	"fmt"
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"reflect"

	"dockpry/prober/symbols"
	"dockpry/prober/term"
)

// Scope is where an expression's names are looked up.
type Scope struct {
	Info *symbols.Info
	// Package is an import path.
	Package string
	Locals  []symbols.Variable
	// IsNow means that the expression is for this moment, so what is in memory may decide how it is read.
	IsNow bool
}

// Unsupported is an expression that may be right, but needs a debugger. Any other error is one there too.
type Unsupported string

func (u Unsupported) Error() string { return string(u) }

// Syntax is an expression that isn't Go.
type Syntax string

func (s Syntax) Error() string { return string(s) }

// operand is a value with a type, or else an untyped constant, or nil.
type operand struct {
	symbols.Place
	constant constant.Value
	source   string
}

func (o operand) isNil() bool { return o.Type == nil && o.constant == nil }

// abort ends the compiling of an expression.
type abort struct{ error }

func fail(format string, args ...any) operand { panic(abort{fmt.Errorf(format, args...)}) }

func unsupported(format string, args ...any) operand {
	panic(abort{Unsupported(fmt.Sprintf(format, args...))})
}

var (
	boolean = symbols.Basic(reflect.Bool, 1)
	integer = symbols.Basic(reflect.Int, 8)
)

// Value finds the place of an expression's value. For an untyped constant it gives the text instead.
func (s Scope) Value(text string) (place symbols.Place, literal string, err error) {
	err = s.with(text, func(result operand) {
		switch {
		case result.isNil():
			literal = "nil"
		case result.constant != nil && result.constant.Kind() == constant.Float:
			literal = result.constant.String()
		case result.constant != nil:
			literal = result.constant.ExactString()
		}
		place = result.Place
	})
	return place, literal, err
}

// Condition compiles an expression that must be true or false.
func (s Scope) Condition(text string) (condition *term.Term, err error) {
	err = s.with(text, func(result operand) { condition = truth(result) })
	return condition, err
}

func (s Scope) with(text string, use func(operand)) (err error) {
	// An operand may be worked out twice, so a term can double with each level of nesting.
	const deepest = 24
	tree, err := parser.ParseExpr(text)
	if err != nil {
		return Syntax(err.Error())
	}
	if depthOf(tree) > deepest {
		return Unsupported("it is nested too deeply")
	}
	defer func() {
		if cause := recover(); cause != nil {
			aborted, ok := cause.(abort)
			if !ok {
				panic(cause)
			}
			err = aborted.error
		}
	}()
	use(s.compile(tree))
	return nil
}

func depthOf(tree ast.Node) (deepest int) {
	depth := 0
	ast.Inspect(tree, func(node ast.Node) bool {
		if node == nil {
			depth--
		} else {
			depth++
		}
		deepest = max(deepest, depth)
		return true
	})
	return deepest
}

func (s Scope) compile(node ast.Expr) operand {
	result := s.compileBare(node)
	result.source = types.ExprString(node)
	return result
}

func (s Scope) compileBare(node ast.Expr) operand {
	switch node := node.(type) {
	case *ast.ParenExpr:
		return s.compile(node.X)
	case *ast.BasicLit:
		literal := constant.MakeFromLiteral(node.Value, node.Kind, 0)
		if literal.Kind() == constant.Unknown || literal.Kind() == constant.Complex {
			return unsupported("it has the number %s", node.Value)
		}
		return operand{constant: literal}
	case *ast.Ident:
		return s.identifier(node.Name)
	case *ast.SelectorExpr:
		return s.selector(node)
	case *ast.StarExpr:
		return dereference(s.compile(node.X))
	case *ast.IndexExpr:
		return s.index(s.compile(node.X), s.compile(node.Index))
	case *ast.TypeAssertExpr:
		return s.assertion(s.compile(node.X), node.Type)
	case *ast.CallExpr:
		return s.call(node)
	case *ast.UnaryExpr:
		return unary(node.Op, s.compile(node.X))
	case *ast.BinaryExpr:
		return s.binary(node.Op, s.compile(node.X), s.compile(node.Y))
	}
	return unsupported("it has %s", types.ExprString(node))
}

func calculated(of *symbols.Type, value *term.Term) operand {
	return operand{Place: symbols.Calculated(of, value)}
}

// word gives some of an operand's bytes.
func (o operand) word(offset, size int64) *term.Term {
	value, missing := o.Word(offset, size)
	if missing == symbols.InVectorRegister {
		unsupported("%s is %s", o.source, missing)
	} else if value == nil {
		fail("%s is %s here", o.source, missing)
	}
	return value
}

// kind is Invalid for an untyped constant and for nil.
func (o operand) kind() reflect.Kind {
	if o.Type == nil {
		return reflect.Invalid
	}
	return o.Type.Kind
}

func (s Scope) now(value *term.Term) uint64 {
	number, err := value.Evaluate(s.Info.Program)
	if err != nil {
		panic(abort{err})
	}
	return number
}

// IsUnsupported tells the errors for which a debugger should be asked.
func IsUnsupported(err error) bool {
	var unsupported Unsupported
	return errors.As(err, &unsupported)
}

func isString(node ast.Expr) (*ast.BasicLit, bool) {
	literal, ok := node.(*ast.BasicLit)
	return literal, ok && literal.Kind == token.STRING
}
