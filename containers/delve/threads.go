package main

import (
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"unsafe"

	"github.com/go-delve/delve/pkg/proc"
)

// Delve lists a process's threads once and then attaches to each, so any that start or exit in between
// upset it.

// A failed try halts the process only for a moment, before any debug information is read.
const maxAttachTries = 100

var exitedThread = regexp.MustCompile(`new (?:traced )?thread \d+|thread already exited|adding thread|no child processes|no such process`)

// lostRace reports whether an attach failed over a thread that exited, and has left the process as it was.
func lostRace(pid int, failure string) bool {
	return exitedThread.MatchString(failure) && len(threadStatusFiles(pid)) > 0 && within(func() bool { return !isTraced(pid) })
}

//go:linkname addThread github.com/go-delve/delve/pkg/proc/native.(*nativeProcess).addThread
func addThread(process unsafe.Pointer, id int, attach bool) (unsafe.Pointer, error)

// traceNewThreads attaches to the threads that Delve has missed. A breakpoint would kill the process in
// one of those. They may start others until they are halted, so it looks until it finds none.
func traceNewThreads(target *proc.Target) (isComplete bool) {
	process := field(target, "proc").Elem().UnsafePointer()
	defer target.ClearCaches()
	return within(func() bool {
		complete := true
		for _, status := range threadStatusFiles(target.Pid()) {
			id, _ := strconv.Atoi(filepath.Base(filepath.Dir(status)))
			if _, known := target.FindThread(id); !known {
				complete = false
				// It fails for a thread that is exiting, which the next look won't find.
				addThread(process, id, true)
			}
		}
		return complete
	})
}

// takeOver finishes an attach. It lets go rather than debug a process of which some thread is not held.
func takeOver(s *server) {
	// Or hurry would read the breakpoints while one is added.
	s.leaving.Lock()
	defer s.leaving.Unlock()
	target := groupOf(s.attached()).Selected
	if !traceNewThreads(target) {
		leave(s.attached())
		os.Exit(1)
	}
	followPlugins(target)
}
