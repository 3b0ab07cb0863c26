package expression

import (
	"encoding/binary"
	"go/constant"
	"go/token"
	"math"
	"reflect"

	"dockpry/prober/symbols"
	"dockpry/prober/term"
)

var zero, one = term.Constant(0), term.Constant(1)

func truth(value operand) *term.Term {
	switch {
	case value.kind() == reflect.Bool:
		return term.Binary(term.NotEqual, value.word(0, 1), zero)
	case value.constant == nil || value.constant.Kind() != constant.Bool:
		fail("%s is neither true nor false", value.source)
	case constant.BoolVal(value.constant):
		return one
	}
	return zero
}

// number gives an integer in 64 bits. A constant must fit the type.
func number(value operand, of *symbols.Type) *term.Term {
	if value.Type != nil {
		return value.word(0, of.Size).Narrowed(of.Size, of.IsSigned())
	}
	if value.isNil() || constant.ToInt(value.constant).Kind() != constant.Int {
		fail("%s is not an integer", value.source)
	}
	bits, fits := constant.Uint64Val(constant.ToInt(value.constant))
	if of.IsSigned() {
		signed, isExact := constant.Int64Val(constant.ToInt(value.constant))
		bits, fits = uint64(signed), isExact
	}
	if !fits || term.Constant(bits).Narrowed(of.Size, of.IsSigned()).Number != bits {
		fail("%s does not fit in %s", value.source, of.Short())
	}
	return term.Constant(bits)
}

func isNumeric(value constant.Value) bool {
	return value != nil && (value.Kind() == constant.Int || value.Kind() == constant.Float)
}

func unary(op token.Token, value operand) operand {
	switch {
	case op == token.NOT:
		return calculated(boolean, truth(value).Not())
	case (op == token.SUB || op == token.ADD) && isNumeric(value.constant):
		return operand{constant: constant.UnaryOp(op, value.constant, 0)}
	case op == token.SUB && value.Type != nil && value.Type.IsInteger():
		return calculated(value.Type, term.Binary(term.Subtract, zero, number(value, value.Type)))
	case op == token.XOR && value.Type != nil && value.Type.IsInteger():
		return calculated(value.Type, term.Binary(term.Xor, number(value, value.Type), term.Constant(math.MaxUint64)))
	}
	return unsupported("it has %s%s", op, value.source)
}

func (s Scope) binary(op token.Token, a, b operand) operand {
	switch op {
	case token.LAND:
		return calculated(boolean, term.Choice(truth(a), truth(b), zero))
	case token.LOR:
		return calculated(boolean, term.Choice(truth(a), one, truth(b)))
	case token.EQL:
		return calculated(boolean, s.equal(a, b))
	case token.NEQ:
		return calculated(boolean, s.equal(a, b).Not())
	case token.LSS:
		return calculated(boolean, less(a, b, false))
	case token.LEQ:
		return calculated(boolean, less(a, b, true))
	case token.GTR:
		return calculated(boolean, less(b, a, false))
	case token.GEQ:
		return calculated(boolean, less(b, a, true))
	}
	return arithmetic(op, a, b)
}

// common is the type in which two operands meet.
func common(a, b operand) *symbols.Type {
	switch {
	case a.Type == nil && b.Type == nil:
		return integer
	case a.Type == nil:
		return b.Type
	case b.Type != nil && (a.Type.Kind != b.Type.Kind || a.Type.Size != b.Type.Size):
		unsupported("%s and %s are of different types", a.source, b.source)
	}
	return a.Type
}

var operations = map[token.Token][2]term.Op{
	token.ADD: {term.Add, term.Add}, token.SUB: {term.Subtract, term.Subtract}, token.MUL: {term.Multiply, term.Multiply},
	token.QUO: {term.Divide, term.SignedDivide}, token.REM: {term.Remainder, term.SignedRemainder},
	token.AND: {term.And, term.And}, token.OR: {term.Or, term.Or}, token.XOR: {term.Xor, term.Xor},
	token.SHL: {term.ShiftLeft, term.ShiftLeft}, token.SHR: {term.ShiftRight, term.SignedShiftRight},
}

func arithmetic(op token.Token, a, b operand) operand {
	isShift, divides := op == token.SHL || op == token.SHR, op == token.QUO || op == token.REM
	of := common(a, b)
	both, isKnown := operations[op]
	isWhole := func(value operand) bool {
		return value.Type != nil || value.constant != nil && value.constant.Kind() == constant.Int
	}
	if !isKnown || !of.IsInteger() || !isWhole(a) || !isWhole(b) {
		return unsupported("it has %s %s %s, which is not arithmetic on integers", a.source, op, b.source)
	}
	right := number(b, of)
	switch {
	case isShift && (right.Op != term.OpConstant || right.Number > 63):
		return unsupported("it shifts by %s", b.source)
	case divides && right.Op == term.OpConstant && right.Number == 0:
		return fail("it divides by zero")
	case a.constant != nil && isShift:
		return operand{constant: constant.Shift(a.constant, op, uint(right.Number))}
	case a.constant != nil && b.constant != nil && op == token.QUO:
		return operand{constant: constant.BinaryOp(a.constant, token.QUO_ASSIGN, b.constant)}
	case a.constant != nil && b.constant != nil:
		return operand{constant: constant.BinaryOp(a.constant, op, b.constant)}
	case divides && right.Op != term.OpConstant:
		right = term.Choice(right, right, term.Failure(b.source+" is 0, and can't be divided by"))
	}
	operation := both[0]
	if of.IsSigned() {
		operation = both[1]
	}
	return calculated(of, term.Binary(operation, number(a, of), right))
}

