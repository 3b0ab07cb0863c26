// Package gobinary reads what a running Go program's file says about it.
//
// It does not rely on debug/buildinfo, which rejects files that patchelf has edited, or debug/gosym,
// which for a large program takes more memory than the target's container may have left.
package gobinary

import (
	"bytes"
	"debug/buildinfo"
	"debug/elf"
	"encoding/binary"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"dockpry/injector/procfs"
)

// Build is what a Go binary says about how it was built.
type Build struct {
	// ID is equal for processes that run the same program.
	ID      string `json:"id"`
	Version string `json:"version"`
	Main    string `json:"main"`
	// Module is the path of the main module.
	Module   string            `json:"module"`
	Settings map[string]string `json:"settings"`
	Dwarf    bool              `json:"dwarf"`
	// DwarfBytes is the size of the debug information once it is uncompressed.
	DwarfBytes uint64 `json:"dwarfBytes"`
	FileBytes  int64  `json:"fileBytes"`
	// DebugLink is what .gnu_debuglink says, if there is one.
	DebugLink *DebugLink `json:"debugLink,omitempty"`
	// Edited means that the file is not as a linker or strip leaves it, as after patchelf or UPX.
	Edited bool `json:"edited"`
	// Dependencies holds each module as "path version". It is long, so it is sent only when asked for.
	Dependencies []string `json:"-"`
}

const (
	buildMagic = "\xff Go buildinf:"
	// The magic, the size of a pointer, flags and two pointers.
	buildHeaderSize = 32
	maxBuildSize    = 1 << 20
)

// ReadBuild returns nil for a process that is not a Go program.
func ReadBuild(pid int) *Build {
	var build *Build
	if file, err := elf.Open(procfs.Path(pid, "exe")); err != nil {
		build = findBuildInMemory(pid)
	} else {
		defer file.Close()
		if len(file.Sections) == 0 {
			build = findBuildInMemory(pid)
		} else {
			build = readSections(file)
		}
	}
	if build != nil {
		build.identify(pid)
		_, err := buildinfo.ReadFile(procfs.Path(pid, "exe"))
		build.Edited = build.Edited || err != nil
	}
	return build
}

func readSections(file *elf.File) *Build {
	section := file.Section(".go.buildinfo")
	if section == nil {
		return nil
	}
	content, _ := io.ReadAll(io.LimitReader(section.Open(), maxBuildSize))
	build := parseBuild(content, segments(file.Progs))
	if build != nil {
		build.Dwarf = file.Section(".debug_info") != nil || file.Section(".zdebug_info") != nil
		build.DwarfBytes = dwarfSize(file)
		build.ID = goBuildID(file)
		build.DebugLink = parseDebugLink(smallSection(file, ".gnu_debuglink"))
	}
	return build
}

// findBuildInMemory is for a file with no table of sections, as sstrip and UPX leave it. The build
// information lies near the start of the program's data.
func findBuildInMemory(pid int) *Build {
	memory, err := os.Open(procfs.Path(pid, "mem"))
	if err != nil {
		return nil
	}
	defer memory.Close()
	content := make([]byte, maxBuildSize)
	for _, start := range procfs.WritableAreas(pid, 4) {
		size, _ := memory.ReadAt(content, int64(start))
		if at := bytes.Index(content[:size], []byte(buildMagic)); at >= 0 {
			build := parseBuild(content[at:size], memory)
			if build != nil {
				build.Edited = true
			}
			return build
		}
	}
	return nil
}

// parseBuild reads the content of .go.buildinfo. Before Go 1.18 that only pointed into the program.
func parseBuild(content []byte, program io.ReaderAt) *Build {
	const pointerSizeAt, flagsAt, pointersAt, inline = 14, 15, 16, 2
	if len(content) < buildHeaderSize || !bytes.HasPrefix(content, []byte(buildMagic)) {
		return nil
	}
	var version, modules string
	if content[flagsAt]&inline != 0 {
		var rest []byte
		version, rest = cutString(content[buildHeaderSize:])
		modules, _ = cutString(rest)
	} else if content[pointerSizeAt] == 8 {
		version = stringAt(program, binary.LittleEndian.Uint64(content[pointersAt:]))
		modules = stringAt(program, binary.LittleEndian.Uint64(content[pointersAt+8:]))
	}
	if version == "" {
		return nil
	}

	build := &Build{Version: version, Settings: map[string]string{}}
	const markerSize = 16 // The go command puts one on each side of the text.
	if len(modules) < 2*markerSize {
		return build
	}
	if info, err := debug.ParseBuildInfo(modules[markerSize : len(modules)-markerSize]); err == nil {
		build.Main, build.Module = info.Path, info.Main.Path
		for _, module := range info.Deps {
			build.Dependencies = append(build.Dependencies, module.Path+" "+module.Version)
		}
		for _, setting := range info.Settings {
			if setting.Key == "-gcflags" {
				build.Settings[setting.Key] = setting.Value
			}
		}
	}
	return build
}

// cutString takes a string that follows its length.
func cutString(content []byte) (text string, rest []byte) {
	length, size := binary.Uvarint(content)
	if size <= 0 || length > uint64(len(content)-size) {
		return "", nil
	}
	end := size + int(length)
	return string(content[size:end]), content[end:]
}

// stringAt reads the Go string variable at an address.
func stringAt(program io.ReaderAt, address uint64) string {
	var variable struct{ Address, Length uint64 }
	err := binary.Read(io.NewSectionReader(program, int64(address), 16), binary.LittleEndian, &variable)
	if err != nil || variable.Length > maxBuildSize {
		return ""
	}
	text := make([]byte, variable.Length)
	size, _ := program.ReadAt(text, int64(variable.Address))
	return string(text[:size])
}

// segments reads a file by the addresses that it is linked at.
type segments []*elf.Prog

func (all segments) ReadAt(content []byte, address int64) (int, error) {
	for _, p := range all {
		if offset := uint64(address) - p.Vaddr; p.Type == elf.PT_LOAD && offset < p.Filesz {
			return p.ReadAt(content, int64(offset))
		}
	}
	return 0, io.EOF
}

func dwarfSize(file *elf.File) (total uint64) {
	for _, section := range file.Sections {
		if strings.HasPrefix(section.Name, ".debug_") {
			total += section.Size
		} else if strings.HasPrefix(section.Name, ".zdebug_") && section.ReaderAt != nil {
			// The older way to compress puts "ZLIB" and the full size first.
			var header [12]byte
			section.ReadAt(header[:], 0)
			total += binary.BigEndian.Uint64(header[4:])
		}
	}
	return total
}
