package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/go-delve/delve/pkg/proc"
	"github.com/go-delve/delve/service/debugger"
)

const (
	slice = 20 * time.Millisecond
	// A signal is taken as soon as its thread runs, so this many slices are never needed.
	maxRounds            = 100
	delvesSignals uint64 = 1<<(syscall.SIGTRAP-1) | 1<<(syscall.SIGSTOP-1)
)

// leave detaches once nothing of the debugging is still under way.
//
// Delve halts a process by sending it SIGTRAP, and its threads by SIGSTOP. If the process stops by
// itself in that moment, at a breakpoint or the end of a step, the signal stays pending. Delve's own
// detach then lets it through, and SIGTRAP kills a Go program. An unfinished function call ends in a
// trap too. So the process runs on under the debugger, with no breakpoints, until both are past.
func leave(attached *debugger.Debugger) {
	group := groupOf(attached)
	// The lock is never given back, so no request that is still on its way can resume the process.
	interrupt(group, slice, func() { attached.LockTargetGroup() })

	target := group.Selected
	for round := 0; ; round++ {
		if alive, _ := target.Valid(); !alive {
			return
		}
		target.ClearSteppingBreakpoints()
		for address, breakpoint := range target.Breakpoints().M {
			// Or Delve's own would stay in the code, such as the one in plugin.Open.
			breakpoint.Breaklets = nil
			target.ClearBreakpoint(address)
		}
		if field(target, "fncallForG").Len() > 0 {
			interrupt(group, time.Second, func() { group.Continue() })
		} else if round < maxRounds && pendingInThreads(target.Pid())&delvesSignals != 0 {
			interrupt(group, slice, func() { group.Continue() })
		} else {
			group.Detach(false)
			return
		}
	}
}

// interrupt runs work, and halts the process each time that it has waited this long for it.
func interrupt(group *proc.TargetGroup, after time.Duration, work func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		work()
	}()
	for {
		select {
		case <-done:
			return
		case <-time.After(after):
			group.RequestManualStop()
		}
	}
}

func threadStatusFiles(pid int) []string {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	return files
}

func pendingInThreads(pid int) (signals uint64) {
	for _, file := range threadStatusFiles(pid) {
		signals |= pendingIn(file, "SigPnd", "ShdPnd")
	}
	return signals
}

func isTraced(pid int) bool {
	return slices.ContainsFunc(threadStatusFiles(pid), func(file string) bool {
		status, err := os.ReadFile(file)
		return err == nil && !strings.Contains(string(status), "\nTracerPid:\t0\n")
	})
}

// pendingIn joins the signal masks on some lines of a status file.
func pendingIn(file string, names ...string) (signals uint64) {
	status, _ := os.ReadFile(file)
	for _, line := range strings.Split(string(status), "\n") {
		if name, mask, _ := strings.Cut(line, ":\t"); slices.Contains(names, name) {
			bits, _ := strconv.ParseUint(mask, 16, 64)
			signals |= bits
		}
	}
	return signals
}

func groupOf(attached *debugger.Debugger) *proc.TargetGroup {
	return (*proc.TargetGroup)(field(attached, "target").UnsafePointer())
}

// field reads what Delve doesn't export. Look for each of these names when a pin changes.
func field(pointer any, name string) reflect.Value {
	return reflect.ValueOf(pointer).Elem().FieldByName(name)
}

// writable lifts the ban on using a field that is not exported.
func writable(private reflect.Value) reflect.Value {
	return reflect.NewAt(private.Type(), private.Addr().UnsafePointer()).Elem()
}
