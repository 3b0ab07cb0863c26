package expression

import (
	"go/ast"
	"go/constant"
	"go/token"
	"go/types"
	"reflect"

	"dockpry/prober/symbols"
	"dockpry/prober/term"
	"dockpry/prober/value"
)

func at(of *symbols.Type, address *term.Term, fault string) operand {
	return operand{Place: symbols.Place{Type: of, Address: address, Fault: fault}}
}

func dereference(pointer operand) operand {
	if pointer.kind() != reflect.Pointer || pointer.Type.IsErased() {
		return unsupported("%s is not a pointer to a known type", pointer.source)
	}
	result := at(pointer.Type.Element(), pointer.word(0, 8), pointer.source+" is nil")
	result.source = pointer.source
	return result
}

// unboxed is an interface's value, given its type.
func unboxed(box operand, data *term.Term, of *symbols.Type, isDirect bool) operand {
	result := at(of, data, box.source+" is nil")
	if isDirect {
		result = calculated(of, data)
	}
	result.source = box.source
	return result
}

func (s Scope) assertion(box operand, node ast.Expr) operand {
	if node == nil || box.kind() != reflect.Interface {
		return unsupported("it asserts the type of %s", box.source)
	}
	of, ok := s.typeOf(node)
	if !ok || s.Info.RuntimeType(of) == 0 || of.Kind == reflect.Interface || of.Size == 8 && (of.Kind == reflect.Struct || of.Kind == reflect.Array) {
		return unsupported("it asserts the type %s", types.ExprString(node))
	}
	dynamic := box.word(0, 8)
	if box.Type.HasMethods() {
		dynamic = term.Load(dynamic.Plus(8), 8, box.source+" is nil")
	}
	isThat := term.Binary(term.Equal, dynamic, term.Constant(s.Info.RuntimeType(of)))
	data := term.Choice(isThat, box.word(8, 8), term.Failure(box.source+" is not a "+of.Short()))
	return unboxed(box, data, of, isOneWordReference(of))
}

func isOneWordReference(of *symbols.Type) bool {
	return of.Kind == reflect.Pointer || of.Kind == reflect.Map || of.Kind == reflect.Chan || of.Kind == reflect.Func || of.Kind == reflect.UnsafePointer
}

// opened goes through an interface and a pointer to what they hold.
func (s Scope) opened(value operand) operand {
	if value.kind() == reflect.Interface {
		if !s.IsNow {
			unsupported("%s is an interface; name its type, as in %s.(*T)", value.source, value.source)
		}
		of, isDirect := s.Info.Dynamic(value.Type, s.now(value.word(0, 8)))
		if of == nil {
			fail("%s is nil", value.source)
		}
		value = unboxed(value, value.word(8, 8), of, isDirect)
	}
	if value.kind() == reflect.Pointer {
		return dereference(value)
	}
	return value
}

// field looks at each depth of embedding in turn, as Go does.
func (s Scope) field(value operand, name string) operand {
	const deepest = 6
	holder := s.opened(value)
	if holder.kind() != reflect.Struct {
		return unsupported("%s is not a struct", value.source)
	}
	for level, depth := []operand{holder}, 0; depth < deepest; depth++ {
		var next []operand
		for _, outer := range level {
			if field, ok := outer.Type.Field(name); ok {
				return operand{Place: outer.Part(field.Offset, field.Type())}
			}
			next = append(next, embedded(outer)...)
		}
		level = next
	}
	return fail("%s has no field %s", value.source, name)
}

func embedded(outer operand) (structs []operand) {
	for _, field := range outer.Type.Fields {
		inner := operand{Place: outer.Part(field.Offset, field.Type()), source: outer.source + "." + field.Name}
		if address, _ := inner.Word(0, 8); field.IsEmbedded && inner.kind() == reflect.Pointer && address != nil && !inner.Type.IsErased() {
			inner = dereference(inner)
		}
		if field.IsEmbedded && inner.kind() == reflect.Struct {
			structs = append(structs, inner)
		}
	}
	return structs
}

func length(of operand, isCapacity bool) operand {
	var offset int64
	if isCapacity {
		offset = 8
	}
	switch kind := of.kind(); {
	case kind == reflect.Array:
		return operand{constant: constant.MakeInt64(of.Type.Count)}
	case kind == reflect.Slice || kind == reflect.String && !isCapacity:
		return calculated(integer, of.word(8+offset, 8))
	case kind == reflect.Chan || kind == reflect.Map && !isCapacity:
		// The runtime's header of each begins with these.
		header := of.word(0, 8)
		return calculated(integer, term.Choice(header, term.Load(header.Plus(offset), 8, of.source+" can't be read"), term.Constant(0)))
	}
	return unsupported("it takes the length of %s", of.source)
}

func (s Scope) index(list, index operand) operand {
	if list.kind() == reflect.Pointer || list.kind() == reflect.Interface {
		list = s.opened(list)
	}
	var start, count *term.Term
	element := symbols.Basic(reflect.Uint8, 1)
	switch list.kind() {
	case reflect.Map:
		return s.lookUpKey(list, index)
	case reflect.Array:
		element, start, count = list.Type.Element(), list.Address, term.Constant(uint64(list.Type.Count))
	case reflect.Slice:
		element = list.Type.Element()
		fallthrough
	case reflect.String:
		start, count = list.word(0, 8), list.word(8, 8)
	}
	of := integer
	if index.Type != nil {
		of = index.Type
	}
	if start == nil || !of.IsInteger() {
		return unsupported("it indexes %s by %s", list.source, index.source)
	}
	position := number(index, of)
	address := term.Binary(term.Add, start, term.Binary(term.Multiply, position, term.Constant(uint64(element.Size))))
	outside := term.Failure("index " + index.source + " is out of bounds of " + list.source)
	return at(element, term.Choice(term.Binary(term.Less, position, count), address, outside), list.source+" can't be read")
}

// lookUpKey goes through the entries, since the hash function is the app's code.
func (s Scope) lookUpKey(of, key operand) operand {
	const mostEntries = 200_000
	layout := value.LayoutOf(of.Type)
	if !s.IsNow || layout == nil {
		return unsupported("it looks up a key of the map %s", of.source)
	}
	address, looked := s.now(of.word(0, 8)), 0
	for stored, element := range layout.Entries(address, s.Info.Program) {
		if looked++; looked > mostEntries {
			fail("%s is not among the first %d keys of %s, and no more are searched", key.source, mostEntries, of.source)
		}
		candidate := at(layout.Key, term.Constant(stored), of.source+" has changed while it was read")
		candidate.source = "a key of " + of.source
		if s.now(truth(s.binary(token.EQL, candidate, key))) == 0 {
			continue
		}
		found := at(layout.Element, term.Constant(element), candidate.Fault)
		if layout.Element.Size != of.Type.Element().Size {
			return dereference(found)
		}
		return found
	}
	return fail("%s has no key %s", of.source, key.source)
}
