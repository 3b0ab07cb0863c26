package relay

import (
	"net"
	"strconv"

	"dockpry/injector/procfs"
)

// Publish listens on a TCP port that the user has published. DAP has no token, so it admits only
// the default gateway, which is where the Docker host's connections come from.
func (l *Listeners) Publish(host string, port int) (string, error) {
	listener, err := net.Listen("tcp4", net.JoinHostPort(host, strconv.Itoa(port)))
	if err != nil {
		return "", err
	}
	address := listener.Addr().String()
	l.open.Store(address, listener)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if !conn.RemoteAddr().(*net.TCPAddr).IP.Equal(procfs.Gateway()) {
				conn.Close()
				continue
			}
			l.service.Relay(conn, func(id uint32) {
				l.service.Event("connection", map[string]any{"address": address, "pid": 0, "stream": id})
			})
		}
	}()
	return address, nil
}
