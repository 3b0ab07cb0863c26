// Package symbols reads a Go program's DWARF: its types, and where each variable is at each instruction.
//
// Delve's own reader takes seconds and hundreds of megabytes for a large program. This one lists only the top-level
// entries, and reads the rest when it is asked for.
package symbols

import (
	"cmp"
	"debug/dwarf"
	"debug/elf"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
	"github.com/go-delve/delve/pkg/dwarf/loclist"

	"dockpry/prober/program"
)

// Info is the debug information of one running program.
type Info struct {
	Program *program.Program
	data    *dwarf.Data
	// Lists of locations, in the forms of DWARF 4 and 5, and the addresses that the latter refers to.
	lists4    *loclist.Dwarf2Reader
	lists5    *loclist.Dwarf5Reader
	addresses *godwarf.DebugAddrSection

	// By the address that they were linked at.
	functions map[uint64]function
	// Package variables and constants, and types, by their full names.
	globals, named map[string]dwarf.Offset
	// By the value of their DW_AT_go_runtime_type.
	runtimeTypes map[uint64]dwarf.Offset
	// What that value is counted from.
	typesBase uint64
	// The names of constants, by their type and value.
	constants map[constant]string
	// Import paths by the name in their package clause.
	packages map[string][]string

	mu    sync.Mutex
	types map[dwarf.Offset]*Type
}

type unit struct {
	entry      *dwarf.Entry
	statements []Statement
}

type constant struct {
	of    dwarf.Offset
	value int64
}

type function struct {
	offset dwarf.Offset
	unit   *unit
}

// Read reads the DWARF in file, which is the program's own or one that was proved to match it.
func Read(running *program.Program, file *elf.File) (*Info, error) {
	section := func(name string) []byte {
		content, _ := godwarf.GetDebugSectionElf(file, name)
		return content
	}
	// Not file.DWARF, which would also unpack the sections that we never read.
	data, err := dwarf.New(section("abbrev"), nil, nil, section("info"), section("line"), nil, section("ranges"), section("str"))
	if err != nil {
		return nil, err
	}
	for _, name := range []string{"addr", "line_str", "str_offsets", "rnglists"} {
		data.AddSection(".debug_"+name, section(name))
	}
	info := &Info{
		Program: running, data: data,
		lists4: loclist.NewDwarf2Reader(section("loc"), 8), lists5: loclist.NewDwarf5Reader(section("loclists")),
		addresses: godwarf.ParseAddr(section("addr")),
		functions: map[uint64]function{}, globals: map[string]dwarf.Offset{}, named: map[string]dwarf.Offset{},
		runtimeTypes: map[uint64]dwarf.Offset{}, packages: map[string][]string{}, types: map[dwarf.Offset]*Type{},
		constants: map[constant]string{},
	}
	if err := info.index(); err != nil {
		return nil, err
	}
	return info, info.findTypesBase()
}

func (i *Info) index() error {
	const languageGo = 0x16
	var current *unit
	for reader := i.data.Reader(); ; {
		entry, err := reader.Next()
		if entry == nil {
			return err
		}
		name, _ := entry.Val(dwarf.AttrName).(string)
		switch entry.Tag {
		case 0:
			continue
		case dwarf.TagCompileUnit:
			if entry.Val(dwarf.AttrLanguage) != int64(languageGo) {
				break
			}
			current = &unit{entry: entry}
			if short, ok := entry.Val(godwarf.AttrGoPackageName).(string); ok && !slices.Contains(i.packages[short], name) {
				i.packages[short] = append(i.packages[short], name)
			}
			continue
		case dwarf.TagSubprogram:
			if address, ok := entry.Val(dwarf.AttrLowpc).(uint64); ok {
				i.functions[address] = function{entry.Offset, current}
			}
		case dwarf.TagVariable, dwarf.TagConstant:
			i.globals[strings.ReplaceAll(name, "%2e", ".")] = entry.Offset
			of, _ := entry.Val(dwarf.AttrType).(dwarf.Offset)
			if value, ok := entry.Val(dwarf.AttrConstValue).(int64); ok && i.constants[constant{of, value}] == "" {
				i.constants[constant{of, value}] = name[strings.LastIndexByte(name, '.')+1:]
			}
		default:
			i.named[name] = entry.Offset
			if address, ok := entry.Val(godwarf.AttrGoRuntimeType).(uint64); ok && address != 0 {
				i.runtimeTypes[address] = entry.Offset
			}
		}
		reader.SkipChildren()
	}
}

// findTypesBase tells the two ways of older and newer linkers apart: an address, or an offset among the types.
func (i *Info) findTypesBase() error {
	module, ok := i.Global("runtime.firstmoduledata")
	if !ok {
		return errors.New("it doesn't describe the Go runtime")
	}
	field, ok := module.Type.Field("types")
	if !ok {
		return errors.New("it doesn't describe the Go runtime's types")
	}
	address, _ := module.Address.Evaluate(i.Program)
	i.typesBase, _ = program.Word(i.Program, address+uint64(field.Offset))
	lowest := uint64(1 << 63)
	for value := range i.runtimeTypes {
		lowest = min(lowest, value)
	}
	if lowest+i.Program.Bias >= i.typesBase {
		i.typesBase = i.Program.Bias
	}
	return nil
}

func (i *Info) entryAt(offset dwarf.Offset) (*dwarf.Entry, *dwarf.Reader) {
	reader := i.data.Reader()
	reader.Seek(offset)
	entry, _ := reader.Next()
	return cmp.Or(entry, &dwarf.Entry{}), reader
}

// Packages gives the import paths that a name may stand for.
func (i *Info) Packages(name string) []string { return i.packages[name] }

// Dynamic finds the type of an interface's value, from the interface's first word. isDirect means that the second
// word is the value, and not its address. What this reads never changes, so it may be read long after a hit.
func (i *Info) Dynamic(of *Type, first uint64) (dynamic *Type, isDirect bool) {
	if of.HasMethods() {
		first, _ = program.Word(i.Program, first+8)
	}
	offset, ok := i.runtimeTypes[first-i.typesBase]
	described := i.Program.Read(first, 24)
	if !ok || len(described) < 24 {
		return nil, false
	}
	// The flag has moved from the kind to the flags, where its bit was not in use before.
	const flagsAt, kindAt, direct = 20, 23, 1 << 5
	isOneWord := binary.LittleEndian.Uint64(described) == 8
	return i.typeAt(offset), isOneWord && (described[flagsAt]|described[kindAt])&direct != 0
}

// RuntimeType is the address that an interface holds for values of a type, or 0 if none can.
func (i *Info) RuntimeType(of *Type) uint64 {
	if of.runtimeType == 0 {
		return 0
	}
	return i.typesBase + of.runtimeType
}

// HasPackage reports whether an import path is one of the program's.
func (i *Info) HasPackage(path string) bool {
	for _, paths := range i.packages {
		if slices.Contains(paths, path) {
			return true
		}
	}
	return false
}
