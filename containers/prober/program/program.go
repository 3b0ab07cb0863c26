// Package program reads a running Go program from outside: its memory, and the tables that its own runtime uses.
package program

import (
	"debug/elf"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
)

// Memory is a process's memory, now or as it was copied.
type Memory interface {
	// Read returns as many of the bytes as it has, from the first on.
	Read(address uint64, size int) []byte
}

// Word reads 64 bits.
func Word(memory Memory, address uint64) (uint64, bool) {
	content := memory.Read(address, 8)
	if len(content) < 8 {
		return 0, false
	}
	return binary.LittleEndian.Uint64(content), true
}

// Program is one process. Every address is as that process sees it.
type Program struct {
	*Table
	Pid int
	// Bias is how far the program was moved from the addresses that it was linked at.
	Bias     uint64
	File     *elf.File
	content  []byte
	memory   *os.File
	variable [2]uint64
	lastFlow atomic.Pointer[Flow]
}

// Open fails for a program of Go 1.17 or older, whose tables have another form.
func Open(pid int) (*Program, error) {
	p := &Program{Pid: pid}
	exe, err := os.Open(p.Path("exe"))
	if err != nil {
		return nil, err
	}
	if p.memory, err = os.Open(p.Path("mem")); err != nil {
		return nil, err
	}
	if p.File, err = elf.NewFile(exe); err != nil {
		return nil, err
	}
	if p.File.Machine != machine {
		return nil, fmt.Errorf("it is built for %v", p.File.Machine)
	}
	info, err := exe.Stat()
	if err != nil {
		return nil, err
	}
	if p.content, err = syscall.Mmap(int(exe.Fd()), 0, int(info.Size()), syscall.PROT_READ, syscall.MAP_PRIVATE); err != nil {
		return nil, err
	}
	if p.Bias, err = p.findBias(); err != nil {
		return nil, err
	}
	return p, p.findTable()
}

// Path names a file in the process's /proc folder.
func (p *Program) Path(name string) string { return fmt.Sprintf("/proc/%d/%s", p.Pid, name) }

func (p *Program) findBias() (uint64, error) {
	const entryPoint = 9
	vector, err := os.ReadFile(p.Path("auxv"))
	for ; len(vector) >= 16; vector = vector[16:] {
		if binary.LittleEndian.Uint64(vector) == entryPoint {
			return binary.LittleEndian.Uint64(vector[8:]) - p.File.Entry, nil
		}
	}
	return 0, errors.Join(errors.New("its entry point is unknown"), err)
}

// Read reads the memory as it is now.
func (p *Program) Read(address uint64, size int) []byte {
	if address >= 1<<63 || size <= 0 {
		return nil
	}
	content := make([]byte, size)
	count, _ := p.memory.ReadAt(content, int64(address))
	return content[:count]
}

// IsAlive is false once the process has ended or executed another program.
func (p *Program) IsAlive() bool { return len(p.Read(p.text, 1)) == 1 }

// ReadConstant reads only what never changes, such as string literals.
func (p *Program) ReadConstant(address uint64, size int) []byte {
	for _, segment := range p.File.Progs {
		isConstant := segment.Type == elf.PT_GNU_RELRO || segment.Type == elf.PT_LOAD && segment.Flags&elf.PF_W == 0
		if offset := address - p.Bias - segment.Vaddr; isConstant && offset < segment.Memsz {
			return p.Read(address, int(min(uint64(size), segment.Memsz-offset)))
		}
	}
	return nil
}

// FileOffset is where an address lies in the program's file.
func (p *Program) FileOffset(address uint64) (uint64, bool) {
	for _, segment := range p.File.Progs {
		if offset := address - p.Bias - segment.Vaddr; segment.Type == elf.PT_LOAD && offset < segment.Filesz {
			return segment.Off + offset, true
		}
	}
	return 0, false
}

// Stored returns the file's content from an address on.
func (p *Program) Stored(address uint64) []byte {
	offset, ok := p.FileOffset(address)
	if !ok {
		return nil
	}
	return from(p.content, offset)
}

// Variables returns the bounds of the package variables that start as zero and may hold pointers.
func (p *Program) Variables() (start, end uint64) { return p.variable[0], p.variable[1] }

// Stat returns the fields of a stat file of the process or a thread, from its state on.
func (p *Program) Stat(name string) []string {
	text, _ := os.ReadFile(p.Path(name))
	fields := strings.Fields(string(text[strings.LastIndexByte(string(text), ')')+1:]))
	if len(fields) < 20 {
		return make([]string, 20)
	}
	return fields
}

// CPUSeconds is the time that all its threads have run.
func (p *Program) CPUSeconds() float64 {
	const ticksASecond = 100
	fields := p.Stat("stat")
	user, _ := strconv.ParseFloat(fields[11], 64)
	system, _ := strconv.ParseFloat(fields[12], 64)
	return (user + system) / ticksASecond
}

// IsTraced reports whether a debugger holds the process.
func (p *Program) IsTraced() bool {
	status, err := os.ReadFile(p.Path("status"))
	return err == nil && !strings.Contains(string(status), "\nTracerPid:\t0\n")
}
