package kernel

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/cilium/ebpf/asm"

	"dockpry/prober/program"
	"dockpry/prober/term"
)

// Reasons numbers the ways in which a probe's terms can fail, from 1.
type Reasons struct {
	mu    sync.Mutex
	texts []string
}

func (r *Reasons) number(text string) int32 {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.texts, text) {
		r.texts = append(r.texts, text)
	}
	return int32(slices.Index(r.texts, text)) + 1
}

// Text gives back the reason of a number.
func (r *Reasons) Text(number uint64) string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if number == 0 || number > uint64(len(r.texts)) {
		return "it failed"
	}
	return r.texts[number-1]
}

// The registers that calls of the kernel's helpers leave alone.
const (
	thread   = asm.R6
	record   = asm.R7
	counters = asm.R8
	kept     = asm.R9
)

// Places on the program's stack of 512 bytes. Below the last are the operands that wait for their other side.
const (
	loadSlot    = -8
	numberSlot  = -16
	keySlot     = -32
	firstSpill  = -40
	lowestSpill = -512
)

// A jump reaches no further than 32,767 instructions, and a constant takes two.
const mostInstructions = 16_000

// ErrTooLarge is for a program that the kernel would not take.
var ErrTooLarge = errors.New("it is too large for a probe")

// emitter writes a BPF program. Its jumps all go forward, so it ends after at most as many steps as it is long.
type emitter struct {
	code    asm.Instructions
	reasons *Reasons
	labels  int
	spills  int16
	// Where a term that fails goes, with its reason's number in R0.
	failed     string
	isTooLarge bool
}

func (e *emitter) emit(instructions ...asm.Instruction) { e.code = append(e.code, instructions...) }

func (e *emitter) label() string {
	e.labels++
	return fmt.Sprint("l", e.labels)
}

// mark puts a label on an instruction that does nothing. The kernel takes those out.
func (e *emitter) mark(label string) {
	e.emit(asm.Instruction{OpCode: asm.Ja.Op(asm.ImmSource)}.WithSymbol(label))
}

// fail jumps by a condition that always holds, because the kernel refuses code that no jump could reach.
func (e *emitter) fail(reason string) {
	e.emit(asm.Mov.Imm(asm.R0, e.reasons.number(reason)), asm.JNE.Imm(asm.R0, 0, e.failed))
}

// term leaves the result in R0.
func (e *emitter) term(t *term.Term) {
	if e.isTooLarge = e.isTooLarge || len(e.code) > mostInstructions || firstSpill-8*e.spills < lowestSpill; e.isTooLarge {
		return
	}
	switch t.Op {
	case term.OpConstant:
		e.constant(asm.R0, t.Number)
	case term.OpRegister:
		e.emit(asm.LoadMem(asm.R0, thread, int16(8*program.RegisterWords[t.Number]), asm.DWord))
	case term.OpStored:
		e.emit(asm.LoadMem(asm.R0, record, int16(t.Number), asm.DWord))
	case term.OpFailure:
		e.fail(t.Reason)
	case term.OpLoad:
		e.load(t)
	case term.OpChoice:
		otherwise, end := e.label(), e.label()
		e.term(t.A)
		e.emit(asm.JEq.Imm(asm.R0, 0, otherwise))
		e.term(t.B)
		e.emit(asm.Ja.Label(end))
		e.mark(otherwise)
		e.term(t.C)
		e.mark(end)
	default:
		e.operands(t.A, t.B)
		e.binary(t.Op)
	}
}

func (e *emitter) constant(to asm.Register, number uint64) {
	if small := int32(number); int64(small) == int64(number) {
		e.emit(asm.Mov.Imm(to, small))
	} else {
		e.emit(asm.LoadImm(to, int64(number), asm.DWord))
	}
}

// load may sleep while the kernel brings a page in. The helper that can't sleep fails on such a page.
func (e *emitter) load(t *term.Term) {
	done := e.label()
	e.term(t.A)
	e.emit(
		asm.Mov.Reg(asm.R3, asm.R0),
		asm.Mov.Imm(asm.R0, 0),
		asm.StoreMem(asm.RFP, loadSlot, asm.R0, asm.DWord),
		asm.Mov.Reg(asm.R1, asm.RFP),
		asm.Add.Imm(asm.R1, loadSlot),
		asm.Mov.Imm(asm.R2, int32(t.Number)),
		asm.FnCopyFromUser.Call(),
		asm.JEq.Imm(asm.R0, 0, done),
	)
	e.fail(t.Reason)
	e.mark(done)
	e.emit(asm.LoadMem(asm.R0, asm.RFP, loadSlot, asm.DWord))
}

// operands leaves a in R0 and b in R1.
func (e *emitter) operands(a, b *term.Term) {
	e.term(a)
	if b.Op == term.OpConstant {
		e.constant(asm.R1, b.Number)
		return
	}
	slot := firstSpill - 8*e.spills
	e.emit(asm.StoreMem(asm.RFP, slot, asm.R0, asm.DWord))
	e.spills++
	e.term(b)
	e.spills--
	e.emit(asm.Mov.Reg(asm.R1, asm.R0), asm.LoadMem(asm.R0, asm.RFP, slot, asm.DWord))
}

var arithmetic = map[term.Op]asm.ALUOp{
	term.Add: asm.Add, term.Subtract: asm.Sub, term.Multiply: asm.Mul, term.Divide: asm.Div, term.Remainder: asm.Mod,
	term.And: asm.And, term.Or: asm.Or, term.Xor: asm.Xor,
	term.ShiftLeft: asm.LSh, term.ShiftRight: asm.RSh, term.SignedShiftRight: asm.ArSh,
}

var comparisons = map[term.Op]asm.JumpOp{
	term.Equal: asm.JEq, term.NotEqual: asm.JNE, term.Less: asm.JLT, term.SignedLess: asm.JSLT,
}

func (e *emitter) binary(op term.Op) {
	if operation, ok := arithmetic[op]; ok {
		e.emit(operation.Reg(asm.R0, asm.R1))
	} else if jump, ok := comparisons[op]; ok {
		done := e.label()
		e.emit(asm.Mov.Reg(asm.R2, asm.R0), asm.Mov.Imm(asm.R0, 1), jump.Reg(asm.R2, asm.R1, done), asm.Mov.Imm(asm.R0, 0))
		e.mark(done)
	} else {
		e.divideSigned(op == term.SignedRemainder)
	}
}

// divideSigned divides the magnitudes. Only kernels from 6.6 on have an instruction for it.
func (e *emitter) divideSigned(isRemainder bool) {
	negateBy := func(value, sign asm.Register) { e.emit(asm.Xor.Reg(value, sign), asm.Sub.Reg(value, sign)) }
	e.emit(asm.Mov.Reg(asm.R2, asm.R0), asm.ArSh.Imm(asm.R2, 63), asm.Mov.Reg(asm.R3, asm.R1), asm.ArSh.Imm(asm.R3, 63))
	negateBy(asm.R0, asm.R2)
	negateBy(asm.R1, asm.R3)
	if isRemainder {
		e.emit(asm.Mod.Reg(asm.R0, asm.R1))
	} else {
		e.emit(asm.Div.Reg(asm.R0, asm.R1), asm.Xor.Reg(asm.R2, asm.R3))
	}
	negateBy(asm.R0, asm.R2)
}
