// Package kernel runs hooks in the kernel's uprobes. The kernel takes them out when this process ends, however it does.
package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"

	"dockpry/prober/program"
)

const ringSize = 8 << 20

// Kernel is the means to probe, which has been tried and works.
type Kernel struct {
	// PassCost is the time that one pass of a hook takes from the app, at the least.
	PassCost time.Duration
	// usesPerf is for kernels before 6.6, and takes SYS_ADMIN.
	usesPerf bool
	ring     *ebpf.Map
	reader   *ringbuf.Reader
	drained  chan struct{}
	draining sync.Mutex
	// By a hook's number, what takes its records.
	receivers sync.Map
	lastHook  atomic.Uint64
}

func newKernel() (*Kernel, error) {
	ring, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.RingBuf, MaxEntries: ringSize})
	if err != nil {
		return nil, err
	}
	reader, err := ringbuf.NewReader(ring)
	if err != nil {
		ring.Close()
		return nil, err
	}
	k := &Kernel{ring: ring, reader: reader, drained: make(chan struct{})}
	go k.receive()
	return k, nil
}

func (k *Kernel) receive() {
	for record := new(ringbuf.Record); ; {
		err := k.reader.ReadInto(record)
		if errors.Is(err, ringbuf.ErrFlushed) {
			k.drained <- struct{}{}
		} else if err != nil {
			close(k.drained)
			return
		} else if receiver, ok := k.receivers.Load(binary.LittleEndian.Uint64(record.RawSample[HookAt:])); ok {
			receiver.(func([]byte))(record.RawSample)
		}
	}
}

// Drain returns when the records written so far have been received, or after a second if more keep coming.
func (k *Kernel) Drain() {
	k.draining.Lock()
	defer k.draining.Unlock()
	select {
	case <-k.drained:
	default:
	}
	k.reader.Flush()
	select {
	case <-k.drained:
	case <-time.After(time.Second):
	}
}

// Probe is some hooks that count together.
type Probe struct {
	kernel        *Kernel
	target        *program.Program
	counts, calls *ebpf.Map
	links         []io.Closer
	hooks         []uint64
}

// NewProbe has no hook yet.
func (k *Kernel) NewProbe(target *program.Program) (*Probe, error) {
	const mostCalls = 4096
	counts, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: uint32(unsafe.Sizeof(Counts{})), MaxEntries: 1})
	if err != nil {
		return nil, err
	}
	calls, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.LRUHash, KeySize: 16, ValueSize: 8, MaxEntries: mostCalls})
	if err != nil {
		counts.Close()
		return nil, err
	}
	return &Probe{kernel: k, target: target, counts: counts, calls: calls}, nil
}

// ErrInstruction is for one that a hook can't be put on, such as an atomic one.
var ErrInstruction = errors.New("the kernel can't probe the instruction there")

// Add puts a hook in the process. receive must not keep the bytes that it is given.
func (p *Probe) Add(hook *Hook, receive func(record []byte)) error {
	offset, ok := p.target.FileOffset(hook.Address)
	if !ok || !program.IsSafeToProbe(p.target.Stored(hook.Address)) {
		return ErrInstruction
	}
	number := p.kernel.lastHook.Add(1)
	code, err := assemble(hook, number, maps{p.kernel.ring.FD(), p.counts.FD(), p.calls.FD()})
	if err != nil {
		return err
	}
	// The helper that reads a process is only for programs that declare such a licence.
	spec := &ebpf.ProgramSpec{Name: "dockpry", Type: ebpf.Kprobe, Flags: unix.BPF_F_SLEEPABLE, License: "Dual MIT/GPL", Instructions: code}
	if !p.kernel.usesPerf {
		spec.AttachType = ebpf.AttachTraceUprobeMulti
	}
	loaded, err := ebpf.NewProgram(spec)
	if err != nil {
		return err
	}
	defer loaded.Close()

	p.kernel.receivers.Store(number, receive)
	p.hooks = append(p.hooks, number)
	attached, err := p.attach(loaded, offset)
	// ENOTSUPP is the kernel's own, and has no name outside it.
	if errors.Is(err, unix.Errno(524)) || errors.Is(err, unix.EOPNOTSUPP) || errors.Is(err, unix.ENOEXEC) {
		return fmt.Errorf("%w (%w)", ErrInstruction, err)
	} else if err != nil {
		return err
	}
	p.links = append(p.links, attached)
	return nil
}

// attach names the process, so that others that run the same file are left alone.
func (p *Probe) attach(loaded *ebpf.Program, offset uint64) (link.Link, error) {
	file, err := link.OpenExecutable(p.target.Path("exe"))
	if err != nil {
		return nil, err
	}
	if p.kernel.usesPerf {
		return file.Uprobe("dockpry", loaded, &link.UprobeOptions{Address: offset, PID: p.target.Pid})
	}
	return file.UprobeMulti(nil, loaded, &link.UprobeMultiOptions{Addresses: []uint64{offset}, PID: uint32(p.target.Pid)})
}

// Counts are the totals so far.
func (p *Probe) Counts() (counts Counts) {
	p.counts.Lookup(uint32(0), &counts)
	return counts
}

// Remove returns when the hooks are out of the process, and their records have been received.
func (p *Probe) Remove() {
	// Each takes the kernel some milliseconds of waiting.
	var closing sync.WaitGroup
	for _, attached := range p.links {
		closing.Go(func() { attached.Close() })
	}
	closing.Wait()
	p.kernel.Drain()
	for _, number := range p.hooks {
		p.kernel.receivers.Delete(number)
	}
	p.links, p.hooks = nil, nil
}

// Close removes it, and frees its counts.
func (p *Probe) Close() {
	p.Remove()
	p.counts.Close()
	p.calls.Close()
}
