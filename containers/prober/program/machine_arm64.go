package program

import (
	"bytes"
	"debug/elf"

	"golang.org/x/arch/arm64/arm64asm"
)

const (
	machine      = elf.EM_AARCH64
	pushedByCall = 0
	// DWARF's numbers for the stack pointer, the frame pointer, the goroutine and the link register.
	SP, FP, G, Link = 31, 29, 28, 30
	// PCWord is where the kernel saves the program counter, in words.
	PCWord = 32
)

// RegisterWords says where the kernel saves each register, by its number in DWARF.
var RegisterWords = []int{
	0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15,
	16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31,
}

// ArgumentRegisters hold integer arguments and results, in the order of Go's internal ABI.
var ArgumentRegisters = RegisterWords[:16]

// Returns finds the function's return instructions.
func (p *Program) Returns(function Function) (found []uint64, err error) {
	for pc := function.Entry; pc < function.End; pc += 4 {
		if bytes.HasPrefix(p.Stored(pc), []byte{0xc0, 0x03, 0x5f, 0xd6}) {
			found = append(found, pc)
		}
	}
	return found, nil
}

// IsSafeToProbe is true here: the kernel itself refuses what it can't step over.
func IsSafeToProbe(code []byte) bool { return len(code) > 0 }

// decode takes an instruction that the library doesn't know, such as a newer atomic one, for one that doesn't jump.
func decode(code []byte, pc uint64) instruction {
	decoded, _ := arm64asm.Decode(code)
	_, isConditional := decoded.Args[0].(arm64asm.Cond)
	one := instruction{size: 4, isIndirect: decoded.Op == arm64asm.BR}
	one.fallsThrough = decoded.Op != arm64asm.RET && !one.isIndirect && (decoded.Op != arm64asm.B || isConditional)
	switch decoded.Op {
	case arm64asm.B, arm64asm.CBZ, arm64asm.CBNZ, arm64asm.TBZ, arm64asm.TBNZ:
		for _, argument := range decoded.Args {
			if distance, ok := argument.(arm64asm.PCRel); ok {
				one.target = pc + uint64(distance)
			}
		}
	}
	return one
}
