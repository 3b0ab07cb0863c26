package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// The injector hands over the debug file of a stripped program as this descriptor.
const debugFilePath = "/proc/self/fd/4"

// debugFile shows that file to Delve, which only looks for one by name in a list of folders. So a link to it
// is made, for the few milliseconds until Delve has opened it.
type debugFile struct {
	// Where Delve looks. It shares this with the settings that it was made with.
	folders []string
	given   os.FileInfo
}

var separate = findDebugFile()

func findDebugFile() *debugFile {
	// With no file given, the Go runtime may have taken the descriptor for something else.
	if name, _ := os.Readlink(debugFilePath); !strings.HasPrefix(name, "/memfd:") {
		return &debugFile{}
	}
	given, _ := os.Stat(debugFilePath)
	return &debugFile{[]string{""}, given}
}

// offer is for just before Delve attaches. If it fails, Delve must not: it would halt the process for nothing.
func (d *debugFile) offer(pid int64) error {
	if d.given == nil {
		return nil
	}
	// The name that Delve expects is the program's, or "exe" if that path leads nowhere from here.
	name := "exe"
	if path, err := filepath.EvalSymlinks(fmt.Sprintf("/proc/%d/exe", pid)); err == nil {
		name = filepath.Base(path)
	}
	for _, parent := range []string{"/dev/shm", "/tmp", "/var/tmp", "/dev", "/run"} {
		folder, err := os.MkdirTemp(parent, ".dockpry-")
		if err != nil {
			continue
		}
		if os.Symlink(debugFilePath, filepath.Join(folder, name+".debug")) == nil {
			d.folders[0] = folder
			go d.removeOnceOpened(folder)
			return nil
		}
		os.Remove(folder)
	}
	return fmt.Errorf("no writable folder for a link to the debug information")
}

// withdraw is for when Delve has dealt with the request to attach, whatever came of it.
func (d *debugFile) withdraw() {
	if d.given != nil && d.folders[0] != "" {
		os.RemoveAll(d.folders[0])
		d.folders[0] = ""
	}
}

// removeOnceOpened doesn't wait for Delve to read the file, during which it may be told to exit.
func (d *debugFile) removeOnceOpened(folder string) {
	for d.timesOpen() < 2 {
		if _, err := os.Stat(folder); err != nil {
			return
		}
		time.Sleep(2 * time.Millisecond)
	}
	os.RemoveAll(folder)
}

func (d *debugFile) timesOpen() (times int) {
	descriptors, _ := filepath.Glob("/proc/self/fd/*")
	for _, path := range descriptors {
		if info, err := os.Stat(path); err == nil && os.SameFile(info, d.given) {
			times++
		}
	}
	return times
}

// canAttach offers the debug file for a request to attach, and answers that request itself if it can't.
func (s *server) canAttach(next request) bool {
	if next.Command != "attach" {
		return true
	}
	err := separate.offer(next.Arguments.ProcessID)
	if err != nil {
		s.reply(next, map[string]any{"success": false, "message": err.Error()})
	}
	return err == nil
}
