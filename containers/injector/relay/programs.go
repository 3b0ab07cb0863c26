package relay

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
)

// Programs are debuggers that trace a process from outside, and helpers that trace nothing. They run from
// memory, so they need no writable folder. A debugger is never killed: it would leave its breakpoints in the code.
type Programs struct {
	Files
	service *link.Link
	running sync.Map // channel that closes on exit → traced pid
}

// NewPrograms returns an empty set.
func NewPrograms(service *link.Link) *Programs { return &Programs{service: service} }

// Start names a loaded program, and a loaded file for it to have as descriptor 4, or "" for none.
type Start struct{ Program, File string }

// launch is a program that is ready to start, and the socket that it will dial.
type launch struct {
	*exec.Cmd
	listener *net.UnixListener
}

func (p *Programs) prepare(start Start, title string) (*launch, error) {
	listener, address, err := listen()
	if err != nil {
		return nil, err
	}
	l := &launch{&exec.Cmd{
		Path:        "/proc/self/fd/3",
		Args:        []string{title, "@" + address},
		Env:         []string{},
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}, listener}
	for _, name := range []string{start.Program, start.File} {
		if name == "" {
			continue
		}
		file, err := p.open(name)
		if err != nil {
			l.close()
			return nil, err
		}
		l.ExtraFiles = append(l.ExtraFiles, file)
	}
	return l, nil
}

func (l *launch) close() {
	l.listener.Close()
	for _, file := range l.ExtraFiles {
		file.Close()
	}
}

// connection waits for the started program to dial.
func (l *launch) connection() (net.Conn, error) {
	l.listener.SetDeadline(time.Now().Add(20 * time.Second))
	conn, _, err := accept(l.listener, func(pid int) bool { return pid == l.Process.Pid })
	return conn, err
}

// Trace starts a program that dials the socket named by its one argument, and then traces target.
// It returns the id of the stream, on which the program must not speak first.
//
// Under a memory limit the program is held to heap bytes, and is not started unless they fit. If memory
// runs short later it gets SIGUSR1, and must then let go and end at once.
func (p *Programs) Trace(start Start, target int, heap uint64) (stream uint32, err error) {
	l, err := p.prepare(start, "dockpry-debugger")
	if err != nil {
		return 0, err
	}
	defer l.close()
	if err := p.checkFree(target); err != nil {
		return 0, err
	}
	if memory := ownMemory().Memory(); memory.Limit != 0 {
		l.Env = append(l.Env, fmt.Sprintf("GOMEMLIMIT=%d", heap))
		if memory.Left() < heap {
			p.Unload(start.Program, start.File)
			report(p.service, Loss{Pid: target, Cause: "memory", Memory: &memory})
			return 0, link.Fail("memory", "its memory limit leaves no room for the debugger")
		}
	}

	stat, _ := procfs.ReadStat(target)
	lock, err := lockCode(target, stat.Start)
	if err != nil {
		return 0, err
	}
	t := &tracer{service: p.service, command: l.Cmd, target: target, start: stat.Start, others: lastingTraps(target), exited: make(chan struct{})}
	if err := l.Start(); err != nil {
		lock.Close()
		return 0, err
	}
	p.running.Store(t.exited, target)
	go func() {
		t.awaitExit()
		lock.Close()
		l.listener.Close()
		p.running.Delete(t.exited)
		close(t.exited)
	}()

	conn, err := l.connection()
	if err != nil {
		l.Process.Signal(syscall.SIGTERM)
		return 0, fmt.Errorf("%s did not start", start.Program)
	}
	go t.releaseWhenEnding(conn)
	go func() {
		if t.releaseWhenShort() {
			p.Unload(start.Program, start.File)
		}
	}()
	p.service.Relay(conn, func(id uint32) { stream = id })
	return stream, nil
}

// Run starts a helper as Trace starts a debugger. It must exit when its stream ends, and must do no harm
// by dying at any moment: it is killed if memory runs short.
func (p *Programs) Run(start Start) (stream uint32, err error) {
	l, err := p.prepare(start, "dockpry-prober")
	if err != nil {
		return 0, err
	}
	defer l.close()
	if memory := ownMemory().Memory(); memory.Limit != 0 && memory.Left() < reserve {
		p.Unload(start.Program, start.File)
		return 0, link.Fail("memory", "its memory limit leaves no room for the prober")
	}
	if err := l.Start(); err != nil {
		return 0, err
	}
	// Should the kernel run out first, it takes this process and not the app.
	os.WriteFile(procfs.Path(l.Process.Pid, "oom_score_adj"), []byte("1000"), 0)
	exited := make(chan struct{})
	go func() {
		l.Wait()
		l.listener.Close()
		close(exited)
	}()
	go func() {
		if _, short := awaitShortage(l.Process.Pid, exited); short {
			l.Process.Kill()
			p.Unload(start.Program, start.File)
		}
	}()

	conn, err := l.connection()
	if err != nil {
		l.Process.Kill()
		return 0, fmt.Errorf("%s did not start", start.Program)
	}
	p.service.Relay(conn, func(id uint32) { stream = id })
	return stream, nil
}

// Wait returns when the tracer of target has gone, or after ten seconds.
func (p *Programs) Wait(target int) {
	p.running.Range(func(exited, traced any) bool {
		if traced == target {
			select {
			case <-exited.(chan struct{}):
			case <-time.After(10 * time.Second):
			}
		}
		return true
	})
}

// WaitForAll takes as long as they do: when a companion's injector ends, the engine kills them.
func (p *Programs) WaitForAll() {
	p.running.Range(func(exited, _ any) bool {
		<-exited.(chan struct{})
		return true
	})
}
