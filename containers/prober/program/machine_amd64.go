package program

import (
	"bytes"
	"debug/elf"
	"errors"

	"golang.org/x/arch/x86/x86asm"
)

const (
	machine      = elf.EM_X86_64
	pushedByCall = 8
	// DWARF's numbers for the stack pointer, the frame pointer and the goroutine. There is no link register.
	SP, FP, G, Link = 7, 6, 14, 7
	// PCWord is where the kernel saves the program counter, in words.
	PCWord = 16
)

// RegisterWords says where the kernel saves each register, by its number in DWARF.
var RegisterWords = []int{10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0}

// ArgumentRegisters hold integer arguments and results, in the order of Go's internal ABI.
var ArgumentRegisters = []int{0, 3, 2, 5, 4, 8, 9, 10, 11}

// Returns finds the function's return instructions. They lie where it has no frame.
func (p *Program) Returns(function Function) (found []uint64, err error) {
	for span := range function.FrameSizes() {
		for pc := span.Start; span.Value == 0 && pc < span.End; {
			instruction, err := x86asm.Decode(p.Stored(pc), 64)
			if err != nil || instruction.Op == 0 {
				return nil, errors.New("it has an instruction that dockpry can't read")
			}
			if instruction.Op == x86asm.RET {
				found = append(found, pc)
			}
			pc += uint64(instruction.Len)
		}
	}
	return found, nil
}

// IsSafeToProbe is false for the instructions that some kernels mistake or rewrite. They read the opcode of a vector
// instruction as that of a jump, and turn a no-op of five bytes into a call on the goroutine's small stack.
func IsSafeToProbe(code []byte) bool {
	const vex3, vex2, evex = 0xc4, 0xc5, 0x62
	return len(code) > 0 && code[0] != vex3 && code[0] != vex2 && code[0] != evex && !bytes.HasPrefix(code, []byte{0x0f, 0x1f, 0x44, 0, 0})
}
