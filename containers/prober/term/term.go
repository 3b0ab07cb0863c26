// Package term holds calculations on 64-bit words of a process. One is either compiled for the kernel to run at a
// probe, or worked out here from the memory as it is now.
package term

import (
	"encoding/binary"
	"errors"

	"dockpry/prober/program"
)

// Op is what a term does.
type Op int

// Comparisons give 1 or 0. Those that begin with Signed take their operands as signed.
const (
	OpConstant Op = iota
	OpRegister
	OpStored
	OpLoad
	OpChoice
	OpFailure
	Add
	Subtract
	Multiply
	Divide
	Remainder
	SignedDivide
	SignedRemainder
	And
	Or
	Xor
	ShiftLeft
	ShiftRight
	SignedShiftRight
	Equal
	NotEqual
	Less
	SignedLess
)

// Term is one calculation.
type Term struct {
	Op Op
	// Number is the constant, the register, the place in the record, or the bytes to load.
	Number uint64
	// Reason says why it failed, if it does.
	Reason  string
	A, B, C *Term
}

// Constant is a number.
func Constant(number uint64) *Term { return &Term{Op: OpConstant, Number: number} }

// Register is one of the thread's at the probe, by its number in DWARF.
func Register(number int) *Term { return &Term{Op: OpRegister, Number: uint64(number)} }

// Stored is a word that the probe has already put in its record.
func Stored(offset int) *Term { return &Term{Op: OpStored, Number: uint64(offset)} }

// Load reads up to 8 bytes of memory.
func Load(address *Term, size int64, reason string) *Term {
	return &Term{Op: OpLoad, A: address, Number: uint64(size), Reason: reason}
}

// Choice works out only the side that it takes.
func Choice(condition, then, otherwise *Term) *Term {
	return &Term{Op: OpChoice, A: condition, B: then, C: otherwise}
}

// Failure ends the whole calculation.
func Failure(reason string) *Term { return &Term{Op: OpFailure, Reason: reason} }

// Binary applies one of the operations from Add on.
func Binary(op Op, a, b *Term) *Term {
	if a.Op == OpConstant && b.Op == OpConstant {
		return Constant(apply(op, a.Number, b.Number))
	}
	return &Term{Op: op, A: a, B: b}
}

// Plus adds an offset.
func (t *Term) Plus(offset int64) *Term {
	if offset == 0 {
		return t
	}
	return Binary(Add, t, Constant(uint64(offset)))
}

// Not turns 0 into 1, and all else into 0.
func (t *Term) Not() *Term { return Binary(Equal, t, Constant(0)) }

// Narrowed keeps so many bytes, and fills the rest with zeros or with the sign.
func (t *Term) Narrowed(size int64, isSigned bool) *Term {
	if size >= 8 {
		return t
	}
	shift, back := Constant(uint64(64-8*size)), ShiftRight
	if isSigned {
		back = SignedShiftRight
	}
	return Binary(back, Binary(ShiftLeft, t, shift), shift)
}

// Evaluate works a term out from memory alone.
func (t *Term) Evaluate(memory program.Memory) (uint64, error) {
	switch t.Op {
	case OpConstant:
		return t.Number, nil
	case OpRegister, OpStored:
		return 0, errors.New("it has a value only at a line")
	case OpFailure:
		return 0, errors.New(t.Reason)
	}
	a, err := t.A.Evaluate(memory)
	switch {
	case err != nil:
		return 0, err
	case t.Op == OpLoad:
		var word [8]byte
		if copy(word[:], memory.Read(a, int(t.Number))) < int(t.Number) {
			return 0, errors.New(t.Reason)
		}
		return binary.LittleEndian.Uint64(word[:]), nil
	case t.Op == OpChoice && a != 0:
		return t.B.Evaluate(memory)
	case t.Op == OpChoice:
		return t.C.Evaluate(memory)
	}
	b, err := t.B.Evaluate(memory)
	return apply(t.Op, a, b), err
}

// apply does as the kernel does, also with a divisor of 0 and a shift of 64 or more.
func apply(op Op, a, b uint64) uint64 {
	switch {
	case b == 0 && (op == Divide || op == SignedDivide):
		return 0
	case b == 0 && (op == Remainder || op == SignedRemainder):
		return a
	}
	switch op {
	case Add:
		return a + b
	case Subtract:
		return a - b
	case Multiply:
		return a * b
	case Divide:
		return a / b
	case Remainder:
		return a % b
	case SignedDivide:
		return uint64(int64(a) / int64(b))
	case SignedRemainder:
		return uint64(int64(a) % int64(b))
	case And:
		return a & b
	case Or:
		return a | b
	case Xor:
		return a ^ b
	case ShiftLeft:
		return a << (b % 64)
	case ShiftRight:
		return a >> (b % 64)
	case SignedShiftRight:
		return uint64(int64(a) >> (b % 64))
	}
	if op == Equal && a == b || op == NotEqual && a != b || op == Less && a < b || op == SignedLess && int64(a) < int64(b) {
		return 1
	}
	return 0
}
