// Package ptrace stops one thread of another process, and writes to that process's memory through it.
package ptrace

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"syscall"
	"time"

	"dockpry/injector/procfs"
)

const (
	seize = 0x4206
	// Interrupt is the request that stops a seized thread.
	Interrupt = 0x4207
	// EventStop is in the upper half of the status of such a stop.
	EventStop = 128
	// SyscallStop is the signal in the status of a stop at a system call.
	SyscallStop = syscall.SIGTRAP | 0x80
)

const stopTimeout = 3 * time.Second

// ErrTimeout means that a thread did not stop when it should have.
var ErrTimeout = errors.New("the thread did not come back in time")

// Thread is one that we trace. Stop and all of its methods must run in the same call of OnOwnThread.
type Thread struct{ Pid, Tid int }

// OnOwnThread runs work on an OS thread that ends with it. ptrace ties a tracee to one thread, and
// that thread's end releases the tracee even where PTRACE_DETACH can't.
func OnOwnThread(work func() error) (took time.Duration, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		began := time.Now()
		err = work()
		took = time.Since(began)
	}()
	<-done
	return took, err
}

// SleepersFirst lists the threads that can be stopped, and prefers those that are not serving anyone right now.
func SleepersFirst(pid int) []Thread {
	var sleeping, running []Thread
	for _, tid := range procfs.Numbered(procfs.Path(pid, "task")) {
		thread := Thread{pid, tid}
		text, _ := os.ReadFile(thread.path("status"))
		if strings.Contains(string(text), "State:\tS") {
			sleeping = append(sleeping, thread)
		} else if strings.Contains(string(text), "State:\tR") {
			running = append(running, thread)
		}
	}
	return append(sleeping, running...)
}

func (t Thread) path(name string) string {
	return procfs.Path(t.Pid, fmt.Sprintf("task/%d/%s", t.Tid, name))
}

// Seize becomes the thread's tracer, and leaves it running.
func (t Thread) Seize() error { return t.Command(seize, syscall.PTRACE_O_TRACESYSGOOD) }

// Stop stops the thread without sending it a signal, and the others run on. A signal may come first.
func (t Thread) Stop() (syscall.WaitStatus, error) {
	if err := t.Seize(); err != nil {
		return 0, err
	}
	t.Command(Interrupt, 0)
	return t.Wait()
}

// Command is ptrace for requests whose data is a number.
func (t Thread) Command(request, data uintptr) error {
	if _, _, errno := syscall.Syscall6(syscall.SYS_PTRACE, request, uintptr(t.Tid), 0, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// Wait polls, because a blocking wait4 could not be given up.
func (t Thread) Wait() (syscall.WaitStatus, error) {
	pause := syscall.NsecToTimespec(20_000)
	for deadline := time.Now().Add(stopTimeout); time.Now().Before(deadline); syscall.Nanosleep(&pause, nil) {
		var status syscall.WaitStatus
		tid, err := syscall.Wait4(t.Tid, &status, syscall.WALL|syscall.WNOHANG, nil)
		if err != nil || tid > 0 && (status.Exited() || status.Signaled()) {
			return 0, syscall.ESRCH
		}
		if tid > 0 {
			return status, nil
		}
	}
	return 0, ErrTimeout
}

// SignalToPass is the signal that a stop has held back from the app, or 0.
func SignalToPass(status syscall.WaitStatus) uintptr {
	if signal := syscall.Signal(status >> 8 & 0xff); status>>16 == 0 && signal != SyscallStop {
		return uintptr(signal)
	}
	return 0
}
