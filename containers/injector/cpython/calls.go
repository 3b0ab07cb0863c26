package cpython

import "syscall"

const epollPwait2, ioUringEnter = 441, 426

// System calls in which a thread waits for the outside world, and so holds no lock of libc's.
var commonWaitingCalls = []uint64{
	syscall.SYS_EPOLL_PWAIT, syscall.SYS_PPOLL, syscall.SYS_PSELECT6, epollPwait2, ioUringEnter,
	syscall.SYS_NANOSLEEP, syscall.SYS_CLOCK_NANOSLEEP, syscall.SYS_RESTART_SYSCALL,
	syscall.SYS_WAIT4, syscall.SYS_WAITID, syscall.SYS_RT_SIGSUSPEND, syscall.SYS_RT_SIGTIMEDWAIT,
	syscall.SYS_FLOCK, syscall.SYS_FCNTL, syscall.SYS_CONNECT,
}
