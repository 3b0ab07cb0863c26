package program

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
)

// Words of moduledata in the runtime's symtab.go that are the same in every version.
const (
	textWord    = 22
	bssWord     = 28
	moduleWords = 48
)

// findTable needs no section and no symbol: the line table is the one that the runtime's moduledata points to.
func (p *Program) findTable() error {
	// All of the magic number but its first byte, which is the version, and two bytes of padding.
	const mark = "\xff\xff\xff\x00\x00"
	for _, segment := range p.File.Progs {
		if segment.Type != elf.PT_LOAD {
			continue
		}
		content := from(p.content, segment.Off)
		content = content[:min(segment.Filesz, uint64(len(content)))]
		for at := uint64(0); ; at++ {
			found := bytes.Index(from(content, at+1), []byte(mark))
			if found < 0 {
				break
			}
			at += uint64(found)
			if table := parseTable(content[at:]); table != nil && p.adopt(table, p.Bias+segment.Vaddr+at) {
				return nil
			}
		}
	}
	return errors.New("it has no line table of Go 1.18 or later")
}

func (p *Program) adopt(table *Table, address uint64) bool {
	module := p.findModule(address, address+table.namesOffset)
	if module == nil {
		return false
	}
	p.Table, table.text = table, module[textWord]
	p.variable = [2]uint64{module[bssWord], module[bssWord+1]}
	// Where the address of the functions' data lies differs between versions, so each candidate is tried.
	for _, candidate := range module[bssWord+2:] {
		if table.functionData = p.Stored(candidate); table.hasSoundInlining() {
			return true
		}
	}
	return false
}

// findModule looks for the one value that begins with the table's address and then that of its names.
func (p *Program) findModule(table, names uint64) []uint64 {
	const piece = 1 << 20
	start := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, table), names)
	for _, segment := range p.File.Progs {
		if segment.Type != elf.PT_LOAD || segment.Flags&elf.PF_W == 0 {
			continue
		}
		for offset := uint64(0); offset < min(segment.Filesz, uint64(len(p.content))); offset += piece {
			address := p.Bias + segment.Vaddr + offset
			at := bytes.Index(p.Read(address, int(min(piece, segment.Filesz-offset))+len(start)), start)
			if at < 0 {
				continue
			}
			words := make([]uint64, moduleWords)
			if _, err := binary.Decode(p.Read(address+uint64(at), 8*moduleWords), binary.LittleEndian, words); err == nil {
				return words
			}
		}
	}
	return nil
}

// hasSoundInlining reports whether the first functions' inlined calls all have a name and a place.
func (t *Table) hasSoundInlining() bool {
	const enough = 50
	checked, zeros := 0, 0
	for function := range t.Functions() {
		for span := range function.inlining() {
			if span.Value < 0 {
				continue
			}
			name, caller := function.inlinedCall(span.Value)
			if name >= uint64(len(t.names)) || name > 0 && t.names[name-1] != 0 || caller >= function.End {
				return false
			}
			if checked++; name == 0 {
				zeros++
			}
		}
		if checked >= enough {
			break
		}
	}
	// The first name of all is at 0, but so many would mean that the memory is empty.
	return t.functionData != nil && 2*zeros <= checked
}
