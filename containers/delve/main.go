// Delve's DAP server, as `dlv dap --client-addr` runs it, with a way out that the app survives.
// Its one argument is the socket to dial. It lets go of the process when that connection ends.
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
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	conn, err := net.Dial("unix", os.Args[1])
	if err != nil {
		os.Exit(1)
	}
	go func() {
		<-signals
		conn.Close()
	}()

	settings := &service.Config{Debugger: debugger.Config{Backend: "default", CheckGoVersion: true}}
	keeper := &signalKeeper{Conn: conn}
	session := dap.NewSession(keeper, &dap.Config{Config: settings, StopTriggered: make(chan struct{})}, nil)
	keeper.attached = func() *debugger.Debugger { return (*debugger.Debugger)(field(session, "debugger").UnsafePointer()) }
	session.ServeDAPCodec()
	keeper.sending.Wait()
	if attached := keeper.attached(); attached != nil {
		leave(attached)
	}
}
