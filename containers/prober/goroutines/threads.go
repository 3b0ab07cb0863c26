package goroutines

import (
	"errors"
	"os"
	"runtime"
	"strconv"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"dockpry/prober/program"
)

var (
	errTraced = errors.New("a debugger holds the process")
	// A thread has one tracer at a time.
	tracing sync.Mutex
)

// Running reads the stack of each thread that has work to do. That thread alone is held while it is read. The rest
// are not touched, and no signal is sent.
func Running(in *program.Program) (stacks [][]program.Call, err error) {
	tracing.Lock()
	defer tracing.Unlock()
	if !in.IsAlive() {
		return nil, errors.New("the process has ended")
	}
	if in.IsTraced() {
		return nil, errTraced
	}
	threads, _ := os.ReadDir(in.Path("task"))
	var failure error
	for _, thread := range threads {
		tid, _ := strconv.Atoi(thread.Name())
		if in.Stat("task/" + thread.Name() + "/stat")[0] != "R" {
			continue
		}
		calls, err := onOwnThread(func() ([]program.Call, error) { return readThread(in, tid) })
		if err == nil {
			stacks = append(stacks, calls)
		} else if errors.Is(err, unix.EPERM) && in.Stat("task/" + thread.Name() + "/stat")[0] == "R" {
			failure = errors.New("the kernel doesn't let dockpry trace its threads")
		}
	}
	if stacks != nil {
		return stacks, nil
	}
	return nil, failure
}

// onOwnThread ends its OS thread after a failure. That releases a tracee even where a detach can't.
func onOwnThread(read func() ([]program.Call, error)) (calls []program.Call, err error) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if calls, err = read(); err == nil {
			runtime.UnlockOSThread()
		}
	}()
	<-done
	return calls, err
}

func ptrace(request, tid int, address, data uintptr) error {
	if _, _, errno := unix.Syscall6(unix.SYS_PTRACE, uintptr(request), uintptr(tid), address, data, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

func readThread(in *program.Program, tid int) ([]program.Call, error) {
	if err := ptrace(unix.PTRACE_SEIZE, tid, 0, 0); err != nil {
		return nil, err
	}
	ptrace(unix.PTRACE_INTERRUPT, tid, 0, 0)
	signal, err := awaitStop(tid)
	if err != nil {
		return nil, err
	}
	var registers unix.PtraceRegs
	if err := unix.PtraceGetRegs(tid, &registers); err != nil {
		return nil, err
	}
	words := unsafe.Slice((*uint64)(unsafe.Pointer(&registers)), unsafe.Sizeof(registers)/8)
	saved := func(register int) uint64 { return words[program.RegisterWords[register]] }
	at := program.Registers{PC: words[program.PCWord], SP: saved(program.SP), FP: saved(program.FP), Link: saved(program.Link)}
	const usualSize = 8192
	calls := in.FollowFramePointers(at, copied{at.SP - 8, in.Read(at.SP-8, usualSize), in}, deepest)
	return calls, ptrace(unix.PTRACE_DETACH, tid, 0, signal)
}

// childInfo is siginfo_t as waitid fills it in.
type childInfo struct {
	_, _, code, _, pid, _, status int32
	_                             [100]byte
}

// awaitStop returns the signal that the stop holds back from the app, or 0. It leaves the stop uncollected, so that
// the kernel still delivers that signal if this process is killed.
func awaitStop(tid int) (signal uintptr, err error) {
	const trapped, patience = 4, 200 * time.Millisecond
	pause := unix.NsecToTimespec(10_000)
	for began := time.Now(); time.Since(began) < patience; unix.Nanosleep(&pause, nil) {
		var info childInfo
		options := unix.WEXITED | unix.WSTOPPED | unix.WALL | unix.WNOHANG | unix.WNOWAIT
		switch err := unix.Waitid(unix.P_PID, tid, (*unix.Siginfo)(unsafe.Pointer(&info)), options, nil); {
		case err != nil && err != unix.EINTR:
			return 0, err
		case info.pid == 0:
		case info.code != trapped:
			return 0, unix.ESRCH
		case info.status>>8 != 0:
			return 0, nil
		default:
			return uintptr(info.status), nil
		}
	}
	return 0, unix.ETIMEDOUT
}