func less(a, b operand, orEqual bool) *term.Term {
	of := common(a, b)
	compare := func(op term.Op, x, y *term.Term) *term.Term {
		if orEqual {
			return term.Binary(op, y, x).Not()
		}
		return term.Binary(op, x, y)
	}
	switch {
	case of.IsFloat():
		return compareFloats(a, b, of, func(x, y *term.Term) *term.Term { return compare(term.SignedLess, x, y) })
	case of.IsSigned():
		return compare(term.SignedLess, number(a, of), number(b, of))
	case !of.IsInteger():
		unsupported("it orders %s and %s, which are not numbers", a.source, b.source)
	}
	return compare(term.Less, number(a, of), number(b, of))
}

// compareFloats has only integers to work with. Floats order as their magnitudes do, when those are given their sign.
func compareFloats(a, b operand, of *symbols.Type, compare func(x, y *term.Term) *term.Term) *term.Term {
	bitsOf := func(number float64) uint64 {
		if of.Size == 4 {
			return uint64(math.Float32bits(float32(number)))
		}
		return math.Float64bits(number)
	}
	ordered := func(value operand) (key, isNumber *term.Term) {
		var bits *term.Term
		if value.Type != nil {
			bits = value.word(0, of.Size)
		} else if isNumeric(value.constant) {
			number, _ := constant.Float64Val(value.constant)
			bits = term.Constant(bitsOf(number))
		} else {
			fail("%s is not a number", value.source)
		}
		magnitude := term.Binary(term.And, bits, term.Constant(1<<(8*of.Size-1)-1))
		isNegative := term.Binary(term.ShiftRight, bits, term.Constant(uint64(8*of.Size-1)))
		return term.Choice(isNegative, term.Binary(term.Subtract, zero, magnitude), magnitude),
			term.Binary(term.Less, magnitude, term.Constant(bitsOf(math.Inf(1))+1))
	}
	x, isNumberX := ordered(a)
	y, isNumberY := ordered(b)
	return term.Choice(term.Binary(term.And, isNumberX, isNumberY), compare(x, y), zero)
}

func (s Scope) equal(a, b operand) *term.Term {
	if a.Type == nil && b.Type != nil {
		a, b = b, a
	}
	same := func(x, y *term.Term) *term.Term { return term.Binary(term.Equal, x, y) }
	switch of := common(a, b); {
	case b.isNil() && (isOneWordReference(of) || of.Kind == reflect.Slice || of.Kind == reflect.Interface):
		return a.word(0, 8).Not()
	case of.Kind == reflect.Bool:
		return same(truth(a), truth(b))
	case of.IsInteger():
		return same(number(a, of), number(b, of))
	case of.IsFloat():
		return compareFloats(a, b, of, same)
	case of.Kind == reflect.String:
		return s.equalStrings(a, b)
	case b.Type != nil && (of.Kind == reflect.Pointer || of.Kind == reflect.Chan):
		return same(a.word(0, 8), b.word(0, 8))
	case b.Type != nil && of.Kind == reflect.Interface && a.Type.Name == b.Type.Name && (s.holdsPointer(a) || s.holdsPointer(b)):
		return term.Choice(same(a.word(8, 8), b.word(8, 8)), same(typeWord(a), typeWord(b)), zero)
	}
	unsupported("it compares %s with %s", a.source, b.source)
	return nil
}

func typeWord(box operand) *term.Term {
	first := box.word(0, 8)
	if !box.Type.HasMethods() {
		return first
	}
	return term.Choice(first, term.Load(first.Plus(8), 8, box.source+" can't be read"), zero)
}

// holdsPointer recognises a package variable such as io.EOF, which is equal only to its own address.
func (s Scope) holdsPointer(box operand) bool {
	first, err := box.word(0, 8).Evaluate(s.Info.Program)
	if err != nil {
		return false
	}
	of, _ := s.Info.Dynamic(box.Type, first)
	return of != nil && of.Kind == reflect.Pointer
}

func (s Scope) equalStrings(a, b operand) *term.Term {
	const longest = 512
	var text []byte
	switch {
	case b.constant != nil && b.constant.Kind() == constant.String:
		text = []byte(constant.StringVal(b.constant))
	case b.Type == nil:
		fail("%s is not a string", b.source)
	case s.IsNow:
		text = s.Info.Program.Read(s.now(b.word(0, 8)), int(min(s.now(b.word(8, 8)), longest+1)))
	default:
		unsupported("it compares two strings, of which neither is a literal")
	}
	if len(text) > longest {
		unsupported("it compares with a string of over %d bytes", longest)
	}
	result := one
	for at := (len(text) - 1) &^ 7; at >= 0; at -= 8 {
		var word [8]byte
		size := copy(word[:], text[at:])
		part := term.Load(a.word(0, 8).Plus(int64(at)), int64(size), a.source+" can't be read")
		result = term.Choice(term.Binary(term.Equal, part, term.Constant(binary.LittleEndian.Uint64(word[:]))), result, zero)
	}
	return term.Choice(term.Binary(term.Equal, a.word(8, 8), term.Constant(uint64(len(text)))), result, zero)
}
