package main

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"hash/crc32"
	"regexp"
	"slices"
)

// sameLayout reports whether both load the same sections at the same addresses.
func sameLayout(a, b *program) bool {
	return a.Machine == b.Machine && a.Entry == b.Entry && a.Section(".text") != nil &&
		slices.EqualFunc(a.loaded(), b.loaded(), func(x, y *elf.Section) bool {
			return x.Name == y.Name && x.Addr == y.Addr && x.Size == y.Size
		})
}

// identical is the proof: a process has the same bytes at the same addresses, whichever of the two it runs.
// Delve checks nothing, and with a near match it shows wrong values.
func identical(a, b *program) bool {
	return sameLayout(a, b) && slices.EqualFunc(a.loaded(), b.loaded(), func(x, y *elf.Section) bool {
		return bytes.Equal(a.bytesOf(x), b.bytesOf(y))
	})
}

// sameButForTables reports whether all that debug information refers to is in the same place in both. The
// runtime's tables are found through the process's memory.
func sameButForTables(a, b *program) bool {
	return slices.EqualFunc(a.loaded(), b.loaded(), func(x, y *elf.Section) bool {
		isTable := slices.Contains([]string{".typelink", ".itablink", ".gosymtab", ".gopclntab"}, x.Name)
		return x.Name == y.Name && x.Size == y.Size && (x.Addr == y.Addr || isTable)
	})
}

// check takes a whole unstripped program, or a file that `objcopy --only-keep-debug` made of one.
func check(programPath, filePath string, isLinked bool, outcome *Outcome) error {
	target, err := openProgram(programPath)
	if err != nil {
		return fail(impossible, "%v", err)
	}
	file, err := openProgram(filePath)
	if err != nil {
		return fail(differs, "%v", err)
	}
	hasChecksum := linksTo(target, file)
	if isLinked && !hasChecksum {
		return fail(differs, "its checksum is not the one in .gnu_debuglink")
	}
	if outcome.DwarfBytes = file.dwarfBytes(); outcome.DwarfBytes == 0 {
		return fail(differs, "it has no debug information (DWARF)")
	}
	if len(file.bytesOf(file.Section(".text"))) > 0 {
		if identical(target, file) {
			return nil
		}
		return &failure{differs, append(otherBuild(target, file), firstDifference(target, file))}
	}
	if !hasChecksum && !sameBuildID(target, file) {
		return fail(differs, "it holds no code to compare, and neither a build id nor .gnu_debuglink ties it to the program")
	}
	if !sameLayout(target, file) {
		return fail(differs, "its sections are not where the program's are")
	}
	return nil
}

func linksTo(target, file *program) bool {
	link := target.bytesOf(target.Section(".gnu_debuglink"))
	return len(link) >= 8 && binary.LittleEndian.Uint32(link[len(link)-4:]) == crc32.ChecksumIEEE(file.content)
}

// The go command's own ids end in a hash of the content. One that -buildid set says nothing, and nor does a
// GNU id that was derived from it.
var hashedID = regexp.MustCompile(`^[\w-]{20}(?:/[\w-]{20}){3}$`)

func sameBuildID(a, b *program) bool {
	if id := a.note(".note.go.buildid"); len(id) > 0 {
		return hashedID.Match(id) && bytes.Equal(id, b.note(".note.go.buildid"))
	}
	id := a.note(".note.gnu.build-id")
	return len(id) >= 16 && bytes.Equal(id, b.note(".note.gnu.build-id"))
}
