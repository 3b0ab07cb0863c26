// Delve's DAP server, as `dlv dap --client-addr` runs it, with a way out that the app survives.
// Its one argument is the socket to dial. It lets go of the process when that connection ends, and
// on SIGUSR1, which means that memory is running out, it does so in a hurry.
package main

import (
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/go-delve/delve/service"
	"github.com/go-delve/delve/service/dap"
	"github.com/go-delve/delve/service/debugger"
)

func main() {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP, syscall.SIGUSR1)
	conn, err := net.Dial("unix", os.Args[1])
	if err != nil {
		os.Exit(1)
	}

	s := newServer(conn)
	// The service picks the Delve for a Go version, and goes further back than Delve's own check allows.
	settings := &service.Config{Debugger: debugger.Config{Backend: "default", CheckGoVersion: false}}
	settings.Debugger.DebugInfoDirectories = separate.folders
	s.session = dap.NewSession(s, &dap.Config{Config: settings, StopTriggered: make(chan struct{})}, nil)
	go func() {
		for received := range signals {
			conn.Close()
			if received == syscall.SIGUSR1 {
				s.hurry()
			}
		}
	}()
	go func() {
		s.receive()
		s.abandonLoading()
	}()
	s.session.ServeDAPCodec()

	s.leaving.Lock()
	s.signals.sending.Wait()
	if attached := s.attached(); attached != nil {
		leave(attached)
	}
}
