package relay

import (
	"bytes"
	"os"
	"runtime"

	"dockpry/injector/gobinary"
	"dockpry/injector/procfs"
	"dockpry/injector/ptrace"
)

var trapInstruction = map[string][]byte{"amd64": {0xcc}, "arm64": {0, 0, 0x20, 0xd4}}[runtime.GOARCH]

// traps are the breakpoints in a process's program, by address, each with the code that it replaced.
type traps map[uint64][]byte

// findTraps looks in the program and in its Go plugins.
func findTraps(pid int) traps {
	found := traps{}
	name, _ := os.Readlink(procfs.Path(pid, "exe"))
	found.addFrom(pid, name, procfs.Path(pid, "exe"))
	for _, plugin := range gobinary.Plugins(pid) {
		found.addFrom(pid, plugin, procfs.Path(pid, "root")+plugin)
	}
	return found
}

// addFrom compares the pages of code that were written to with the file that is mapped under a name.
func (found traps) addFrom(pid int, name, file string) {
	program, err := os.Open(file)
	if err != nil {
		return
	}
	defer program.Close()
	memory, err := os.Open(procfs.Path(pid, "mem"))
	if err != nil {
		return
	}
	defer memory.Close()

	maps, _ := procfs.ReadMaps(pid)
	for _, mapping := range maps {
		if !mapping.Executable || mapping.Path != name {
			continue
		}
		pages, _ := procfs.WrittenPages(pid, mapping.Start, mapping.End)
		for _, page := range pages {
			live, stored := make([]byte, os.Getpagesize()), make([]byte, os.Getpagesize())
			memory.ReadAt(live, int64(page))
			size, _ := program.ReadAt(stored, int64(mapping.Offset+page-mapping.Start))
			for at, step := 0, len(trapInstruction); at+step <= size; at += step {
				if bytes.HasPrefix(live[at:], trapInstruction) && !bytes.HasPrefix(stored[at:], trapInstruction) {
					found[page+uint64(at)] = stored[at : at+step]
				}
			}
		}
	}
}

// RemoveStrayTraps is for a process whose debugger may have been killed along with an earlier injector.
func RemoveStrayTraps(pid int, start uint64) {
	if stat, _ := procfs.ReadStat(pid); stat.Start != start || procfs.Untraced(pid) != nil {
		return
	}
	// While a prober holds the lock, the traps are its probes.
	if lock, err := lockCode(pid, start); err == nil {
		removeTraps(pid, nil)
		lock.Close()
	}
}

// removeTraps takes out what a debugger has left behind. Those in others are not ours: the kernel's
// uprobes look the same.
func removeTraps(pid int, others traps) {
	ours := ptrace.Patches{}
	for address, code := range findTraps(pid) {
		if others[address] == nil {
			ours[address] = code
		}
	}
	ptrace.Patch(pid, ours)
}
