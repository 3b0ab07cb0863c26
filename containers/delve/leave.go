package main

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"syscall"
	"time"

	"github.com/go-delve/delve/pkg/proc"
	"github.com/go-delve/delve/service/debugger"
)

const (
	slice = 20 * time.Millisecond
	// A signal is taken as soon as its thread runs, so this many slices are never needed.
	maxRounds = 100
)

// leave detaches once nothing of the debugging is still under way.
//
// Delve halts a process by sending it SIGTRAP, and its threads by SIGSTOP. If the process stops by
// itself in that moment, at a breakpoint or the end of a step, the signal stays pending. Delve's own
// detach then lets it through, and SIGTRAP kills a Go program. An unfinished function call ends in a
// trap too. So the process runs on under the debugger, with no breakpoints, until both are past.
func leave(attached *debugger.Debugger) {
	group := (*proc.TargetGroup)(field(attached, "target").UnsafePointer())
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
		} else if round < maxRounds && hasPendingSignal(target.Pid()) {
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

var pendingLine = regexp.MustCompile(`(?m)^S(?:ig|hd)Pnd:\s*(\w+)`)

func hasPendingSignal(pid int) bool {
	const delves = 1<<(syscall.SIGTRAP-1) | 1<<(syscall.SIGSTOP-1)
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	for _, thread := range threads {
		status, _ := os.ReadFile(thread)
		for _, match := range pendingLine.FindAllStringSubmatch(string(status), -1) {
			if mask, _ := strconv.ParseUint(match[1], 16, 64); mask&delves != 0 {
				return true
			}
		}
	}
	return false
}

// field reads what Delve doesn't export. Look for each of these names when a pin changes.
func field(pointer any, name string) reflect.Value {
	return reflect.ValueOf(pointer).Elem().FieldByName(name)
}
