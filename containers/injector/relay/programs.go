package relay

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
)

// Programs are debuggers that trace a process from outside. They run from memory, so they need no
// writable folder. They are never killed: a tracer that dies leaves its breakpoints in the code.
type Programs struct {
	service *link.Link
	loaded  sync.Map // name → *os.File
	running sync.Map // channel that closes on exit → traced pid
}

// NewPrograms returns an empty set.
func NewPrograms(service *link.Link) *Programs { return &Programs{service: service} }

// Load keeps a program in a sealed memory file.
func (p *Programs) Load(name string, content []byte) error {
	const closeOnExec, allowSealing, addSeals, allSeals = 1, 2, 1033, 15
	memfdCreate := map[string]uintptr{"amd64": 319, "arm64": 279}[runtime.GOARCH]
	label := []byte("dockpry-debugger\x00")
	fd, _, errno := syscall.Syscall(memfdCreate, uintptr(unsafe.Pointer(&label[0])), closeOnExec|allowSealing, 0)
	if errno != 0 {
		return fmt.Errorf("memfd_create: %w", errno)
	}
	file := os.NewFile(fd, name)
	if _, err := file.Write(content); err != nil {
		file.Close()
		return err
	}
	syscall.Syscall(syscall.SYS_FCNTL, fd, addSeals, allSeals)
	p.loaded.Store(name, file)
	return nil
}

// Trace starts a program that dials the socket named by its one argument, and then traces target.
// It returns the id of the stream, on which the program must not speak first.
func (p *Programs) Trace(name string, target int) (stream uint32, err error) {
	file, ok := p.loaded.Load(name)
	if !ok {
		return 0, link.Fail("missing", "%s is not loaded", name)
	}
	p.Wait(target)
	if staysStopped(target) {
		return 0, link.Fail("unsafe", "it is stopped by a signal")
	}
	if err := procfs.Untraced(target); err != nil {
		return 0, err
	}
	listener, address, err := listen()
	if err != nil {
		return 0, err
	}
	defer listener.Close()

	command := &exec.Cmd{
		Path:        "/proc/self/fd/3",
		Args:        []string{"dockpry-debugger", "@" + address},
		ExtraFiles:  []*os.File{file.(*os.File)},
		Env:         []string{},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if err := command.Start(); err != nil {
		return 0, err
	}
	exited := make(chan struct{})
	p.running.Store(exited, target)
	go func() {
		command.Wait()
		listener.Close()
		p.running.Delete(exited)
		close(exited)
	}()

	listener.SetDeadline(time.Now().Add(20 * time.Second))
	conn, _, err := accept(listener, func(pid int) bool { return pid == command.Process.Pid })
	if err != nil {
		command.Process.Signal(syscall.SIGTERM)
		return 0, fmt.Errorf("%s did not start", name)
	}
	go releaseWhenEnding(target, conn, exited)
	p.service.Relay(conn, func(id uint32) { stream = id })
	return stream, nil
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

// Wait returns when the tracer of target has gone, or all tracers for 0, or after ten seconds each.
func (p *Programs) Wait(target int) {
	p.running.Range(func(exited, traced any) bool {
		if target == 0 || traced == target {
			select {
			case <-exited.(chan struct{}):
			case <-time.After(10 * time.Second):
			}
		}
		return true
	})
}

// releaseWhenEnding makes the tracer let go of a halted process that someone wants to end. Halted,
// it can't handle SIGTERM, and once killed it stays a zombie that its parent can't reap.
func releaseWhenEnding(target int, conn net.Conn, exited <-chan struct{}) {
	const ending = 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGTERM-1)
	for seen := 0; seen < 2; {
		select {
		case <-exited:
			return
		case <-time.After(100 * time.Millisecond):
		}
		stat, err := procfs.ReadStat(target)
		if err != nil || stat.State == 'Z' || procfs.Field(procfs.Path(target, "status"), "ShdPnd:", 16)&ending != 0 {
			seen++
		} else {
			seen = 0
		}
	}
	conn.Close()
}
