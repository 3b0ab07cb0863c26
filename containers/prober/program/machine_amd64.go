package program

import (
	"bytes"
	"debug/elf"
	"errors"
	"slices"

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

// IsSafeToProbe is false for what kernels refuse, mistake or rewrite. They take no atomic instruction. Some read the opcode of a vector
// instruction as that of a jump, and turn a no-op of five bytes into a call on the goroutine's small stack.
func IsSafeToProbe(code []byte) bool {
	const vex3, vex2, evex, lock = 0xc4, 0xc5, 0x62, 0xf0
	return len(code) > 0 && !slices.Contains([]byte{vex3, vex2, evex, lock}, code[0]) && !bytes.HasPrefix(code, []byte{0x0f, 0x1f, 0x44, 0, 0})
}

func decode(code []byte, pc uint64) instruction {
	decoded, err := x86asm.Decode(code, 64)
	if err != nil || decoded.Op == 0 {
		return instruction{}
	}
	one := instruction{size: uint64(decoded.Len)}
	if distance, ok := decoded.Args[0].(x86asm.Rel); ok && decoded.Op != x86asm.CALL {
		one.target = pc + one.size + uint64(distance)
	}
	one.fallsThrough = !slices.Contains([]x86asm.Op{x86asm.JMP, x86asm.RET, x86asm.INT, x86asm.UD2}, decoded.Op)
	one.isIndirect = decoded.Op == x86asm.JMP && one.target == 0
	return one
}
