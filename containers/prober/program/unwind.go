package program

import "slices"

// Registers are those that a stack is found by. Link is used only where a call leaves its return address in one.
type Registers struct{ PC, SP, FP, Link uint64 }

// CallerSP is the stack pointer of the function's caller, which DWARF calls the frame's address.
func (f Function) CallerSP(pc, sp uint64) uint64 { return sp + f.FrameSize(pc) + pushedByCall }

// ReturnSlot is how far above the stack pointer the return address lies. It is false while that is still in a register.
func (f Function) ReturnSlot(pc uint64) (uint64, bool) {
	if pushedByCall > 0 {
		return f.FrameSize(pc), true
	}
	return 0, f.FrameSize(pc) > 0
}

func (f Function) returnAddress(at Registers, memory Memory) uint64 {
	slot, isOnStack := f.ReturnSlot(at.PC)
	if !isOnStack {
		return at.Link
	}
	address, _ := Word(memory, at.SP+slot)
	return address
}

// Call is one compiled function on a stack.
type Call struct {
	// PC is inside the instruction that runs, or that has called.
	PC uint64
	// Base is an address in its frame, where one is known.
	Base uint64
}

// FollowFramePointers reads the stack of a running thread, which may lead from the system's stack to a goroutine's.
func (t *Table) FollowFramePointers(at Registers, memory Memory, most int) []Call {
	calls := []Call{{at.PC, at.SP}}
	// The innermost function may have no frame, or not yet.
	var own [2]uint64
	if function, ok := t.FunctionAt(at.PC); ok {
		callerSP := function.CallerSP(at.PC, at.SP)
		calls = append(calls, Call{function.returnAddress(at, memory) - 1, callerSP})
		own = [2]uint64{at.SP - 8, callerSP - 8}
	}
	for fp, steps := at.FP, 0; fp != 0 && steps < most; steps++ {
		address, ok := Word(memory, fp+8)
		if !ok {
			break
		}
		if fp < own[0] || fp >= own[1] {
			calls = append(calls, Call{address - 1, fp})
		}
		fp, _ = Word(memory, fp)
	}
	return calls
}

// FollowFrameSizes reads the stack of a goroutine that has left its thread by a call. Base is each caller's stack pointer.
func (t *Table) FollowFrameSizes(at Registers, memory Memory, most int) (calls []Call) {
	for len(calls) < most {
		function, ok := t.FunctionAt(at.PC)
		if !ok {
			break
		}
		// One that has never run is at its entry.
		call := Call{max(at.PC-1, function.Entry), function.CallerSP(at.PC, at.SP)}
		calls = append(calls, call)
		name := function.Name()
		if name == "runtime.goexit" {
			break
		}
		at = Registers{PC: function.returnAddress(at, memory), SP: call.Base}
		// A signal has made this call. The runtime has saved the interrupted link register below it.
		if pushedByCall == 0 && (name == "runtime.asyncPreempt" || name == "runtime.sigpanic") {
			at.Link, _ = Word(memory, at.SP)
			at.SP += 16
		}
	}
	return calls
}

// FramesOf gives the places of a stack, as far as it leads through Go code.
func (t *Table) FramesOf(calls []Call) []Frame {
	frames := []Frame{}
	for index, call := range calls {
		function, ok := t.FunctionAt(call.PC)
		if ok {
			frames = append(frames, function.Frames(call.PC)...)
		} else if index == 0 {
			frames = append(frames, Frame{Name: "(not Go code)", Path: "<native>"})
		}
	}
	return WithoutGenerated(frames)
}

// WithoutGenerated leaves out the frames that have no source, and the one below every goroutine.
func WithoutGenerated(frames []Frame) []Frame {
	return slices.DeleteFunc(frames, func(frame Frame) bool { return frame.Path == Generated || frame.Name == "runtime.goexit" })
}
