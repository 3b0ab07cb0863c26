package cpython

import (
	"bytes"
	"debug/elf"
	"fmt"
	"io"
	"os"
	"path"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"dockpry/injector/procfs"
)

// Interpreter describes the CPython in a process.
type Interpreter struct {
	// Version is "3.12", or "" if nothing tells.
	Version      string `json:"version"`
	FreeThreaded bool   `json:"freeThreaded"`
	Libc         string `json:"libc"`
	// Obstacle says why it can't be entered safely, if so.
	Obstacle string `json:"obstacle,omitempty"`
}

// The functions that the stubs call, in the order of their slots in the table.
var (
	pythonFunctions = []string{"Py_IsInitialized", "PyGILState_Ensure", "PyRun_SimpleStringFlags", "PyGILState_Release"}
	libcFunctions   = []string{"__errno_location", "pthread_create", "pthread_self", "pthread_detach", "usleep", "munmap"}
)

var (
	libcName    = regexp.MustCompile(`^(libc[.-]|libpthread[.-]|ld-musl-)`)
	versionName = regexp.MustCompile(`python([23]\.\d+)(t?)`)
)

// image is where things are in one process's memory.
type image struct {
	Interpreter
	maps      []procfs.Mapping
	python    string
	functions map[string]uint64
	// The address of any system call instruction.
	gadget uint64
}

// Identify returns nil for a process that holds no CPython. It only reads files.
func Identify(pid int) *Interpreter {
	if found := readImage(pid, nil); found != nil {
		return &found.Interpreter
	}
	return nil
}

// readImage resolves our functions. Given the memory, it checks each against the file it came from.
func readImage(pid int, memory io.ReaderAt) *image {
	maps, _ := procfs.ReadMaps(pid)
	exe, _ := os.Readlink(procfs.Path(pid, "exe"))
	m := &image{maps: maps, python: exe, functions: map[string]uint64{}}
	for _, mapping := range maps {
		if strings.HasPrefix(path.Base(mapping.Path), "libpython") && versionName.MatchString(path.Base(mapping.Path)) {
			m.python = mapping.Path
		}
	}
	open := func(name string) (*os.File, error) {
		if name == exe {
			return os.Open(procfs.Path(pid, "exe"))
		}
		return procfs.Open(pid, name)
	}

	err := m.resolve(open, m.python, pythonFunctions, memory)
	if len(m.functions) == 0 && !strings.Contains(path.Base(m.python), "python") {
		return nil
	}
	m.Libc = "glibc"
	for _, mapping := range maps {
		if name := path.Base(mapping.Path); mapping.Executable && libcName.MatchString(name) && err == nil {
			if strings.Contains(mapping.Path, "musl") {
				m.Libc = "musl"
			}
			err = m.resolve(open, mapping.Path, libcFunctions, memory)
		}
	}
	// An executable that is still being linked has not loaded its libraries yet.
	if err == nil && m.functions["pthread_create"] == 0 && slices.ContainsFunc(maps, isLoader) {
		return nil
	}

	match := versionName.FindStringSubmatch(path.Base(m.python))
	for i := 0; match == nil && i < len(maps); i++ {
		match = versionName.FindStringSubmatch(maps[i].Path)
	}
	if match != nil && m.Version == "" {
		m.Version = match[1]
	}
	m.FreeThreaded = match != nil && match[2] == "t"
	for _, name := range slices.Concat(pythonFunctions, libcFunctions) {
		if err == nil && m.functions[name] == 0 {
			err = fmt.Errorf("it does not export %s, as a statically linked or stripped-down build would not", name)
		}
	}
	if err != nil {
		m.Obstacle = err.Error()
	}
	return m
}

func isLoader(mapping procfs.Mapping) bool { return strings.HasPrefix(path.Base(mapping.Path), "ld-") }

func (m *image) resolve(open func(string) (*os.File, error), name string, wanted []string, memory io.ReaderAt) error {
	handle, err := open(name)
	if err != nil {
		return fmt.Errorf("%s was replaced or can't be read", name)
	}
	defer handle.Close()
	file, err := elf.NewFile(handle)
	if err != nil {
		return err
	}
	if file.Machine != machine {
		return fmt.Errorf("it is built for %v, and this is an %s machine", file.Machine, runtime.GOARCH)
	}
	first := slices.IndexFunc(m.maps, func(mapping procfs.Mapping) bool { return mapping.Path == name && mapping.Offset == 0 })
	load := slices.IndexFunc(file.Progs, func(p *elf.Prog) bool { return p.Type == elf.PT_LOAD })
	if first < 0 || load < 0 {
		return fmt.Errorf("%s is not mapped as a program", name)
	}
	bias := m.maps[first].Start - (file.Progs[load].Vaddr - file.Progs[load].Off)

	symbols, _ := file.DynamicSymbols()
	for _, symbol := range symbols {
		if symbol.Section == elf.SHN_UNDEF {
			continue
		}
		if symbol.Name == "Py_Version" {
			if v := bytesAt(file, symbol.Value, 4); v[3] == 3 {
				m.Version = fmt.Sprintf("3.%d", v[2])
			}
		}
		if elf.ST_TYPE(symbol.Info) != elf.STT_FUNC || !slices.Contains(wanted, symbol.Name) {
			continue
		}
		m.functions[symbol.Name] = bias + symbol.Value
		if memory == nil {
			continue
		}
		live := make([]byte, 64)
		memory.ReadAt(live, int64(bias+symbol.Value))
		if !bytes.Equal(live, bytesAt(file, symbol.Value, len(live))) {
			return fmt.Errorf("%s in memory differs from %s on disk", symbol.Name, name)
		}
	}
	if memory != nil && m.gadget == 0 && libcName.MatchString(path.Base(name)) {
		m.gadget = findGadget(file, bias)
	}
	return nil
}

func bytesAt(file *elf.File, address uint64, size int) []byte {
	content := make([]byte, size)
	for _, p := range file.Progs {
		if p.Type == elf.PT_LOAD && address >= p.Vaddr && address < p.Vaddr+p.Filesz {
			p.ReadAt(content, int64(address-p.Vaddr))
		}
	}
	return content
}

func findGadget(file *elf.File, bias uint64) uint64 {
	for _, p := range file.Progs {
		if p.Type != elf.PT_LOAD || p.Flags&elf.PF_X == 0 {
			continue
		}
		text, _ := io.ReadAll(p.Open())
		for at := 0; at < len(text); at += instructionAlignment {
			if bytes.HasPrefix(text[at:], syscallInstruction) {
				return bias + p.Vaddr + uint64(at)
			}
		}
	}
	return 0
}

// fileAt names the file whose code is at an address, or "".
func (m *image) fileAt(address uint64) string {
	for _, mapping := range m.maps {
		if mapping.Executable && address >= mapping.Start && address < mapping.End {
			return mapping.Path
		}
	}
	return ""
}
