package kernel

import (
	"time"
	"unsafe"

	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"dockpry/prober/term"
)

// A record begins with the hook's number, the time, for a call how many hooks it has passed, and how long the record
// took to write. Times are in nanoseconds.
const HookAt, TimeAt, PassedAt, SpentAt, HeaderSize = 0, 8, 16, 24, 32

// Each step's part of a record has the number of the reason why it failed, the address and the length of what it
// copied, and then the content.
const FailureAt, AddressAt, LengthAt, ContentAt = 0, 8, 16, 24

// LargestRecord is as far as an instruction's offset reaches.
const LargestRecord = 32_000

// Step fills one part of a record, from an address or from pieces.
type Step struct {
	At, Capacity int
	// A nil Length is the whole capacity.
	Address, Length *term.Term
	// Fault is the reason if the address can't be read.
	Fault  string
	Pieces []Piece
}

// Piece is a number of 1, 2, 4 or 8 bytes.
type Piece struct {
	Offset, Size int
	Value        *term.Term
}

// Role is the part that a hook has in following a call.
type Role int

// A hook of the last two kinds writes a record only in a call whose Begins wrote one.
const (
	Alone Role = iota
	Begins
	Continues
	Ends
)

// MostPassed is how many hooks a call is followed for. Its end is still seen.
const MostPassed = 5000

// Hook is what the kernel does at one instruction. It only reads the process.
type Hook struct {
	Address   uint64
	Condition *term.Term
	// With no PerSecond, every hit is kept.
	PerSecond, Sample int
	Role              Role
	// Call tells one call from all others that are under way.
	Call    [2]*term.Term
	Steps   []Step
	Size    int
	Reasons *Reasons
}

// Counts is what the hooks of one probe count together.
type Counts struct {
	Passes, Hits, Dropped uint64
	// Failure is the number of the reason why the condition last failed.
	Failure uint64
	// The time by which the hits that were kept have been paid for.
	Paid uint64
	// Spent is the nanoseconds that writing records has taken.
	Spent uint64
}

const (
	passesAt  = int16(unsafe.Offsetof(Counts{}.Passes))
	hitsAt    = int16(unsafe.Offsetof(Counts{}.Hits))
	droppedAt = int16(unsafe.Offsetof(Counts{}.Dropped))
	failureAt = int16(unsafe.Offsetof(Counts{}.Failure))
	paidAt    = int16(unsafe.Offsetof(Counts{}.Paid))
	spentAt   = int16(unsafe.Offsetof(Counts{}.Spent))
)

// maps are the descriptors that a program refers to.
type maps struct{ ring, counts, calls int }

func (e *emitter) count(at int16) {
	e.emit(asm.Mov.Imm(asm.R0, 1), asm.AddAtomic.Mem(counters, asm.R0, asm.DWord, at))
}

func assemble(hook *Hook, number uint64, in maps) (asm.Instructions, error) {
	const exit, drop, failed = "exit", "drop", "failed"
	e := &emitter{reasons: hook.Reasons, failed: failed}
	e.emit(asm.Mov.Reg(thread, asm.R1), asm.LoadMapValue(counters, in.counts, 0))
	e.count(passesAt)
	e.emit(asm.Mov.Imm(kept, 0))
	if hook.Role != Alone {
		e.findCall(hook, in.calls, exit)
	}
	if hook.Condition != nil {
		e.term(hook.Condition)
		e.emit(asm.JEq.Imm(asm.R0, 0, exit))
	}
	if hook.PerSecond > 0 {
		e.admit(hook, drop)
	}
	// The ring has no room. For the rest of a call, the count of hooks passed shows the gap.
	full := map[Role]string{Alone: drop, Begins: drop, Continues: exit, Ends: exit}[hook.Role]
	e.emit(
		asm.LoadMapPtr(asm.R1, in.ring), asm.Mov.Imm(asm.R2, int32(hook.Size)), asm.Mov.Imm(asm.R3, 0),
		asm.FnRingbufReserve.Call(), asm.JEq.Imm(asm.R0, 0, full), asm.Mov.Reg(record, asm.R0),
		asm.LoadImm(asm.R0, int64(number), asm.DWord), asm.StoreMem(record, HookAt, asm.R0, asm.DWord),
		asm.FnKtimeGetNs.Call(), asm.StoreMem(record, TimeAt, asm.R0, asm.DWord),
		asm.StoreMem(record, PassedAt, kept, asm.DWord),
	)
	for _, step := range hook.Steps {
		e.step(step)
	}
	e.emit(
		asm.LoadMem(kept, record, TimeAt, asm.DWord),
		asm.FnKtimeGetNs.Call(), asm.Sub.Reg(asm.R0, kept), asm.StoreMem(record, SpentAt, asm.R0, asm.DWord),
		asm.Mov.Reg(asm.R1, record), asm.Mov.Imm(asm.R2, 0), asm.FnRingbufSubmit.Call(),
		asm.FnKtimeGetNs.Call(), asm.Sub.Reg(asm.R0, kept), asm.AddAtomic.Mem(counters, asm.R0, asm.DWord, spentAt),
	)
	if hook.Role == Begins {
		e.emit(asm.Mov.Imm(asm.R4, 0), asm.StoreMem(asm.RFP, numberSlot, asm.R4, asm.DWord))
		e.emit(asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, numberSlot))
		e.onCall(in.calls, asm.FnMapUpdateElem)
	}
	// By conditions, so that what follows can be reached even where nothing else leads to it.
	e.emit(asm.Mov.Imm(asm.R0, 0), asm.JEq.Imm(asm.R0, 0, exit), asm.JEq.Imm(asm.R0, 1, drop))
	e.mark(failed)
	e.emit(asm.StoreMem(counters, failureAt, asm.R0, asm.DWord), asm.Ja.Label(exit))
	e.mark(drop)
	e.count(droppedAt)
	e.mark(exit)
	e.emit(asm.Mov.Imm(asm.R0, 0), asm.Return())
	if e.isTooLarge || hook.Size > LargestRecord {
		return nil, ErrTooLarge
	}
	return e.code, nil
}

