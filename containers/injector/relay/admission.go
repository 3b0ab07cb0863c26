package relay

import (
	"errors"
	"fmt"
	"io"
	"net"
	"syscall"
	"time"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
	"dockpry/injector/ptrace"
)

// CheckTraceable tells in advance whether a debugger could attach.
func (p *Programs) CheckTraceable(target int) error {
	if err := p.checkFree(target); err != nil {
		return err
	}
	_, err := ptrace.OnOwnThread(ptrace.Thread{Pid: target, Tid: target}.Seize)
	// The thread that held it takes a moment to end.
	for range 100 {
		if procfs.Untraced(target) == nil {
			break
		}
		time.Sleep(time.Millisecond)
	}
	if errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.EACCES) {
		return link.Fail("denied", "ptrace: %v", err)
	}
	return nil
}

func (p *Programs) checkFree(target int) error {
	p.Wait(target)
	if staysStopped(target) {
		return link.Fail("unsafe", "it is stopped by a signal")
	}
	return procfs.Untraced(target)
}

// staysStopped reports whether a signal keeps the process stopped. A Delve that is leaving, perhaps
// another injector's, can leave it so for 50 ms before it sends SIGCONT.
func staysStopped(pid int) bool {
	for range 6 {
		if stat, _ := procfs.ReadStat(pid); stat.State != 'T' {
			return false
		}
		time.Sleep(50 * time.Millisecond)
	}
	return true
}

// lockCode takes the name that a prober holds while it has probes in the process, whichever dockpry it belongs to.
// A debugger would take a probe's trap for the app's own code and put it back later, which kills the app.
func lockCode(pid int, start uint64) (io.Closer, error) {
	for range 40 {
		if lock, err := net.ListenPacket("unixgram", fmt.Sprintf("@dockpry-code-%d-%d", pid, start)); err == nil {
			return lock, nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	return nil, link.Fail("traced", "another dockpry has probes or a debugger in it")
}

// lastingTraps waits for those of a prober that was killed, which the kernel takes out one by one.
func lastingTraps(pid int) traps {
	found := findTraps(pid)
	for before := 0; len(found) > 0 && len(found) != before; found = findTraps(pid) {
		before = len(found)
		time.Sleep(500 * time.Millisecond)
	}
	return found
}
