// Package relay connects debuggers to the service without opening a port or making a file.
package relay

import (
	"crypto/rand"
	"encoding/hex"
	"net"
	"sync"
	"syscall"

	"dockpry/injector/link"
	"dockpry/injector/procfs"
)

// Listeners are abstract Unix sockets, each of which admits one process or its children.
type Listeners struct {
	service *link.Link
	rescan  func()
	open    sync.Map
}

// NewListeners calls rescan after a child connects, so the service hears of it at once.
func NewListeners(service *link.Link, rescan func()) *Listeners {
	return &Listeners{service: service, rescan: rescan}
}

// Open returns the address. Each admitted connection becomes a "connection" event and a stream.
func (l *Listeners) Open(pid int, children bool) (string, error) {
	listener, address, err := listen()
	if err != nil {
		return "", err
	}
	l.open.Store(address, listener)
	admits := func(peer int) bool {
		stat, _ := procfs.ReadStat(peer)
		return children && stat.Ppid == pid || !children && peer == pid
	}
	go func() {
		for {
			conn, peer, err := accept(listener, admits)
			if err != nil {
				return
			}
			l.service.Relay(conn, func(id uint32) {
				l.service.Event("connection", map[string]any{"address": address, "pid": peer, "stream": id})
			})
			if children {
				l.rescan()
			}
		}
	}()
	return address, nil
}

// Close stops listening. Connections that were admitted stay.
func (l *Listeners) Close(address string) {
	if listener, ok := l.open.LoadAndDelete(address); ok {
		listener.(net.Listener).Close()
	}
}

func listen() (*net.UnixListener, string, error) {
	var random [12]byte
	if _, err := rand.Read(random[:]); err != nil {
		return nil, "", err
	}
	address := "dockpry-" + hex.EncodeToString(random[:])
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: "@" + address, Net: "unix"})
	return listener, address, err
}

// accept returns the next connection from an admitted process. Anyone in the network namespace can
// see an abstract socket, so the kernel's word on the peer's pid is what keeps others out.
func accept(listener *net.UnixListener, admits func(pid int) bool) (net.Conn, int, error) {
	for {
		conn, err := listener.AcceptUnix()
		if err != nil {
			return nil, 0, err
		}
		peer := 0
		if raw, err := conn.SyscallConn(); err == nil {
			raw.Control(func(fd uintptr) {
				if credentials, err := syscall.GetsockoptUcred(int(fd), syscall.SOL_SOCKET, syscall.SO_PEERCRED); err == nil {
					peer = int(credentials.Pid)
				}
			})
		}
		if peer != 0 && admits(peer) {
			return conn, peer, nil
		}
		conn.Close()
	}
}
