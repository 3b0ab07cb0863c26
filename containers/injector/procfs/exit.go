package procfs

import (
	"syscall"
	"unsafe"
)

// Handle refers to one process and outlives it, so its exit status can be read by a non-parent.
type Handle int

// Hold opens a pidfd. Where the kernel has none, the handle just knows no status.
func Hold(pid int) Handle {
	const pidfdOpen = 434
	fd, _, errno := syscall.Syscall(pidfdOpen, uintptr(pid), 0, 0)
	if errno != 0 {
		return -1
	}
	return Handle(fd)
}

// Status returns the wait status of a process that was reaped. It needs Linux 6.15.
func (h Handle) Status() (syscall.WaitStatus, bool) {
	const getInfo, infoExit = 0xC040FF0B, 1 << 3
	var info struct {
		mask, cgroup uint64
		ids          [11]uint32
		exitCode     uint32
	}
	info.mask = infoExit
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(h), getInfo, uintptr(unsafe.Pointer(&info)))
	return syscall.WaitStatus(info.exitCode), errno == 0 && info.mask&infoExit != 0
}

// Close releases the handle.
func (h Handle) Close() { syscall.Close(int(h)) }
