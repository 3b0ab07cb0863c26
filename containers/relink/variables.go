package main

import (
	"cmp"
	"debug/dwarf"
	"debug/elf"
	"encoding/binary"
	"net/url"
	"slices"
)

// setByLinker recovers what -X set in the target, which a build with -trimpath does not record.
//
// -X moves data about but no code. So the instruction that uses a string variable in our build uses the same
// variable in the target, and leads to its value there.
func setByLinker(target, ours *program) (found []variable) {
	theirCode, ourCode := target.Section(".text"), ours.Section(".text")
	theirData, ourData := target.Section(".rodata"), ours.Section(".rodata")
	if theirCode == nil || theirData == nil || len(target.bytesOf(theirCode)) != len(ours.bytesOf(ourCode)) {
		return nil
	}
	names := stringVariables(ours)
	// The linker keeps the strings that it sets apart from those of the source, and after them.
	literalsEnd := endOfLiterals(ours) - ourData.Addr
	places := map[string]uint64{}
	for here, there := range follow(target, ours, names) {
		value, pointer := target.stringAt(there)
		ourValue, ourPointer := ours.stringAt(here)
		isApart := pointer != 0 && pointer-theirData.Addr >= literalsEnd && (ourPointer == 0 || ourPointer-ourData.Addr < literalsEnd)
		if v := (variable{names[here], value}); (isApart || value != ourValue) && v.isSafe() {
			found, places[v.name] = append(found, v), pointer
		}
	}
	// Strings of one length lie in the order of their flags.
	slices.SortFunc(found, func(a, b variable) int { return cmp.Compare(places[a.name], places[b.name]) })
	return found
}

// stringVariables returns their names, as -X takes them, by address.
func stringVariables(p *program) map[uint64]string {
	const addressOperation = 3
	names := map[uint64]string{}
	data, err := p.DWARF()
	if err != nil {
		return names
	}
	isString := map[dwarf.Offset]bool{}
	types := data.Reader()
	for reader := data.Reader(); ; {
		entry, err := reader.Next()
		if entry == nil || err != nil {
			return names
		}
		if entry.Tag != dwarf.TagCompileUnit {
			reader.SkipChildren()
		}
		location, _ := entry.Val(dwarf.AttrLocation).([]byte)
		if entry.Tag != dwarf.TagVariable || len(location) != 9 || location[0] != addressOperation {
			continue
		}
		offset, _ := entry.Val(dwarf.AttrType).(dwarf.Offset)
		if _, known := isString[offset]; !known {
			types.Seek(offset)
			kind, _ := types.Next()
			isString[offset] = kind != nil && kind.Val(dwarf.AttrName) == "string"
		}
		escaped, _ := entry.Val(dwarf.AttrName).(string)
		if name, err := url.PathUnescape(escaped); err == nil && isString[offset] {
			names[binary.LittleEndian.Uint64(location[1:])] = name
		}
	}
}

func endOfLiterals(p *program) uint64 {
	symbols, _ := p.Symbols()
	var start uint64
	for _, symbol := range symbols {
		if symbol.Name == "go:string.*" || symbol.Name == "go.string.*" {
			start = symbol.Value
		}
	}
	end := ^uint64(0)
	for _, symbol := range symbols {
		if symbol.Value > start {
			end = min(end, symbol.Value)
		}
	}
	return end
}

// follow pairs each of our variables that some instruction uses with its address in the target.
func follow(target, ours *program, variables map[uint64]string) map[uint64]uint64 {
	theirSection, ourSection := target.Section(".text"), ours.Section(".text")
	theirCode, ourCode := target.bytesOf(theirSection), ours.bytesOf(ourSection)
	operand, step, slack := operandAmd64, 1, []uint64{0, 1, 4}
	if ours.Machine == elf.EM_AARCH64 {
		operand, step, slack = operandArm64, 4, []uint64{0}
	}
	// An instruction may use either half of a string. On amd64 a constant may follow the address, which
	// counts from the instruction's end.
	near := map[uint64]uint64{}
	for address := range variables {
		for _, constant := range slack {
			near[address-constant], near[address+8-constant] = address, address
		}
	}
	// Bytes that only look like such an instruction are outvoted.
	votes := map[[2]uint64]int{}
	for at := 0; at+8 <= len(ourCode); at += step {
		if here, ok := operand(ourCode[at:], ourSection.Addr+uint64(at)); ok && near[here] != 0 {
			if there, ok := operand(theirCode[at:], theirSection.Addr+uint64(at)); ok {
				votes[[2]uint64{near[here], near[here] + there - here}]++
			}
		}
	}
	pairs := map[uint64]uint64{}
	for pair, count := range votes {
		if pair[1]%8 == 0 && count > votes[[2]uint64{pair[0], pairs[pair[0]]}] {
			pairs[pair[0]] = pair[1]
		}
	}
	return pairs
}

// operandAmd64 reads a ModRM byte that means "relative to the instruction", and the distance after it.
func operandAmd64(code []byte, address uint64) (uint64, bool) {
	return address + 5 + uint64(int32(binary.LittleEndian.Uint32(code[1:]))), code[0]&0xc7 == 0x05
}

// operandArm64 reads ADRP, which gives a page, and the ADD, load or store after it, which gives the rest.
func operandArm64(code []byte, address uint64) (uint64, bool) {
	first, second := binary.LittleEndian.Uint32(code), binary.LittleEndian.Uint32(code[4:])
	pages := int64(first>>5&0x7ffff<<2|first>>29&3) << 43 >> 43
	page, rest := address&^0xfff+uint64(pages<<12), uint64(second>>10&0xfff)
	switch isPage := first&0x9f000000 == 0x90000000; {
	case isPage && second&0xffc00000 == 0x91000000:
		return page + rest, true
	case isPage && second&0xff800000 == 0xf9000000:
		return page + 8*rest, true
	}
	return 0, false
}
