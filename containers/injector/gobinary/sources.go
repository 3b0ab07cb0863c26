package gobinary

import (
	"bytes"
	"debug/elf"
	"encoding/binary"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"syscall"

	"dockpry/injector/procfs"
)

// Sources are the source paths recorded in a binary.
type Sources struct {
	Files []string `json:"files"`
	// Packages maps each import path to the folder it was compiled in.
	Packages map[string]string `json:"packages"`
}

// ReadSources covers a process's program and the plugins that it has loaded.
func ReadSources(pid int) (*Sources, error) {
	sources, err := sourcesIn(procfs.Path(pid, "exe"))
	if err != nil {
		return nil, err
	}
	for _, path := range Plugins(pid) {
		if plugin, err := sourcesIn(inRoot(pid, path)); err == nil {
			sources.addPlugin(plugin)
		}
	}
	return sources, nil
}

// sourcesIn reads the line table that the Go runtime itself uses for tracebacks. The file is mapped,
// so the kernel can take those pages back at any time. One with no such table has no sources.
func sourcesIn(name string) (*Sources, error) {
	exe, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer exe.Close()
	info, err := exe.Stat()
	if err != nil {
		return nil, err
	}
	content, err := syscall.Mmap(int(exe.Fd()), 0, int(info.Size()), syscall.PROT_READ, syscall.MAP_PRIVATE)
	if err != nil {
		return nil, err
	}
	defer syscall.Munmap(content)

	// An external linker may merge the table into another section. Then the whole file is searched.
	if file, err := elf.NewFile(exe); err == nil && file.Section(".gopclntab") != nil {
		return findTable(from(content, file.Section(".gopclntab").Offset)).sources(), nil
	}
	return findTable(content).sources(), nil
}

type lineTable interface{ sources() *Sources }

// table is the line table of Go 1.16 and later on a 64-bit machine: pcHeader in the runtime's symtab.go.
// Each part runs to the end of the file.
type table struct {
	functionCount, fileCount               uint64
	names, units, files, values, functions []byte
	// The bytes of a function's address, and of its offset beside it: 8 until Go 1.18 made them 4.
	width uint64
}

const tableHeaderSize = 72

func findTable(content []byte) lineTable {
	// All of the magic number but its first byte, which is the version, and two bytes of padding.
	const mark = "\xff\xff\xff\x00\x00"
	for {
		at := bytes.Index(from(content, 1), []byte(mark))
		if at < 0 {
			return table{}
		}
		if found, ok := parseTable(content[at:]); ok {
			return found
		}
		content = content[at+1:]
	}
}

func parseTable(content []byte) (lineTable, bool) {
	const go2, go16, go18, go20 = 0xfb, 0xfa, 0xf0, 0xf1
	if len(content) < tableHeaderSize || content[7] != 8 {
		return nil, false
	}
	var words [8]uint64
	binary.Read(bytes.NewReader(content[8:]), binary.LittleEndian, &words)
	offsets, width := words[3:], uint64(4)
	switch content[0] {
	case go2:
		return parseSingleTable(content)
	case go16:
		offsets, width = words[2:7], 8
	case go18, go20:
	default:
		return nil, false
	}
	if offsets[0] < tableHeaderSize-8 || !slices.IsSorted(offsets) || offsets[4] > uint64(len(content)) {
		return nil, false
	}
	part := func(index int) []byte { return content[offsets[index]:] }
	found := table{words[0], words[1], part(0), part(1), part(2), part(3), part(4), width}
	return found, found.functionCount <= uint64(len(found.functions))/(2*width) && found.fileCount <= offsets[3]-offsets[2]
}

func (t table) sources() *Sources {
	found := newCollector()
	rest := t.files
	for range t.fileCount {
		var name []byte
		name, rest, _ = bytes.Cut(rest, []byte{0})
		found.addFile(name)
	}
	for index := range t.functionCount {
		// The fields are those of _func in the runtime's runtime2.go, counted from the end of its address.
		const nameAt, fileValuesAt, unitAt = 0, 16, 28
		function := from(t.functions, number(t.functions, t.width*(2*index+1))+t.width)
		found.addFunction(text(t.names, number(function, nameAt)), func() []byte {
			if first, ok := firstValue(t.values, number(function, fileValuesAt)); ok {
				return text(t.files, number(t.units, 4*(number(function, unitAt)+first)))
			}
			return nil
		})
	}
	return found.sorted()
}

// firstValue is what a table of values gives for a function's first instruction. It is stored as a step from -1.
func firstValue(values []byte, offset uint64) (value uint64, ok bool) {
	step, _ := binary.Varint(from(values, offset))
	return uint64(step - 1), offset != 0 && step >= 1
}

// collector gathers Sources from a table of any version.
type collector struct {
	Sources
	// The packages whose folder is known, as the linker spells them.
	placed map[string]bool
}

func newCollector() *collector {
	return &collector{Sources{Files: []string{}, Packages: map[string]string{}}, map[string]bool{"": true}}
}

func (c *collector) addFile(name []byte) {
	if bytes.HasSuffix(name, []byte(".go")) {
		c.Files = append(c.Files, string(name))
	}
}

func (c *collector) addFunction(function []byte, firstFile func() []byte) {
	escaped := packageOf(function)
	if c.placed[string(escaped)] {
		return
	}
	source := string(firstFile())
	// The linker escapes dots in the last element of an import path.
	if name, err := url.PathUnescape(string(escaped)); err == nil && strings.HasSuffix(source, ".go") {
		c.placed[string(escaped)] = true
		c.Packages[name] = path.Dir(source)
	}
}

func (c *collector) sorted() *Sources {
	slices.Sort(c.Files)
	return &c.Sources
}

// packageOf is empty for what the compiler generates outside any package.
func packageOf(function []byte) []byte {
	function, _, _ = bytes.Cut(function, []byte("["))
	last := bytes.LastIndexByte(function, '/') + 1
	dot := bytes.IndexByte(function[last:], '.')
	if dot < 0 || bytes.HasPrefix(function, []byte("go:")) || bytes.HasPrefix(function, []byte("type:")) {
		return nil
	}
	return function[:last+dot]
}

func from(content []byte, offset uint64) []byte { return content[min(offset, uint64(len(content))):] }

func number(content []byte, offset uint64) uint64 {
	var word [4]byte
	copy(word[:], from(content, offset))
	return uint64(binary.LittleEndian.Uint32(word[:]))
}

func text(content []byte, offset uint64) []byte {
	before, _, _ := bytes.Cut(from(content, offset), []byte{0})
	return before
}
