package main

import (
	"bytes"
	"debug/gosym"
	"fmt"
	"path"
	"strings"
)

// otherBuild says what two programs record differently of their builds.
func otherBuild(target, file *program) (differences []string) {
	a, errA := readSettings(target)
	b, errB := readSettings(file)
	if errA != nil || errB != nil {
		return nil
	}
	compare := func(what, inTarget, inFile string) {
		if inTarget != inFile && len(differences) < 2 {
			differences = append(differences, fmt.Sprintf("%s is %.80q in the binary and %.80q in the file", what, inTarget, inFile))
		}
	}
	compare("the main package", a.info.Path, b.info.Path)
	compare("Go", a.version, b.version)
	for _, setting := range append(a.info.Settings, b.info.Settings...) {
		if !strings.Contains(fmt.Sprint(differences), setting.Key+" is ") {
			compare(setting.Key, a.recorded(setting.Key), b.recorded(setting.Key))
		}
	}
	return differences
}

// firstDifference describes the most telling way in which two programs differ. One change moves much that
// follows it, so what can't have merely moved is looked at first.
func firstDifference(target, ours *program) string {
	theirTable, ourTable := tableOf(target), tableOf(ours)
	if theirTable != nil && ourTable != nil {
		if difference := otherFunction(theirTable, ourTable); difference != "" {
			return difference
		}
		if difference := otherLine(theirTable, ourTable); difference != "" {
			return difference
		}
	}
	if !sameLayout(target, ours) {
		for _, section := range target.loaded() {
			if other := ours.Section(section.Name); other == nil || other.Size != section.Size {
				return describeSection(section.Name) + " is of another size"
			}
		}
		return "they are laid out differently"
	}
	for _, name := range []string{".rodata", ".text"} {
		if address, found := otherByte(target, ours, name); found {
			return describeAddress(ours, ourTable, name, address)
		}
	}
	for _, section := range target.loaded() {
		// This one holds a hash of the rest.
		if address, found := otherByte(target, ours, section.Name); found && section.Name != ".go.fipsinfo" {
			return describeAddress(ours, ourTable, section.Name, address)
		}
	}
	return "their bytes differ"
}

// tableOf is nil if an external linker has merged the line table into another section.
func tableOf(p *program) *gosym.Table {
	for _, section := range p.Sections {
		if text := p.Section(".text"); text != nil && strings.HasSuffix(section.Name, ".gopclntab") {
			if table, err := gosym.NewTable(nil, gosym.NewLineTable(p.bytesOf(section), text.Addr)); err == nil && len(table.Funcs) > 0 {
				return table
			}
		}
	}
	return nil
}

func placeOf(table *gosym.Table, address uint64) string {
	file, line, _ := table.PCToLine(address)
	return fmt.Sprintf("%s:%d", path.Base(file), line)
}

// otherFunction goes from the end, where the main package is.
func otherFunction(theirs, ours *gosym.Table) string {
	sizes := func(table *gosym.Table) map[string]uint64 {
		byName := map[string]uint64{}
		for _, function := range table.Funcs {
			byName[function.Name] += function.End - function.Entry
		}
		return byName
	}
	theirSizes, ourSizes := sizes(theirs), sizes(ours)
	for i := len(ours.Funcs) - 1; i >= 0; i-- {
		if f := ours.Funcs[i]; theirSizes[f.Name] == 0 && ourSizes[f.Name] > 0 {
			return fmt.Sprintf("the binary has no %s (%s)", f.Name, placeOf(ours, f.Entry))
		} else if theirSizes[f.Name] != ourSizes[f.Name] {
			return fmt.Sprintf("the code of %s (%s) differs", f.Name, placeOf(ours, f.Entry))
		}
	}
	for i := len(theirs.Funcs) - 1; i >= 0; i-- {
		if f := theirs.Funcs[i]; ourSizes[f.Name] == 0 && theirSizes[f.Name] > 0 {
			return fmt.Sprintf("only the binary has %s (%s)", f.Name, placeOf(theirs, f.Entry))
		}
	}
	return ""
}

// otherLine finds code that is at another line or in another file, as after a comment was added.
func otherLine(theirs, ours *gosym.Table) string {
	for i := min(len(theirs.Funcs), len(ours.Funcs)) - 1; i >= 0; i-- {
		a, b := theirs.Funcs[i], ours.Funcs[i]
		theirFile, theirLine, _ := theirs.PCToLine(a.Entry)
		ourFile, ourLine, _ := ours.PCToLine(b.Entry)
		if a.Name == b.Name && theirFile != ourFile {
			return fmt.Sprintf("%s is in %s, and the binary has it in %s", a.Name, ourFile, theirFile)
		} else if a.Name == b.Name && theirLine != ourLine {
			return fmt.Sprintf("%s is at %s, and the binary has it at line %d", a.Name, placeOf(ours, b.Entry), theirLine)
		}
	}
	return ""
}

func otherByte(target, ours *program, section string) (address uint64, found bool) {
	a, b := target.bytesOf(target.Section(section)), ours.bytesOf(ours.Section(section))
	if bytes.Equal(a, b) {
		return 0, false
	}
	at := 0
	for at < min(len(a), len(b)) && a[at] == b[at] {
		at++
	}
	return ours.Section(section).Addr + uint64(at), true
}

func describeAddress(ours *program, table *gosym.Table, section string, address uint64) string {
	if table != nil && table.PCToFunc(address) != nil {
		return fmt.Sprintf("the code of %s (%s) differs", table.PCToFunc(address).Name, placeOf(table, address))
	}
	symbols, _ := ours.Symbols()
	for _, symbol := range symbols {
		if address-symbol.Value < symbol.Size && !strings.HasSuffix(section, ".gopclntab") {
			return symbol.Name + " differs"
		}
	}
	return describeSection(section) + " differs"
}

func describeSection(name string) string {
	meaning := map[string]string{
		".text": "the code", ".rodata": "the constant data, such as strings and embedded files,", ".gopclntab": "the table of lines",
	}[name]
	if meaning == "" {
		return "the section " + name
	}
	return meaning
}
