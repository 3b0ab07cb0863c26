// Package goroutines reads where a program's goroutines are, with no debug information and no halt.
package goroutines

import (
	"encoding/binary"
	"errors"
	"fmt"

	"dockpry/prober/program"
)

// The start of g in the runtime's runtime2.go, which assembly code relies on and no version has changed.
const (
	StackTopAt           = 8
	spAt, pcAt, selfAt   = 56, 64, 72
	goroutineSize        = 176
	running, dead        = 2, 6
	beingScanned         = 0x1000
	idle, copying, spare = 0, 8, 11
)

// Runtime is what has been found out about the program's scheduler.
type Runtime struct {
	program *program.Program
	// all is the address of runtime.allgs.
	all uint64
	// IDAt is where a goroutine has its id. Its status is 8 bytes before that.
	IDAt int64
}

// Find needs no symbol. It looks for the one slice whose first element points to itself where a goroutine does,
// and has the id 1.
func Find(in *program.Program) (*Runtime, error) {
	const piece, mostGoroutines = 1 << 20, 1 << 28
	start, end := in.Variables()
	for address := start; address < end; address += piece {
		content := in.Read(address, int(min(piece+16, end-address)))
		if len(content) == 0 {
			break
		}
		for at := 0; at+24 <= len(content); at += 8 {
			list, length, capacity := word(content, at), word(content, at+8), word(content, at+16)
			if list < 1<<16 || length < 2 || length > capacity || capacity > mostGoroutines {
				continue
			}
			first, _ := program.Word(in, list)
			main := in.Read(first, goroutineSize)
			// Where the id is at 152, there is a pointer at 160.
			for _, idAt := range []int{160, 152} {
				if len(main) == goroutineSize && word(main, selfAt) == first && word(main, idAt) == 1 {
					return &Runtime{in, address + uint64(at), int64(idAt)}, nil
				}
			}
		}
	}
	return nil, errors.New("its list of goroutines was not found")
}

func word(content []byte, at int) uint64 { return binary.LittleEndian.Uint64(content[at:]) }

// Goroutine is one as it was at a moment.
type Goroutine struct {
	ID, StackBottom, StackTop uint64
	status                    uint32
	saved                     program.Registers
}

func (r *Runtime) read(address uint64) Goroutine {
	content := r.program.Read(address, goroutineSize)
	if len(content) < goroutineSize {
		return Goroutine{status: dead}
	}
	status := binary.LittleEndian.Uint32(content[r.IDAt-8:]) &^ beingScanned
	saved := program.Registers{PC: word(content, pcAt), SP: word(content, spAt)}
	return Goroutine{word(content, int(r.IDAt)), word(content, 0), word(content, StackTopAt), status, saved}
}

// HasEnded is true for one that is not in use.
func (g Goroutine) HasEnded() bool { return g.status == dead || g.status == idle || g.status == spare }

// copied is a piece of a stack, read in one go.
type copied struct {
	start   uint64
	content []byte
	program.Memory
}

func (c copied) Read(address uint64, size int) []byte {
	if offset := address - c.start; offset < uint64(len(c.content)) && offset+uint64(size) <= uint64(len(c.content)) {
		return c.content[offset:][:size]
	}
	return c.Memory.Read(address, size)
}

// Stack reads a goroutine that is not running. It gives no calls if it is, or if it ran meanwhile.
func (r *Runtime) Stack(address uint64, most int) (Goroutine, []program.Call) {
	const usualSize = 4096
	g := r.read(address)
	if g.HasEnded() || g.status == running || g.status == copying {
		return g, nil
	}
	memory := copied{g.saved.SP, r.program.Read(g.saved.SP, int(min(g.StackTop-g.saved.SP, usualSize))), r.program}
	calls := r.program.FollowFrameSizes(g.saved, memory, most)
	if r.read(address) != g {
		return g, nil
	}
	return g, calls
}

// Stack is that of one goroutine, or of several that are at the same place.
type Stack struct {
	Name   string          `json:"name"`
	Count  int             `json:"count"`
	Frames []program.Frame `json:"frames"`
}

const deepest = 60

// Stacks groups every goroutine of the app's by its stack. unread counts those that never kept still.
func (r *Runtime) Stacks() (stacks []*Stack, unread int) {
	const attempts, mostRead = 4, 1_000_000
	list, _ := program.Word(r.program, r.all)
	length, _ := program.Word(r.program, r.all+8)
	pointers := r.program.Read(list, 8*int(min(length, mostRead)))
	var pending []uint64
	for at := 0; at+8 <= len(pointers); at += 8 {
		pending = append(pending, word(pointers, at))
	}
	groups := map[string]*Stack{}
	for attempt := 0; attempt < attempts && len(pending) > 0; attempt++ {
		var threads [][]program.Call
		var again []uint64
		if attempt > 0 {
			threads, _ = Running(r.program)
		}
		for _, address := range pending {
			g, calls := r.Stack(address, deepest)
			if calls == nil {
				calls = stackIn(g, threads)
			}
			if calls == nil && !g.HasEnded() {
				again = append(again, address)
			} else if key := keyOf(calls); groups[key] != nil {
				groups[key].Count++
			} else if !g.HasEnded() {
				groups[key] = &Stack{fmt.Sprint("goroutine ", g.ID), 1, r.program.FramesOf(calls)}
				if !isTheRuntimes(groups[key].Frames) {
					stacks = append(stacks, groups[key])
				}
			}
		}
		pending = again
	}
	return stacks, len(pending) + int(length-min(length, mostRead))
}

// stackIn finds the thread that runs a goroutine.
func stackIn(g Goroutine, threads [][]program.Call) []program.Call {
	for _, calls := range threads {
		for _, call := range calls {
			if !g.HasEnded() && call.Base >= g.StackBottom && call.Base < g.StackTop {
				return calls
			}
		}
	}
	return nil
}

func keyOf(calls []program.Call) string {
	var key []byte
	for _, call := range calls {
		key = binary.AppendUvarint(key, call.PC)
	}
	return string(key)
}

// isTheRuntimes recognises the collector's workers and the like.
func isTheRuntimes(frames []program.Frame) bool {
	for _, frame := range frames {
		if program.PackageOf(frame.Name) != "runtime" {
			return false
		}
	}
	return true
}
