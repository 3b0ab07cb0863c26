package main

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"errors"
	"os"
	"strings"
)

// program is an ELF file in memory.
type program struct {
	*elf.File
	content []byte
	// In a position-independent file, the pointers that the loader fills in, by their address.
	pointers map[uint64]uint64
}

func openProgram(path string) (*program, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	return parseProgram(content)
}

func parseProgram(content []byte) (*program, error) {
	file, err := elf.NewFile(bytes.NewReader(content))
	if err != nil || file.Class != elf.ELFCLASS64 || file.Data != elf.ELFDATA2LSB {
		return nil, errors.New("it is not a 64-bit Linux program")
	}
	return &program{File: file, content: content}, nil
}

// bytesOf is empty for a section that is missing, or has no bytes in the file.
func (p *program) bytesOf(section *elf.Section) []byte {
	size := uint64(len(p.content))
	if section == nil || section.Type == elf.SHT_NOBITS || section.Offset > size || section.FileSize > size-section.Offset {
		return nil
	}
	return p.content[section.Offset:][:section.FileSize]
}

// loaded lists the sections that a process has in memory, but for the notes, which hold the build ids.
func (p *program) loaded() (sections []*elf.Section) {
	for _, section := range p.Sections {
		if section.Flags&elf.SHF_ALLOC != 0 && section.Type != elf.SHT_NOTE {
			sections = append(sections, section)
		}
	}
	return sections
}

// at returns nil unless the file has all those bytes.
func (p *program) at(address, length uint64) []byte {
	for _, section := range p.loaded() {
		content := p.bytesOf(section)
		if offset := address - section.Addr; offset < uint64(len(content)) && length <= uint64(len(content))-offset {
			return content[offset:][:length]
		}
	}
	return nil
}

// stringAt reads a string variable as it is when the program starts, and says where its bytes are.
func (p *program) stringAt(address uint64) (text string, pointer uint64) {
	variable := p.at(address, 16)
	if variable == nil {
		return "", 0
	}
	if pointer = p.relocated()[address]; pointer == 0 {
		pointer = binary.LittleEndian.Uint64(variable)
	}
	return string(p.at(pointer, binary.LittleEndian.Uint64(variable[8:]))), pointer
}

func (p *program) relocated() map[uint64]uint64 {
	if p.pointers != nil {
		return p.pointers
	}
	p.pointers = map[uint64]uint64{}
	for _, section := range p.loaded() {
		for rest := p.bytesOf(section); section.Type == elf.SHT_RELA && len(rest) >= 24; rest = rest[24:] {
			p.pointers[binary.LittleEndian.Uint64(rest)] = binary.LittleEndian.Uint64(rest[16:])
		}
	}
	return p.pointers
}

// note returns the description of a section's one note, whose name must fit four bytes.
func (p *program) note(name string) []byte {
	const headerSize = 16
	content := p.bytesOf(p.Section(name))
	if len(content) < headerSize {
		return nil
	}
	return content[headerSize:][:min(uint64(binary.LittleEndian.Uint32(content[4:])), uint64(len(content)-headerSize))]
}

func (p *program) interpreter() string {
	return strings.TrimRight(string(p.bytesOf(p.Section(".interp"))), "\x00")
}

// dwarfBytes is the size of the debug information once it is uncompressed.
func (p *program) dwarfBytes() (total uint64) {
	if p.Section(".debug_info") == nil && p.Section(".zdebug_info") == nil {
		return 0
	}
	for _, section := range p.Sections {
		if content := p.bytesOf(section); strings.HasPrefix(section.Name, ".zdebug_") && len(content) >= 12 {
			total += binary.BigEndian.Uint64(content[4:])
		} else if strings.HasPrefix(section.Name, ".debug_") {
			total += section.Size
		}
	}
	return total
}

// cutBuildInfo takes the version and the text on modules, with its markers, from .go.buildinfo.
func cutBuildInfo(content []byte) (version, modules string) {
	const headerSize, flagsAt, inline = 32, 15, 2
	if len(content) < headerSize || content[flagsAt]&inline == 0 {
		return "", ""
	}
	rest := content[headerSize:]
	cut := func() string {
		length, size := binary.Uvarint(rest)
		if size <= 0 || length > uint64(len(rest)-size) {
			return ""
		}
		text := rest[size:][:length]
		rest = rest[size+len(text):]
		return string(text)
	}
	version = cut()
	return version, cut()
}
