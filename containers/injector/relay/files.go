package relay

import (
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"dockpry/injector/link"
)

// Files are programs, and files for them to read, kept by name in sealed memory files.
type Files struct {
	mu     sync.Mutex
	byName map[string]*memoryFile
}

type memoryFile struct {
	*os.File
	size   int64
	sealed bool
}

func newMemoryFile(name string) (*memoryFile, error) {
	const closeOnExec, allowSealing = 1, 2
	memfdCreate := map[string]uintptr{"amd64": 319, "arm64": 279}[runtime.GOARCH]
	label := []byte("dockpry-debugger\x00")
	fd, _, errno := syscall.Syscall(memfdCreate, uintptr(unsafe.Pointer(&label[0])), closeOnExec|allowSealing, 0)
	if errno != 0 {
		return nil, fmt.Errorf("memfd_create: %w", errno)
	}
	return &memoryFile{File: os.NewFile(fd, name)}, nil
}

// Load takes the part of a file that begins at offset, and seals the file once it has all size bytes.
// Parts keep a large file from being in memory twice.
func (f *Files) Load(name string, offset, size int64, part []byte) (err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	defer func() {
		if err != nil {
			f.drop(name)
		}
	}()
	// A memory file can't be reclaimed, so one that doesn't fit would get the app killed.
	if memory := ownMemory().Memory(); memory.Limit != 0 && memory.Left() < uint64(size-offset)+reserve/2 {
		return link.Fail("memory", "its memory limit leaves no room for the debugger's files")
	}
	if offset == 0 {
		f.drop(name)
		file, err := newMemoryFile(name)
		if err != nil {
			return err
		}
		if f.byName == nil {
			f.byName = map[string]*memoryFile{}
		}
		f.byName[name] = file
	}
	file := f.byName[name]
	if file == nil || file.size != offset {
		return link.Fail("missing", "the start of %s is not loaded", name)
	}
	if _, err := file.Write(part); err != nil {
		return err
	}
	if file.size += int64(len(part)); file.size >= size {
		const addSeals, allSeals = 1033, 15
		syscall.Syscall(syscall.SYS_FCNTL, file.Fd(), addSeals, allSeals)
		file.sealed = true
		// By then the requests that brought the file are garbage.
		time.AfterFunc(50*time.Millisecond, debug.FreeOSMemory)
	}
	return nil
}

// Unload gives the files' memory back, once the programs that have them open have ended.
func (f *Files) Unload(names ...string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, name := range names {
		f.drop(name)
	}
}

func (f *Files) drop(name string) {
	if file := f.byName[name]; file != nil {
		file.Close()
		delete(f.byName, name)
	}
}

// open returns a descriptor with a position of its own, which the caller closes.
func (f *Files) open(name string) (*os.File, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	file := f.byName[name]
	if file == nil || !file.sealed {
		return nil, link.Fail("missing", "%s is not loaded", name)
	}
	return os.Open(fmt.Sprint("/proc/self/fd/", file.Fd()))
}