func (e *emitter) onCall(calls int, helper asm.BuiltinFunc) {
	e.emit(asm.LoadMapPtr(asm.R1, calls), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, keySlot), helper.Call())
}

// findCall leaves the count of hooks that the call has passed in kept.
func (e *emitter) findCall(hook *Hook, calls int, exit string) {
	for index, part := range hook.Call {
		e.term(part)
		e.emit(asm.StoreMem(asm.RFP, int16(keySlot+8*index), asm.R0, asm.DWord))
	}
	if hook.Role != Begins {
		e.onCall(calls, asm.FnMapLookupElem)
		e.emit(
			asm.JEq.Imm(asm.R0, 0, exit),
			asm.LoadMem(kept, asm.R0, 0, asm.DWord), asm.Add.Imm(kept, 1), asm.StoreMem(asm.R0, 0, kept, asm.DWord),
		)
	}
	if hook.Role == Continues {
		e.emit(asm.JGT.Imm(kept, MostPassed, exit))
	} else {
		// At a beginning, this forgets an earlier call that a panic has ended.
		e.onCall(calls, asm.FnMapDeleteElem)
	}
}

// admit keeps every Nth hit, and of those a second's worth at once. Threads that race may let one more through.
func (e *emitter) admit(hook *Hook, drop string) {
	if hook.Sample > 1 {
		// The library leaves out the flag that makes the addition give back the old value.
		fetchAdd := asm.FetchAdd.Mem(counters, asm.R0, asm.DWord, hitsAt)
		fetchAdd.Constant = unix.BPF_FETCH
		e.emit(
			asm.Mov.Imm(asm.R0, 1), fetchAdd,
			asm.Mod.Imm(asm.R0, int32(hook.Sample)), asm.JNE.Imm(asm.R0, 0, drop),
		)
	}
	owes := e.label()
	e.emit(
		asm.FnKtimeGetNs.Call(),
		asm.LoadMem(asm.R1, counters, paidAt, asm.DWord), asm.JGT.Reg(asm.R1, asm.R0, owes), asm.Mov.Reg(asm.R1, asm.R0),
	)
	e.mark(owes)
	e.emit(
		asm.Add.Imm(asm.R1, int32(int(time.Second)/hook.PerSecond)), asm.Add.Imm(asm.R0, int32(time.Second)),
		asm.JGT.Reg(asm.R1, asm.R0, drop), asm.StoreMem(counters, paidAt, asm.R1, asm.DWord),
	)
}

var sizes = map[int]asm.Size{1: asm.Byte, 2: asm.Half, 4: asm.Word, 8: asm.DWord}

func (e *emitter) step(step Step) {
	at := func(offset int) int16 { return int16(step.At + offset) }
	e.failed = e.label()
	e.emit(asm.Mov.Imm(asm.R0, 0), asm.StoreMem(record, at(LengthAt), asm.R0, asm.DWord))
	for _, piece := range step.Pieces {
		e.term(piece.Value)
		e.emit(asm.StoreMem(record, at(ContentAt+piece.Offset), asm.R0, sizes[piece.Size]))
	}
	if step.Address != nil {
		e.copy(step)
	}
	e.emit(asm.Mov.Imm(asm.R0, 0))
	e.mark(e.failed)
	e.emit(asm.StoreMem(record, at(FailureAt), asm.R0, asm.DWord))
}

func (e *emitter) copy(step Step) {
	// Nothing is mapped this low. A read that faults costs far more than this test.
	const lowest = 4096
	at := func(offset int) int16 { return int16(step.At + offset) }
	fault := asm.Mov.Imm(asm.R0, e.reasons.number(step.Fault))
	e.term(step.Address)
	e.emit(asm.StoreMem(record, at(AddressAt), asm.R0, asm.DWord), asm.Mov.Reg(asm.R1, asm.R0), fault, asm.JSLT.Imm(asm.R1, lowest, e.failed))
	if step.Length == nil {
		e.emit(asm.Mov.Imm(kept, int32(step.Capacity)))
	} else {
		fits := e.label()
		e.term(step.Length)
		e.emit(asm.Mov.Reg(kept, asm.R0), asm.JLE.Imm(kept, int32(step.Capacity), fits), asm.Mov.Imm(kept, int32(step.Capacity)))
		e.mark(fits)
	}
	e.emit(
		asm.Mov.Reg(asm.R1, record), asm.Add.Imm(asm.R1, int32(at(ContentAt))), asm.Mov.Reg(asm.R2, kept),
		asm.LoadMem(asm.R3, record, at(AddressAt), asm.DWord), asm.FnCopyFromUser.Call(),
		asm.Mov.Reg(asm.R1, asm.R0), fault, asm.JNE.Imm(asm.R1, 0, e.failed),
		asm.StoreMem(record, at(LengthAt), kept, asm.DWord),
	)
}
