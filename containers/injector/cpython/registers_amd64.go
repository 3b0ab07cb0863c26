package cpython

import (
	"debug/elf"
	"slices"
	"syscall"
)

const (
	machine              = elf.EM_X86_64
	instructionAlignment = 1
)

var (
	syscallInstruction = []byte{0x0f, 0x05}
	// The whole XSAVE area, or else the legacy floating-point set.
	vectorRegisters = []uintptr{0x202, 2}

	socketCalls  = []uint64{syscall.SYS_READ, syscall.SYS_RECVFROM, syscall.SYS_RECVMSG, syscall.SYS_SENDTO, syscall.SYS_SENDMSG, syscall.SYS_ACCEPT, syscall.SYS_ACCEPT4}
	waitingCalls = slices.Concat(commonWaitingCalls, socketCalls, []uint64{syscall.SYS_EPOLL_WAIT, syscall.SYS_POLL, syscall.SYS_SELECT, syscall.SYS_PAUSE})
)

type registers syscall.PtraceRegs

const noSyscall = ^uint64(0)

func (r *registers) pc() uint64            { return r.Rip }
func (r *registers) result() uint64        { return r.Rax }
func (r *registers) firstArgument() uint64 { return r.Rdi }

func (t *tracee) interruptedCall() (number uint64, args [3]uint64, ok bool) {
	r := &t.saved
	return r.Orig_rax, [3]uint64{r.Rdi, r.Rsi, r.Rdx}, r.Orig_rax != noSyscall
}

func (r registers) forSyscall(at, number uint64, a [6]uint64) registers {
	r.Rip, r.Rax, r.Orig_rax = at, number, noSyscall
	r.Rdi, r.Rsi, r.Rdx, r.R10, r.R8, r.R9 = a[0], a[1], a[2], a[3], a[4], a[5]
	return r
}

func (r registers) forCall(at, argument uint64) registers {
	const redZoneAndMore, direction = 256, 1 << 10
	r.Rip, r.Rdi, r.Rax, r.Orig_rax = at, argument, 0, noSyscall
	r.Rsp = (r.Rsp - redZoneAndMore) &^ 15
	r.Eflags &^= direction
	return r
}

// restartTimedSocketCall hides the EINTR that any stop causes on a socket with a timeout, which
// native database drivers may take for a failure. Event loops expect EINTR and need it to keep time.
func (r *registers) restartTimedSocketCall() {
	const restartUnlessHandled = 514
	if -r.Rax == uint64(syscall.EINTR) && slices.Contains(socketCalls, r.Orig_rax) {
		r.Rax = ^uint64(restartUnlessHandled - 1)
	}
}
