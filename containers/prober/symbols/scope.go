package symbols

import (
	"cmp"
	"debug/dwarf"
	"fmt"
	"slices"
	"strings"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
	"github.com/go-delve/delve/pkg/dwarf/loclist"
	"github.com/go-delve/delve/pkg/dwarf/reader"

	"dockpry/prober/program"
	"dockpry/prober/term"
)

// Variable is a local, an argument or a result.
type Variable struct {
	Place
	Name       string
	IsArgument bool
	// IsShadowed means that a later one has the same name.
	IsShadowed bool
	// Line is where it is declared.
	Line int
}

// Global finds a package variable or an integer constant, by its import path, a dot and its name.
func (i *Info) Global(name string) (Place, bool) {
	offset, ok := i.globals[name]
	if !ok {
		return Place{}, false
	}
	entry, _ := i.entryAt(offset)
	if number, ok := entry.Val(dwarf.AttrConstValue).(int64); ok {
		return Calculated(i.typeOf(entry), term.Constant(uint64(number))), true
	}
	code, _ := entry.Val(dwarf.AttrLocation).([]byte)
	return placeOf(i.typeOf(entry), parseLocation(code, nil, i.Program.Bias)), true
}

func (i *Info) typeOf(entry godwarf.Entry) *Type {
	offset, _ := entry.Val(dwarf.AttrType).(dwarf.Offset)
	return i.typeAt(offset)
}

func (i *Info) treeOf(of program.Function) (*godwarf.Tree, *unit) {
	found, ok := i.functions[of.Entry-i.Program.Bias]
	if !ok {
		return nil, nil
	}
	tree, _ := godwarf.LoadTree(found.offset, i.data, i.Program.Bias)
	return tree, found.unit
}

// Locals lists the variables that are in scope at one instruction, so many inlined calls further out. It gives their
// places just before another, which is mostly the same.
func (i *Info) Locals(in program.Function, pc uint64, depth int, placesAt uint64) (locals []Variable) {
	tree, unit := i.treeOf(in)
	if tree == nil {
		return nil
	}
	frames := in.Frames(pc)
	inlined := reader.InlineStack(tree, pc)
	// Where the two tables disagree, the variables would be another function's.
	if len(inlined) != len(frames)-1 {
		return nil
	}
	if len(inlined) > depth {
		tree = inlined[depth]
	}
	visible := reader.Variables(tree, pc, frames[depth].Line, reader.VariablesOnlyVisible|reader.VariablesSkipInlinedSubroutines)
	slices.SortStableFunc(visible, func(a, b reader.Variable) int { return cmp.Compare(a.Depth, b.Depth) })
	frame := term.Register(program.SP).Plus(int64(in.CallerSP(placesAt, 0)))
	for _, entry := range visible {
		name, _ := entry.Val(dwarf.AttrName).(string)
		// These are the compiler's own, such as list.len for a part of a variable.
		if name == "" || name == "_" || strings.ContainsAny(name, ".~#[") {
			continue
		}
		line, _ := entry.Val(dwarf.AttrDeclLine).(int64)
		isResult, _ := entry.Val(dwarf.AttrVarParam).(bool)
		place := placeOf(i.typeOf(entry), parseLocation(i.locationAt(entry, unit, placesAt), frame, i.Program.Bias))
		// One that has escaped is listed as a pointer to it.
		name, hasEscaped := strings.CutPrefix(name, "&")
		if hasEscaped {
			address, _ := place.Word(0, 8)
			place = Place{Type: place.Type.Element(), Address: address, Fault: name + " has no value yet"}
		}
		for index := range locals {
			locals[index].IsShadowed = locals[index].IsShadowed || locals[index].Name == name
		}
		isArgument := entry.Tag == dwarf.TagFormalParameter && !isResult
		locals = append(locals, Variable{Place: place, Name: name, IsArgument: isArgument, Line: int(line)})
	}
	return locals
}

func (i *Info) locationAt(variable godwarf.Entry, in *unit, pc uint64) []byte {
	offset, isList := variable.Val(dwarf.AttrLocation).(int64)
	if !isList {
		code, _ := variable.Val(dwarf.AttrLocation).([]byte)
		return code
	}
	base, _ := in.entry.Val(dwarf.AttrLowpc).(uint64)
	var lists loclist.Reader = i.lists4
	var addresses *godwarf.DebugAddr
	if start, isVersion5 := in.entry.Val(dwarf.AttrAddrBase).(int64); isVersion5 {
		lists, addresses = i.lists5, i.addresses.GetSubsection(uint64(start))
	}
	if lists.Empty() {
		return nil
	}
	found, _ := lists.Find(int(offset), 0, base, pc-i.Program.Bias, addresses)
	if found == nil {
		return nil
	}
	return found.Instr
}

// Results says where a function's results are at its return instructions. DWARF doesn't, but the ABI does.
// Those that go back on the stack have no place.
func (i *Info) Results(of program.Function) (results []Variable) {
	tree, _ := i.treeOf(of)
	if tree == nil {
		return nil
	}
	for _, entry := range tree.Children {
		name, _ := entry.Val(dwarf.AttrName).(string)
		// The compiler lists a named result twice in some optimised functions.
		isListed := slices.ContainsFunc(results, func(result Variable) bool { return result.Name == name })
		if entry.Val(dwarf.AttrVarParam) == true && !isListed {
			results = append(results, Variable{Place: Place{Type: i.typeOf(entry)}, Name: name})
		}
	}
	for index, result := range results {
		// Then the list is not as it was declared, and the registers depend on that.
		if strings.HasPrefix(result.Name, "&") || strings.HasPrefix(result.Name, "~") && result.Name != fmt.Sprint("~r", index) {
			return results
		}
	}
	free := program.ArgumentRegisters
	for index, result := range results {
		leaves, fits := result.Type.Leaves()
		if !fits || len(slices.DeleteFunc(slices.Clone(leaves), func(leaf Leaf) bool { return leaf.IsFloat })) > len(free) {
			continue
		}
		for _, leaf := range leaves {
			piece := Piece{Offset: leaf.Offset, Size: leaf.Size, Missing: InVectorRegister}
			if !leaf.IsFloat {
				piece.Value, free = term.Register(free[0]), free[1:]
			}
			results[index].Pieces = append(results[index].Pieces, piece)
		}
	}
	return results
}

// Statement is an instruction at which the compiler says that a statement begins.
type Statement struct {
	PC           uint64
	EndsPrologue bool
}

// Statements lists those of a function, by address.
func (i *Info) Statements(of program.Function) (statements []Statement) {
	unit := i.functions[of.Entry-i.Program.Bias].unit
	if unit == nil {
		return nil
	}
	if unit.statements == nil {
		lines, _ := i.data.LineReader(unit.entry)
		for row := new(dwarf.LineEntry); lines != nil && lines.Next(row) == nil; {
			if (row.IsStmt || row.PrologueEnd) && !row.EndSequence {
				unit.statements = append(unit.statements, Statement{row.Address + i.Program.Bias, row.PrologueEnd})
			}
		}
	}
	for _, statement := range unit.statements {
		if statement.PC >= of.Entry && statement.PC < of.End {
			statements = append(statements, statement)
		}
	}
	return statements
}
